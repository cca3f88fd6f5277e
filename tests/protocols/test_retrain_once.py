"""`retrain-once` under real 128-bit keys."""

import dataclasses

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data.errors import InputError
from data.ratings import Scale
from protocols.errors import InvalidMessage
from protocols.he.bfv.ring import ring_of
from protocols.interface import Query, Reply
from protocols.models.cryptorec.model import Model
from protocols.retrain_once import RetrainOnce
from protocols.workers import InlineWorkers
from tests.protocols.bfv.transcripts import assert_exact_and_quiet, transcript
from tests.samples import HALF_STARS, catalogue, exchange, full_row, random_model, random_row

PROTOCOL = RetrainOnce()


@pytest.fixture(scope="module")
def run():
    return transcript(PROTOCOL, random_model(21, 17), random_row(21, 9))


@pytest.mark.slow
@settings(max_examples=3)
@given(st.integers(1, 70), st.integers(1, 20), st.integers(0, 99))
def test_random_inputs(m, d, seed):
    row = random_row(m, 1 + seed * m // 100, seed, HALF_STARS)
    assert_exact_and_quiet(PROTOCOL, random_model(m, d, seed, HALF_STARS, spread=0.05), row)


def test_one_rating_and_all_zero_weight_rows():
    model = random_model(13, 3)
    model.A[2:], model.Q[:] = 0, 0
    assert_exact_and_quiet(PROTOCOL, model, random_row(13, 1))


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "rating"), [(Scale(1, 5), 5), (Scale(-10, 10), -10)])
def test_every_item_at_an_end_of_the_scale_with_weights_at_their_bounds(scale, rating):
    flat = np.full((16, 4), 0.249)
    model = Model(catalogue(16, scale), flat, flat, np.full(16, 1.99))
    assert_exact_and_quiet(PROTOCOL, model, full_row(16, rating))


@pytest.mark.slow
def test_more_items_than_slots():
    """Identical columns are the noisiest weights known, as their diagonals all agree."""
    model = random_model(16_500, 4, spread=0.003)
    model.A[:], model.Q[:] = model.A[:, :1], model.Q[:, :1]
    assert_exact_and_quiet(PROTOCOL, model, full_row(16_500, 5))


@pytest.mark.slow
def test_output_noise_is_added_exactly():
    model, row = random_model(3, 1), random_row(3, 2)
    declared = msgspec.structs.replace(PROTOCOL.declare(model), output_noise=1.0)
    noise = [PROTOCOL.denominator(declared), -1, 0]
    output, ideal = exchange(PROTOCOL, model, row, noise=noise, declared=declared)
    assert [a - b for a, b in zip(output, ideal, strict=True)] == noise


@pytest.mark.slow
def test_messages_have_the_announced_sizes(run):
    limits = PROTOCOL.limits(run.descriptor)
    assert sum(map(len, [*run.query.keys, *run.query.ciphertexts])) == limits.query_bytes
    assert sum(map(len, run.reply.ciphertexts)) == limits.reply_bytes


def test_sanitising_pads_rerandomises_and_floods(run):
    parameters, secret = run.instance.parameters, run.client.secret_key
    ring = ring_of(parameters, 0)
    first, second = (
        ring.format.load(reply.ciphertexts[0], 1)
        for reply in (run.reply, run.server.sanitise(run.evaluated))
    )
    shown = run.instance.layout.outputs(0)
    same = secret.decrypt(0, first) == secret.decrypt(0, second)
    assert same[shown].all() and shown.sum() == run.instance.layout.items
    assert same[~shown].mean() < 0.001
    assert (ring.format.words(first)[1] == ring.format.words(second)[1]).mean() < 0.001
    width = 2**parameters.flood_bits * ring.modulus(1) / ring.modulus(parameters.flood_level)
    assert np.std(secret.noise(0, first)) == pytest.approx(width / np.sqrt(3), rel=0.03)


def test_each_client_has_fresh_keys_and_encrypts_once(run):
    other = PROTOCOL.client(run.descriptor, InlineWorkers()).encrypt(run.row)
    assert not {*other.keys, *other.ciphertexts} & {*run.query.keys, *run.query.ciphertexts}
    with pytest.raises(RuntimeError, match="one query"):
        run.client.encrypt(run.row)


def test_malformed_messages_are_refused(run):
    keys, ciphertexts = run.query.keys, run.query.ciphertexts
    for query in (
        Query(keys[:-1], ciphertexts),
        Query(keys, ciphertexts[:-1]),
        Query([*keys[:-1], keys[-1][:1000]], ciphertexts),
        dataclasses.replace(run.query, ciphertexts=[b"\xff" * len(c) for c in ciphertexts]),
    ):
        with pytest.raises(InvalidMessage):
            run.server.evaluate(query)
    for reply in (Reply([]), Reply([blob[:-8] for blob in run.reply.ciphertexts])):
        with pytest.raises(InvalidMessage):
            run.client.decrypt(reply)


def test_a_garbled_reply_is_refused(run):
    ring = ring_of(run.instance.parameters, 0)
    rng = np.random.default_rng(0)
    for _ in range(10):
        words = rng.integers(0, ring.primes[0], (2, 1, ring.degree), np.uint64)
        garbled = ring.format.dump(ring.format.from_words(words))
        with pytest.raises(InvalidMessage, match="beyond the declared bounds"):
            run.client.decrypt(Reply([garbled, *run.reply.ciphertexts[1:]]))


def test_undeclared_noise_is_refused(run):
    for noise in ([0] * 20, [1] * 21):
        with pytest.raises(InputError, match="noise"):
            run.server.evaluate(run.query, noise)
