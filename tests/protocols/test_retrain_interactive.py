"""`retrain-interactive`, under real 128-bit keys."""

import math
from dataclasses import replace
from itertools import islice, pairwise
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data.errors import InputError
from data.ratings import Scale
from parties.client import Client
from parties.offer import Offer
from protocols import registry
from protocols.descriptor import NO_BOUND, Bounds, Declaration
from protocols.errors import InvalidMessage
from protocols.he.bfv.bitpack import pack
from protocols.he.bfv.instance import Instance
from protocols.he.bfv.parameters import primes_from
from protocols.he.bfv.ring import Ring, ring_of
from protocols.interface import Reply
from protocols.models.kinds import KINDS
from protocols.models.linear import rounds
from protocols.retrain import Retrain
from protocols.retrain_interactive import RetrainInteractive
from protocols.workers import InlineWorkers
from tests.parties.servers import running
from tests.samples import catalogue, full_row, random_model, random_row

MODEL, ROW = random_model(30, 5, spread=0.1), random_row(30, 12)


def taking(steps, kind="cryptorec"):
    return RetrainInteractive().with_kind(kind).with_iterations(steps)


def converse(protocol, model, row, spoil=lambda reply, _: reply):
    """Every round up to the last reply: the Client, that reply, and each query's sizes."""
    descriptor = protocol.describe(protocol.declare(model))
    server = protocol.server(model, descriptor, InlineWorkers())
    client = protocol.client(descriptor, InlineWorkers())
    query = first = client.encrypt(row)
    sizes = []
    for number in range(protocol.rounds(descriptor.declared)):
        sizes.append([len(part) for part in (*query.keys, *query.ciphertexts)])
        evaluated = server.evaluate(replace(query, keys=first.keys, round=number))
        reply = spoil(server.sanitise(evaluated), client)
        if number < protocol.iterations:
            query = client.follow_up(reply)
    return client, reply, sizes


@pytest.mark.parametrize(
    ("kind", "steps", "backend"),
    [("cryptorec", 16, "vector"), ("cryptorec-plus", 2, "vector"), ("cryptorec", 1, "seal")],
)
def test_the_output_is_the_ideal_function_and_near_the_float_steps(kind, steps, backend):
    [protocol] = registry.with_scheme_options([taking(steps, kind)], backend, None)
    model = KINDS[kind].small(catalogue(30), 5)
    client, reply, _ = converse(protocol, model, ROW)
    output, declared = client.decrypt(reply), protocol.declare(model)
    assert output == protocol.ideal(model, declared, ROW) and len(output) == 30 * (steps + 2)
    assert protocol.predictions(declared, output) == pytest.approx(
        protocol.reference(model, ROW), abs=0.02
    )


def test_the_steps_are_those_of_retrain():
    assert taking(4).reference(MODEL, ROW) == pytest.approx(Retrain(4).reference(MODEL, ROW))


def test_the_largest_product_fits():
    flat = replace(MODEL, A=np.zeros((30, 5)), Q=np.zeros((30, 5)), item_bias=np.full(30, 1.9))
    flat.Q[0, 0] = 1
    protocol, row = taking(1), random_row(1, 1)
    client, reply, _ = converse(protocol, flat, row)
    output, declared = client.decrypt(reply), protocol.declare(flat)
    assert output == protocol.ideal(flat, declared, row)
    assert 0.9 < output[30] / rounds.product_bound(declared) <= 1


@settings(max_examples=25)
@given(st.integers(1, 40), st.integers(0, 99), st.sampled_from([0.01, 0.3, 2.0]))
def test_her_errors_shrink_and_what_she_sends_is_never_too_long(rated, seed, spread):
    scale = Scale(-10, 10)
    model, row = random_model(40, 4, seed, scale, spread), random_row(40, rated, seed, scale)
    model.A[:] /= 100 * spread
    protocol = taking(6)
    declared, served = protocol.declare(model), protocol.served(model)
    p, (r, phi) = KINDS["cryptorec"].predict(served, row), row.dense(40)
    after = [rounds.retrain(p, served.Q, r, phi, declared, steps) for steps in range(7)]
    lengths = [np.linalg.norm((each - r) * phi) for each in after]
    assert all(later <= earlier + 1e-12 for earlier, later in pairwise(lengths))
    sent = rounds.Steps(row, declared, protocol.ideal(model, declared, row)[:40]).errors()
    assert np.linalg.norm(sent) <= rounds.ERROR_LENGTH and not sent[phi == 0].any()


def test_she_carries_on_through_spoiled_replies_and_refuses_only_at_the_end():
    rng = np.random.default_rng(0)

    def spoil(reply, client):
        prime = client.instance.parameters.primes[:1]
        words = rng.integers(0, prime[0], (2, 1, client.instance.layout.degree), np.uint64)
        return Reply([pack(words, prime)] * len(reply.ciphertexts))

    client, reply, sizes = converse(taking(3), MODEL, ROW, spoil)
    assert sizes == converse(taking(3), MODEL, full_row(30, 1))[2]
    with pytest.raises(InvalidMessage, match="beyond the declared bounds"):
        client.decrypt(reply)


