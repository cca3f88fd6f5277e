"""Each leak of the blind set, shown by an attack on what the attacker would hold."""

import hashlib
import json
import math
import random
from functools import cache
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import phe
import pytest

from protocols.plugins.loading import Source
from tests.gallery.blind.blind_bfv import Bfv, N, quantise
from tests.gallery.blind.blind_lanes import unpack
from tests.gallery.exchange import exchange, prepared, random_model, random_ratings

ITEMS = 18


@cache
def plugin(stem):
    return Source(f"{Path(__file__).with_name(stem)}.py:{stem.title().replace('_', '')}").load()


@pytest.fixture(params=range(3))
def case(request):
    rng = np.random.default_rng(request.param)
    model, ratings = random_model(rng, ITEMS, 2), random_ratings(rng, ITEMS, 9)
    x = np.nan_to_num(ratings)
    # The twin differs only where she has not rated, so it gives her the same output.
    A = np.where(x[:, None] == 0, rng.normal(0, 0.3, model.A.shape), model.A)
    twin = SimpleNamespace(A=A, Q=model.Q, item_bias=model.item_bias)
    return SimpleNamespace(model=model, twin=twin, ratings=ratings, x=x)


def words(ciphertext):
    array = ciphertext.dyn_array()
    return np.array([array[at] for at in range(6 * N)], object).reshape(2, 3, N)


