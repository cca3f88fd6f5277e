"""The Client against a Server that does not follow the protocol."""

import json
from contextlib import suppress

import msgspec
import pandas as pd
import pytest
import zstandard
from hypothesis import example, given, settings
from hypothesis import strategies as st

from data.errors import InputError
from harness import api
from parties.client import Client
from parties.net import wire
from parties.offer import Offer
from protocols import registry
from protocols.errors import InvalidMessage
from protocols.interface import Reply
from protocols.models.kinds import KINDS
from tests.parties.servers import running
from tests.samples import random_model

MODEL = random_model(12, 3)
MINE = pd.DataFrame({"item": ["1", "4"], "rating": [5, 2]})


def test_every_query_is_sent_though_the_first_reply_does_not_decrypt():
    class Spoilt(Offer):
        def sanitise(self, half, evaluated):
            return Reply([(12345).to_bytes(512)] * len(evaluated.raw))

    protocol = registry.find("pretrained")
    offers = [Spoilt(protocol, MODEL, catalogue="a"), Offer(protocol, MODEL, catalogue="b")]
    with running(offers) as server:
        with pytest.raises(api.ServerError, match="reply"):
            api.query(MINE, server.endpoint, catalogues=["a", "b"])
        assert server.answered == 2


def test_parameters_far_above_the_declarations_need_are_refused():
    class Reached(Exception):
        pass

    class Stops(type(registry.find("pretrained", "bfv"))):
        def client(self, descriptor, workers):
            raise Reached

    # Sound parameters, but with the ring and the lanes of three steps of re-training.
    protocol, offer = Stops(), Offer(Stops(), MODEL)
    large = Offer(registry.find("retrain").with_iterations(3), MODEL).descriptor.parameters
    top = len(large["primes"]) - 1
    levels = [(stage, top) for stage, _ in offer.descriptor.parameters["levels"]]
    parameters = large | {"levels": levels, "flood_level": top}
    offer.description = wire.pack(msgspec.structs.replace(offer.descriptor, parameters=parameters))
    with running([offer]) as server:
        with pytest.raises(InvalidMessage, match="--allow-large-parameters"):
            Client(protocol, server.endpoint).query(None)
        with pytest.raises(Reached):
            Client(protocol, server.endpoint, allow_large_parameters=True).query(None)


EXTREMES = [
    0,
    1,
    -1,
    2,
    20,
    32,
    -32,
    1024,
    2**16,
    2**70,
    0.5,
    1e-30,
    5e-324,
    1e-9,
    1e6,
    -1e6,
    1e300,
]
FIELDS = [
    *(f"catalogue.scale.{name}" for name in ("low", "high", "step")),
    *(f"bounds.{name}" for name in ("a", "q", "aq", "column", "bias")),
    *("dim", "rating_steps", "weight_bits", "eta", "output_noise", "iterations"),
]


class Accepted(Exception):
    """The Client got as far as sending her query."""


@pytest.mark.slow
@pytest.mark.parametrize(
    "chosen",
    [
        ("pretrained", "paillier", "cryptorec"),
        ("pretrained", "paillier", "cryptorec-plus"),
        ("retrain-once", "bfv", "cryptorec"),
        ("retrain", "bfv", "cryptorec"),
    ],
    ids="-".join,
)
def test_any_descriptor_is_accepted_or_refused(chosen, monkeypatch):
    def accept(*_):
        raise Accepted

    protocol = registry.find(*chosen)
    offer = Offer(protocol, KINDS[protocol.kind].small(MODEL.catalogue, 3))
    monkeypatch.setattr(type(protocol), "client", accept)

    @settings(max_examples=30)
    @given(st.dictionaries(st.sampled_from(FIELDS), st.sampled_from(EXTREMES), max_size=3))
    @example({"catalogue.scale.step": 1e300})
    @example({"catalogue.scale.step": 5e-324})
    @example({"catalogue.scale.step": 1e-30, "catalogue.scale.low": 5})
    def check(changes):
        descriptor = msgspec.to_builtins(offer.descriptor)
        for field, value in changes.items():
            *path, last = field.split(".")
            place = descriptor["declared"]
            for name in path:
                place = place[name]
            place[last] = value
        offer.description = wire.Description(zstandard.compress(json.dumps(descriptor).encode()))
        with suppress(Accepted, InputError, api.ServerError):
            api.query(MINE, server.endpoint, protocol=protocol.name)
            pytest.fail("A query was answered without being made.")

    with running([offer]) as server:
        check()
