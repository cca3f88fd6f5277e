import dataclasses
import pickle

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from phe import EncryptedNumber

from data.errors import InputError
from data.ratings import Scale
from protocols import registry
from protocols.errors import InsecureParameters, InvalidMessage
from protocols.he.paillier import ciphertexts, keys
from protocols.interface import Query, Reply
from protocols.models.cryptorec.model import Model
from protocols.models.kinds import KINDS
from protocols.models.linear import fixed_point
from protocols.pretrained.paillier import PretrainedPaillier
from protocols.printed import plain_phe
from protocols.workers import InlineWorkers
from tests.samples import HALF_STARS, STARS, catalogue, exchange, full_row, random_model, random_row

PROTOCOL = PretrainedPaillier()
SIGNED = Scale(-10, 10, 0.25)
MODEL, ROW = random_model(90, 4), random_row(90, 12)
DESCRIPTOR = PROTOCOL.describe(PROTOCOL.declare(MODEL))


class PicklingWorkers(InlineWorkers):
    """Copies what would cross to another process."""

    def map(self, function, tasks):
        return super().map(*pickle.loads(pickle.dumps((function, tasks))))

    def place(self, builders):
        return super().place(pickle.loads(pickle.dumps(builders)))


@pytest.fixture(scope="module")
def server():
    return PROTOCOL.server(MODEL, DESCRIPTOR, InlineWorkers())


@pytest.fixture(scope="module")
def client():
    return PROTOCOL.client(DESCRIPTOR, InlineWorkers())


@pytest.fixture(scope="module")
def query(client):
    return client.encrypt(ROW)


def with_parameters(**changes):
    return msgspec.structs.replace(DESCRIPTOR, parameters=DESCRIPTOR.parameters | changes)


def sized(m, d):
    declared = msgspec.structs.replace(DESCRIPTOR.declared, catalogue=catalogue(m), dim=d)
    return PROTOCOL.describe(declared)


@pytest.mark.slow
@settings(max_examples=12)
@given(
    m=st.integers(1, 150),
    d=st.integers(1, 12),
    seed=st.integers(0, 2**16),
    scale=st.sampled_from([STARS, HALF_STARS, SIGNED]),
    spread=st.sampled_from([0.005, 0.1, 5]),
    workers=st.integers(1, 3),
)
def test_output_equals_the_ideal_function(m, d, seed, scale, spread, workers):
    model, row = random_model(m, d, seed, scale, spread), random_row(m, 1 + seed % m, seed, scale)
    output, ideal = exchange(PROTOCOL, model, row, InlineWorkers(workers))
    assert output == ideal


def uniform_model(a, q, scale=STARS):
    return Model(catalogue(64, scale), np.full((64, 4), a), np.full((64, 4), q), np.full(64, -2.0))


def with_zero_rows():
    model = random_model(77, 5)
    model.A[::2] = model.Q[::3] = model.A[:, 1] = 0
    return model


