"""One description that serves the first release's Clients and later ones."""

import json

import pytest
import zstandard

from harness import api
from parties.client import Client
from parties.net import wire
from protocols.errors import InvalidMessage
from protocols.models import storage
from protocols.pretrained.bfv import PretrainedBfv
from protocols.pretrained.paillier import PretrainedPaillier
from tests.samples import random_model, random_row

MODEL, ROW, PROTOCOL = random_model(300, 64), random_row(300, 9), PretrainedBfv()


def test_a_plain_decompressor_passes_over_the_newer_parameters():
    descriptor = PretrainedPaillier().describe(PretrainedPaillier().declare(MODEL))
    plain, both = wire.pack(descriptor), wire.pack(descriptor, {"newer": 1})
    text = zstandard.ZstdDecompressor().stream_reader(both.packed).read()
    assert json.loads(text)["parameters"] == descriptor.parameters
    assert wire.unpack(both).parameters == {"newer": 1}
    assert plain.digest == plain.first_digest and both.digest != both.first_digest
    for packed in both.packed[:6], both.packed[:12], both.packed.replace(b'{"newer"', b'["newer"'):
        with pytest.raises(InvalidMessage, match="malformed"):
            wire.unpack(wire.Description(packed))
    with pytest.raises(InvalidMessage, match="parameters have over"):
        wire.unpack(wire.pack(descriptor, {"newer": "x" * 5000}))


@pytest.mark.slow
def test_todays_client_takes_the_newer_parameters_of_a_running_server(tmp_path):
    storage.save(MODEL, tmp_path / "model.npz")
    declared = PROTOCOL.declare(MODEL)
    assert PROTOCOL.describe(declared) != PROTOCOL.as_released().describe(declared)
    with (
        api.serve(tmp_path / "model.npz", protocols="pretrained", workers=1) as server,
        Client(PROTOCOL, server.address) as client,
    ):
        assert max(client.descriptor.parameters["primes"]) < 2**48
        assert client.query(ROW).output == PROTOCOL.ideal(MODEL, declared, ROW)
