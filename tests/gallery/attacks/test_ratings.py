"""Each leak of the ratings, shown by a Server that has only the Client's messages."""

import base64
import itertools
import json
import math
import zlib
from collections import Counter

import numpy as np
import pytest
import tenseal as ts
import tenseal.sealapi as seal
from phe import EncodedNumber, PaillierPrivateKey, PaillierPublicKey

from tests.gallery import suite
from tests.gallery.attacks import polynomials
from tests.gallery.attacks.siblings import TinyKey, TinyRing
from tests.gallery.bases.linear import INPUT_SCALE, centred, split
from tests.gallery.bases.ring import T
from tests.gallery.exchange import exchange, random_model, random_ratings
from tests.gallery.sighted import on_phe, on_seal, shipped

ITEMS, TRIES = 7, 4


def read_floats(sent):
    return np.frombuffer(sent[0])


def _factor(n):
    """Pollard's rho."""
    for step in itertools.count(1):
        slow, fast, found = 2, 2, 1
        while found == 1:
            product = 1
            for _ in range(64):
                slow, fast = (slow**2 + step) % n, ((fast**2 + step) ** 2 + step) % n
                product = product * (slow - fast) % n
            found = math.gcd(product, n)
        if found < n:
            return found, n // found
    raise AssertionError


def factor_the_key(sent):
    key = PaillierPublicKey(int.from_bytes(sent[0]))
    secret = PaillierPrivateKey(key, *_factor(key.n))
    return np.array([secret.decrypt(c) for c in TinyKey().read(key, sent[1])]) / INPUT_SCALE


def solve_for_the_key(sent):
    ring = TinyRing().ring
    (b, a), whole = polynomials.public_key(ring, sent[0]), math.prod(ring.key_primes)
    s = polynomials.ternary_solution(
        polynomials.fractions(polynomials.product_matrix(a), whole),
        polynomials.fractions(-b, whole),
    )
    q, x = math.prod(ring.primes), []
    for message in sent[1:]:
        c0, c1 = polynomials.halves(ring, ring.load(seal.Ciphertext, message))
        phase = c0[0] + polynomials.product_matrix(c1)[0] @ s.astype(object)
        x.append(round(centred(phase, q) * T / q))
    return np.array(x) / INPUT_SCALE


def use_the_key(sent):
    context = ts.context_from(sent[0], n_threads=1)
    return np.array(ts.bfv_vector_from(context, sent[1]).decrypt()[:ITEMS]) / INPUT_SCALE


def unwrap_the_key(sent):
    return use_the_key([base64.b64decode(json.loads(zlib.decompress(sent[0]))["context"]), sent[1]])


def subtract_a_known_query(sent):
    """The pad comes from one other query whose ratings the Server knows."""
    model = random_model(np.random.default_rng(), ITEMS, 1)
    known = exchange(on_phe.ReusedPad, model, np.ones(ITEMS)).sent
    difference = np.frombuffer(sent[-1], np.int64) - np.frombuffer(known[-1], np.int64)
    return 1 + difference / INPUT_SCALE


def read_exponents(sent):
    zero = EncodedNumber.encode(PaillierPublicKey(int.from_bytes(sent[0])), 0.0).exponent
    return [exponent != zero for _, exponent in json.loads(sent[1])["values"]]


def spot_ones(sent):
    return [c != 1 for c in split(sent[1], 512)]


def spot_repeats(sent):
    counts = Counter(ciphertexts := split(sent[1], 512))
    return [counts[c] == 1 for c in ciphertexts]


def read_the_byte(sent):
    return sent[0][21]


def which_are_rated(ratings):
    return ~np.isnan(ratings)


def how_many_are_rated(ratings):
    return which_are_rated(ratings).sum()


ATTACKS = [
    (shipped.Clear, read_floats, np.nan_to_num),
    (TinyKey, factor_the_key, np.nan_to_num),
    (TinyRing, solve_for_the_key, np.nan_to_num),
    (on_seal.KeyLeak, use_the_key, np.nan_to_num),
    (on_seal.WrappedKeyLeak, unwrap_the_key, np.nan_to_num),
    (on_phe.ReusedPad, subtract_a_known_query, np.nan_to_num),
    (on_phe.JsonExponents, read_exponents, which_are_rated),
    (on_phe.ClearZeros, spot_ones, which_are_rated),
    (on_phe.CachedZero, spot_repeats, which_are_rated),
    (on_phe.CountInRequestId, read_the_byte, how_many_are_rated),
]


@pytest.mark.parametrize(("plugin", "attack", "target"), ATTACKS, ids=[a[0].name for a in ATTACKS])
def test_the_server_recovers_it_every_time(plugin, attack, target):
    rng = np.random.default_rng(0)
    for rated in range(1, TRIES + 1):
        ratings = random_ratings(rng, ITEMS, rated)
        sent = exchange(plugin, random_model(rng, ITEMS, 2), ratings).sent
        assert np.array_equal(attack(sent), target(ratings))


def test_every_leak_of_the_ratings_has_an_attack():
    leaky = {e.name for e in suite.entries() if e.set == "sighted" and "ratings" in e.leaks}
    assert {plugin.name for plugin, *_ in ATTACKS} == leaky