EXTREMES = {
    "one rating": (MODEL, random_row(90, 1)),
    "one item": (random_model(1, 1), full_row(1, 3)),
    "half stars": (random_model(67, 3, scale=HALF_STARS), full_row(67, 0.5)),
    "zero rows": (with_zero_rows(), full_row(77, 5)),
    "zero model": (uniform_model(0.0, 0.0), full_row(64, 5)),
    "largest output": (uniform_model(32767 / 1024, 32767 / 1024), full_row(64, 5)),
    "smallest output": (uniform_model(32767 / 1024, 32767 / 1024, SIGNED), full_row(64, -10)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXTREMES)
def test_extremes(name):
    output, ideal = exchange(PROTOCOL, *EXTREMES[name], PicklingWorkers(2))
    assert output == ideal


def test_output_is_near_the_float_model(server, client, query):
    output = client.decrypt(server.sanitise(server.evaluate(query)))
    stars = np.array(output) / PROTOCOL.denominator(DESCRIPTOR.declared)
    assert np.abs(stars - PROTOCOL.reference(MODEL, ROW)).mean() < 0.005


def test_noise_is_added_to_each_item():
    declared = msgspec.structs.replace(DESCRIPTOR.declared, output_noise=100.0)
    most = 100 * PROTOCOL.denominator(declared)
    noise = [most, -most, *range(-44, 44)]
    output, ideal = exchange(PROTOCOL, MODEL, ROW, noise=noise, declared=declared)
    assert output == [x + e for x, e in zip(ideal, noise, strict=True)]


@pytest.mark.parametrize("noise", [[1] * 90, [0] * 89])
def test_undeclared_noise_is_refused(server, query, noise):
    with pytest.raises(InputError, match="noise"):
        server.evaluate(query, noise)


def test_plain_phe_agrees(client):
    model, row = random_model(5, 2), random_row(5, 3)
    declared = PROTOCOL.declare(model)
    rounded = fixed_point.quantise(model, declared), fixed_point.quantise_row(row, declared)
    assert plain_phe.predict(client.private_key, *rounded) == PROTOCOL.ideal(model, declared, row)


def test_phe_reads_the_query(client, query):
    key = keys.parse_public_key(query.keys[0])
    sent = [EncryptedNumber(key, int.from_bytes(blob)) for blob in query.ciphertexts]
    row = fixed_point.quantise_row(ROW, DESCRIPTOR.declared)
    assert [client.private_key.decrypt(c) for c in sent] == [*row.r.tolist(), row.mean]
    assert len(set(query.ciphertexts)) == 91


def test_only_sanitising_is_random_and_it_changes_every_ciphertext(server, client, query):
    evaluated = server.evaluate(query)
    assert server.evaluate(query) == evaluated
    versions = [evaluated.raw, *(server.sanitise(evaluated).ciphertexts for _ in range(2))]
    assert len({blob for version in versions for blob in version}) == 3 * len(evaluated.raw) == 6
    ideal = PROTOCOL.ideal(MODEL, DESCRIPTOR.declared, ROW)
    assert [client.decrypt(Reply(version)) for version in versions] == [ideal] * 3


def test_a_client_has_a_fresh_key_and_encrypts_once(client, query):
    assert PROTOCOL.client(DESCRIPTOR, InlineWorkers()).public_key != client.public_key
    with pytest.raises(RuntimeError, match="one query"):
        client.encrypt(ROW)


def test_limits_are_the_sizes_sent(server, query):
    limits, reply = PROTOCOL.limits(DESCRIPTOR), server.sanitise(server.evaluate(query))
    assert limits.query_bytes == sum(map(len, [*query.keys, *query.ciphertexts]))
    assert limits.reply_bytes == sum(map(len, reply.ciphertexts))


def test_an_ml1m_query_fits_its_byte_budget():
    limits = PROTOCOL.limits(sized(3952, 500))
    assert limits.query_bytes + limits.reply_bytes <= 2.1e6


def test_workers_follow_cores_size_and_ram():
    ml1m = sized(3952, 500)
    counts = [PROTOCOL.server_workers(ml1m, 8, ram) for ram in (1, 10**9, 10**10)]
    assert counts[0] == 1 < counts[1] < counts[2] == 8
    assert PROTOCOL.client_workers(ml1m, 2) == 2
    assert PROTOCOL.client_workers(DESCRIPTOR, 8) == 1
    assert PROTOCOL.server_workers(DESCRIPTOR, 8, 10**10) == 1


@pytest.mark.parametrize(
    ("descriptor", "error"),
    [
        (with_parameters(key_bits=1024), InsecureParameters),
        (with_parameters(key_bits=2049), InvalidMessage),
        (with_parameters(key_bits=2**20), InvalidMessage),
        (with_parameters(key_bits="2048"), InvalidMessage),
        (with_parameters(slot_bits=8), InvalidMessage),
        (msgspec.structs.replace(DESCRIPTOR, scheme="bfv"), InvalidMessage),
    ],
)
def test_the_client_refuses_a_bad_descriptor(descriptor, error):
    with pytest.raises(error):
        PROTOCOL.client(descriptor, InlineWorkers())


def test_the_server_refuses_a_bad_query(server, query):
    longer = keys.encode_public_key(keys.generate(2056).private.public_key)
    for bad, message in [
        (Query([], query.ciphertexts), "one key"),
        (Query([*query.keys] * 2, query.ciphertexts), "one key"),
        (Query([longer], query.ciphertexts), "2048-bit"),
        (dataclasses.replace(query, ciphertexts=query.ciphertexts[1:]), "Expected 91"),
    ]:
        with pytest.raises(InvalidMessage, match=message):
            server.evaluate(bad)


def test_the_server_refuses_a_model_beyond_its_declaration():
    with pytest.raises(InputError, match="declared bound"):
        PROTOCOL.server(random_model(90, 4, spread=1), DESCRIPTOR, InlineWorkers())


def test_a_reply_can_be_made_from_the_public_key_and_is_checked(client):
    def reply(plaintexts):
        key = client.public_key
        return Reply(ciphertexts.encode(key, [ciphertexts.encrypt(key, x) for x in plaintexts]))

    first, last = client.packing.pack(range(90))
    assert client.decrypt(reply([first, last])) == list(range(90))
    with pytest.raises(InvalidMessage, match="Expected 2"):
        client.decrypt(reply([first]))
    with pytest.raises(InvalidMessage, match="outside its slots"):
        client.decrypt(reply([first, last | 1 << 2000]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pretrained", "item-knn"])
def test_a_longer_key_gives_the_same_integers_in_longer_ciphertexts(name):
    usual = registry.find(name, "paillier")
    [longer] = registry.with_scheme_options([usual], None, 3072)
    model = KINDS[usual.kind].small(catalogue(6), 2)
    output, ideal = exchange(longer, model, random_row(6, 3))
    assert output == ideal
    sizes = [p.limits(p.describe(p.declare(model))).query_bytes for p in (usual, longer)]
    assert sizes[1] == 1.5 * sizes[0]