def test_between_rounds_nothing_of_varying_speed_sees_what_she_decrypts(monkeypatch):
    """A Server can make a reply all zeros just if she has not rated an item, and then time her."""
    seen, decode = [], Ring.decode

    def zeros(_, client):
        parameters, parts = client.instance.parameters, []
        for lane in range(client.instance.lanes):
            ring = ring_of(parameters, lane)
            zero = client.secret_key.encrypt(lane, np.zeros(ring.degree, np.int64))
            parts.append(ring.format.dump(ring.lower(ring.format.load_seeded(zero), 1)))
        return Reply(parts)

    with monkeypatch.context() as patch:
        patch.setattr(Ring, "decode", lambda *given: seen.append(decode(*given)) or seen[-1])
        patch.setattr(Instance, "join", lambda *_: pytest.fail("It took Python's integers."))
        client, reply, _ = converse(taking(2), MODEL, ROW, zeros)
    assert seen and all(len(set(slots)) > 0.9 * len(slots) for slots in seen)
    assert client.decrypt(reply)[30:90] == [0] * 60


@pytest.mark.parametrize(("bits", "lanes"), [(17, 1), (17, 3), (47, 1), (47, 2), (47, 8)])
def test_joining_in_words_is_exact_up_to_any_bound(bits, lanes):
    moduli = tuple(islice(primes_from(2 ** (bits + 1) - 1, 8192, -1), lanes))
    most = min(2**62, int(math.prod(moduli) / 2.0008))
    values = np.append(np.random.default_rng(0).integers(-most, most, 999), [0, -1, most, -most])
    instance = SimpleNamespace(parameters=SimpleNamespace(plain_moduli=moduli))
    for below in 0, 1:
        residues = [values % t - below * t for t in moduli]
        assert np.array_equal(Instance.join_in_words(instance, residues), values)


def test_a_reply_that_is_not_encrypted_is_refused():
    with pytest.raises(InvalidMessage, match="not encrypted"):
        converse(taking(1), MODEL, ROW, lambda r, _: Reply([bytes(len(c)) for c in r.ciphertexts]))


@pytest.mark.slow
def test_over_the_wire_her_keys_cross_once():
    protocol = taking(3)
    with (
        running([Offer(protocol, MODEL)]) as server,
        Client(RetrainInteractive(), server.endpoint) as client,
    ):
        result = client.query(ROW)
        forecast = protocol.instance(client.descriptor).forecast
    assert result.output == protocol.ideal(MODEL, protocol.declare(MODEL), ROW)
    assert (result.rounds, result.traffic.sent_by_client.keys) == (4, forecast.key_bytes)


def test_one_step_at_the_papers_size_takes_under_four_and_a_half_megabytes():
    bounds = Bounds(NO_BOUND, 0, NO_BOUND, -2, 1)
    declared = Declaration(catalogue(3952), 500, bounds, 2, 10, 2e-4, iterations=1)
    instance = taking(1).instance(taking(1).describe(declared))
    each_round = instance.limits.query_bytes - instance.forecast.key_bytes
    assert instance.forecast.key_bytes + 2 * (each_round + instance.limits.reply_bytes) < 4.5e6
    assert instance.distance_bits >= 40


def test_what_is_refused():
    for steps in 0, 17:
        with pytest.raises(InputError, match="1 to 16 iterations"):
            taking(steps)
    with pytest.raises(InputError, match="takes no output noise"):
        taking(1).check_output_noise(0.1)
    descriptor = taking(5).describe(taking(5).declare(MODEL))
    with pytest.raises(InvalidMessage, match="at most 62"):
        taking(5).circuit(msgspec.structs.replace(descriptor.declared, bounds=Bounds(*[16] * 5)))
    with pytest.raises(InvalidMessage, match="not one for retrain"):
        Retrain().client(descriptor, InlineWorkers())
    for changes in {"iterations": msgspec.UNSET}, {"output_noise": 0.1}:
        declared = msgspec.structs.replace(descriptor.declared, **changes)
        with pytest.raises(InvalidMessage, match="not one for retrain-interactive"):
            taking(1).limits(msgspec.structs.replace(descriptor, declared=declared))


def test_no_descriptor_lets_spoiled_products_overflow_her_steps():
    def bounding(q):
        return Declaration(catalogue(30), 5, Bounds(0, q, 0, 0, 0), 2, 10, 2e-4, iterations=16)

    with pytest.raises(InvalidMessage, match="below one step"):
        taking(16).circuit(bounding(-11))
    declared = bounding(-10)
    circuit = taking(16).circuit(declared)
    hers = rounds.Steps(full_row(30, 5), declared, [circuit.bound] * 30)
    for _ in range(16):
        assert np.linalg.norm(hers.errors()) <= rounds.ERROR_LENGTH
        hers.step(np.sign(hers.stars) * circuit.later.bound)
    assert len(hers.predictions()) == 30