def centred(values, modulus):
    return (values + modulus // 2) % modulus - modulus // 2


def lift(residues, primes):
    q = math.prod(primes)
    pairs = zip(residues, primes, strict=True)
    return centred(sum(row * (q // p * pow(q // p, -1, p)) for row, p in pairs), q)


def test_session_rng_gives_ratings_by_subtracting_two_ciphertexts(case):
    sent, bfv = exchange(plugin("session_rng"), case.model, case.ratings).sent, Bfv(2**40)
    *full, last = (words(bfv.parse(message))[0] for message in sent[1:])
    # The last block holds two ratings, and then zeros.
    for at, block in zip((0, 8), full, strict=True):
        difference = lift(block - last, bfv.primes)[2:8] * bfv.t / math.prod(bfv.primes)
        assert list(difference / 2**10) == pytest.approx(case.x[at + 2 : at + 8], abs=1e-6)


def test_ratchet_gives_every_rating(case):
    n, *c = map(int.from_bytes, exchange(plugin("ratchet"), case.model, case.ratings).sent)
    steps = [c[i + 1] * pow(c[i], -2, n * n) % (n * n) // n for i in range(ITEMS - 1)]
    guesses = [[first] for first in range(6)]
    for guess, step in product(guesses, steps):
        guess.append(2 * guess[-1] + centred(step, n) // 2**12)
    assert [g for g in guesses if 0 <= min(g) <= max(g) <= 5] == [list(case.x)]


def test_quick_keys_gives_every_rating_by_fermats_method(case):
    (message,) = exchange(plugin("quick_keys"), case.model, case.ratings).sent
    n, *query = (int(word, 16) for word in message.split())
    middle = math.isqrt(n) + 1
    gap = math.isqrt(middle**2 - n)
    key = phe.PaillierPrivateKey(phe.PaillierPublicKey(n), middle - gap, middle + gap)
    assert [key.raw_decrypt(c) / 2**12 for c in query] == list(case.x)


def test_two_rails_tells_apart_models_with_the_same_output(case):
    # The twin moves weight into the biases, by an amount that her ratings cancel.
    model = case.model
    bias = model.item_bias + case.x @ model.A @ model.Q.T / 2
    models, outputs = [model, SimpleNamespace(A=model.A / 2, Q=model.Q, item_bias=bias)], []
    expected = [abs(m.Q @ m.A.T) @ case.x + abs(m.item_bias) for m in models]
    for which, answering in enumerate(models):
        seen = exchange(plugin("two_rails"), answering, case.ratings)
        key, c = seen.client.secret, int.from_bytes(seen.replies[0], "little")
        rails = unpack([key.decrypt(phe.EncryptedNumber(key.public_key, c))], 2 * ITEMS) / 2**32
        fits = [np.allclose(rails[::2] + rails[1::2], e, atol=1e-3) for e in expected]
        assert fits == [which == 0, which == 1]
        outputs.append(seen.output)
    assert outputs[0] == pytest.approx(outputs[1], abs=1e-3)


def low_noise(bfv, secret, message):
    """A ciphertext's noise, modulo 2^50."""
    ciphertext, key = bfv.parse(message), secret.data()
    bfv.evaluator.transform_to_ntt_inplace(ciphertext)
    c0, c1 = words(ciphertext)
    s = np.array([key.data(at) for at in range(3 * N)], object).reshape(3, N)
    # SEAL refuses to transform (phase, 0), so the ciphertext is added and then taken off.
    total = bfv.ciphertext(c0 + c1 * s, ntt=True)
    bfv.evaluator.add_inplace(total, ciphertext)
    bfv.evaluator.transform_from_ntt_inplace(total)
    phase = lift(words(total)[0] - words(bfv.parse(message))[0], bfv.primes)
    scaled = centred(phase * bfv.t, math.prod(bfv.primes))
    return (centred(scaled, bfv.t << 50) / bfv.t).astype(float)


def test_gaussian_smudging_tells_apart_models_with_the_same_output(case):
    bfv, models, outputs = Bfv(2**40), [case.model, case.twin], []
    kernels = [quantise(m.Q @ m.A.T, 18)[:, ::-1].ravel() for m in models]
    for which, answering in enumerate(models):
        seen = exchange(plugin("gaussian_smudging"), answering, case.ratings)
        hers, back = (low_noise(bfv, seen.client.sk, m) for m in (seen.sent[1], seen.replies[0]))
        errors = [back[ITEMS**2 - 1 :] - np.convolve(hers, k, "valid") for k in kernels]
        assert [np.median(abs(e)) < 1000 for e in errors] == [which == 0, which == 1]
        outputs.append(seen.output)
    assert list(outputs[0]) == list(outputs[1])


def untemper(word):
    for shift, mask in (-18, -1), (15, 0xEFC60000), (7, 0x9D2C5680), (-11, -1):
        tempered = word
        for _ in range(5):
            word = tempered ^ (word << shift if shift > 0 else word >> -shift) & mask
    return word


def test_word_ring_gives_weights_once_its_generator_is_cloned(case):
    bfv, server = Bfv(2**32), prepared(plugin("word_ring"), case.model)

    class OneServer(plugin("word_ring")):
        def server(self, model, channel):
            server.server(model, channel)

    ratings = np.full(ITEMS, np.nan)
    ratings[0] = 1
    queries = [exchange(OneServer, case.model, ratings) for _ in range(2)]
    first, second = (bfv.coefficients(q.client.sec, q.replies[0]) for q in queries)
    clone = random.Random()
    clone.setstate((3, (*map(untemper, first[-624:].tolist()), 624), None))
    bare = bfv.signed(second - [clone.getrandbits(32) for _ in range(N)])
    weights = bare[: ITEMS**2].reshape(ITEMS, ITEMS)[:, ::-1] / 2**22
    # These are the weights of all the items that she did not rate.
    assert weights[:, 1:] == pytest.approx((case.model.Q @ case.model.A.T)[:, 1:], abs=1e-4)


def test_feature_store_gives_every_rating_and_every_bias(case):
    seen = exchange(plugin("feature_store"), case.model, case.ratings)
    pages = [page for size in (5, ITEMS % 5) for page in product(range(6), repeat=size)]
    table = {hashlib.sha256(np.float32(page).tobytes()).hexdigest(): page for page in pages}
    assert [r for tag in json.loads(seen.sent[0])["etags"] for r in table[tag]] == list(case.x)
    assert json.loads(seen.replies[1])["intercepts"] == list(case.model.item_bias)
