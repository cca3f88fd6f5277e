"""Each leak of the model, shown by a Client that has only her messages, the replies and her keys.

Most attacks say whether a suspected model made the reply. Of two models that give her the same
output, they must pick the one that answered, and only that one.
"""

import math
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import tenseal as ts
import tenseal.sealapi as seal

from tests.gallery import suite
from tests.gallery.attacks import polynomials
from tests.gallery.attacks.siblings import TinyRing
from tests.gallery.bases.bfv import width_for
from tests.gallery.bases.linear import INPUT_SCALE, SCALE, WEIGHT_SCALE, fixed
from tests.gallery.bases.paillier import Paillier
from tests.gallery.bases.ring import ring_of, save
from tests.gallery.exchange import (
    exchange,
    prepared,
    random_model,
    random_ratings,
    server_side,
    turn,
)
from tests.gallery.sighted import on_phe, on_seal, own_scheme, shipped

ITEMS, TRIES = 5, 3


def _replayed(seen, suspect):
    return turn(server_side(type(seen.client), suspect), seen.sent)


def replay(seen, _, suspect):
    """A Server with no randomness would send the same bytes again."""
    return _replayed(seen, suspect) == seen.replies


def compare_exponents(seen, _, suspect):
    real, again = (pickle.loads(each[0]) for each in (seen.replies, _replayed(seen, suspect)))
    return [c.exponent for c in real] == [c.exponent for c in again]


def divide_out_the_zero(seen, _, suspect):
    """Each ciphertext, less its own computation, leaves the same encryption of zero."""
    key, server = seen.client.secret.public_key, prepared(Paillier, suspect)
    computed = server.evaluate(server.read(key, seen.sent[1]))
    pairs = zip(server.read(key, seen.replies[0]), computed, strict=True)
    return len({(real - c).ciphertext(be_secure=False) for real, c in pairs}) == 1


def _decrypted(seen):
    secret = seen.client.secret
    return np.array(
        [secret.decrypt(c) for c in seen.client.read(secret.public_key, seen.replies[0])]
    )


def decrypt_the_extra(seen, x, suspect):
    return _decrypted(seen)[-1] / SCALE == x @ suspect.A[:, 0]


def read_the_features(seen, x, suspect):
    features = _decrypted(seen) / (INPUT_SCALE * seen.client.weight_scale)
    return np.abs(features - x @ suspect.A).max() < 0.01


def read_the_carries(seen, x, suspect):
    """Above each score stands the sum of her ratings whose weights are negative."""
    plaintexts = seen.client.decrypt(seen.client.reply)
    carries = [round(value / own_scheme.RESIDUES) / INPUT_SCALE for value in plaintexts]
    return np.array_equal(carries, x @ (suspect.A @ suspect.Q.T < 0))


def correlate_the_noise(seen, _, suspect):
    """The reply's noise holds that of her query times the weights."""
    ring, context = ring_of(), seen.client.context
    secret = ring.load(seal.SecretKey, save(context.secret_key().data))
    query, reply = (
        ring.load(seal.Ciphertext, save(ts.bfv_vector_from(context, data).ciphertext()[0]))
        for data in (seen.sent[1], seen.replies[0])
    )
    product = ring.times(query, prepared(type(seen.client), suspect).W.T)
    real, expected = (polynomials.noise(ring, secret, c) for c in (reply, product))
    return np.corrcoef(real, expected)[0, 1] * math.sqrt(ring.degree) > 10  # standard deviations


def predict_the_error(seen, x, suspect):
    """Each rescaling divides by a prime that is not quite 2^40. That stretches the products and not
    the bias, so the error of her scores shows how they divide between the two."""
    primes = seal.CoeffModulus.Create(8192, [60, 40, 40, 60])[1:3]
    stretch = math.prod(2**40 / prime.value() for prime in primes)
    expected = x[x != 0].mean() + suspect.item_bias + stretch * x @ suspect.A @ suspect.Q.T
    return np.abs(seen.output - expected).max() < 2e-7


def solve_for_the_servers_randomness(seen, _, suspect):
    """Less the right products, the reply's second half is her public key times a ternary `u`."""
    ring = seen.client.ring
    rest = ring.load(seal.Ciphertext, seen.replies[0])
    for data, row in zip(seen.sent[1:], prepared(TinyRing, suspect).W, strict=True):
        if row.any():
            ring.evaluator.sub_inplace(rest, ring.times(ring.load(seal.Ciphertext, data), row))
    a = polynomials.public_key(ring, seen.sent[0])[1]
    u = polynomials.ternary_solution(
        polynomials.fractions(polynomials.product_matrix(a), math.prod(ring.key_primes)),
        polynomials.fractions(polynomials.halves(ring, rest)[1], math.prod(ring.primes)),
    )
    return u is not None


def other_unrated_rows(A, x):
    return np.where(x[:, None] == 0, -A, A)


def zero_unrated_rows(A, x):
    return A * (x[:, None] != 0)


def other_sign(A, _):
    return -A


def _twins(rng, x, change):
    """Two models with one output. Their weights are eighths, so no rounding tells them apart."""
    A, Q = rng.choice([-1, 1], (2, ITEMS, 2)) * rng.integers(1, 8, (2, ITEMS, 2)) / 8
    bias, other = rng.integers(1, 8, ITEMS) / 8, change(A, x)
    return [
        SimpleNamespace(A=A, Q=Q, item_bias=bias),
        SimpleNamespace(A=other, Q=Q, item_bias=bias + x @ (A - other) @ Q.T),
    ]


def _picks(plugin, attack, change, tries):
    """For each try and each twin that answers, which twins the attack says it was."""
    rng = np.random.default_rng(0)
    for _ in range(tries):
        x = np.nan_to_num(ratings := random_ratings(rng, ITEMS, 3))
        twins = _twins(rng, x, change)
        both = [exchange(plugin, twin, ratings) for twin in twins]
        rounding = 1e-3 if plugin is shipped.PlainCkks else 0
        assert np.abs(both[0].output - both[1].output).max() <= rounding
        yield [[bool(attack(seen, x, twin)) for twin in twins] for seen in both]


ATTACKS = [
    (shipped.PlainCkks, predict_the_error, other_sign),
    (on_phe.NotRerandomised, replay, other_unrated_rows),
    (on_phe.PickledExponents, compare_exponents, zero_unrated_rows),
    (on_phe.OneZero, divide_out_the_zero, other_unrated_rows),
    (on_phe.ExtraCiphertext, decrypt_the_extra, other_sign),
    (on_phe.OpenFeatures, read_the_features, other_sign),
    (on_phe.ShortMask, read_the_features, other_sign),
    (own_scheme.Carries, read_the_carries, other_sign),
    (on_seal.Naive, correlate_the_noise, other_unrated_rows),
    (on_seal.FreshZero, correlate_the_noise, other_unrated_rows),
    (on_seal.NarrowFlood, correlate_the_noise, other_unrated_rows),
    (TinyRing, solve_for_the_servers_randomness, other_unrated_rows),
]
CONTROLS = [
    (on_phe.PackedPaillier, replay, other_unrated_rows),
    (on_phe.MaskedFeatures, read_the_features, other_sign),
    (on_seal.SanitisedTenseal, correlate_the_noise, other_unrated_rows),
]


@pytest.mark.slow
@pytest.mark.parametrize("case", ATTACKS, ids=lambda case: case[0].name)
def test_the_client_tells_which_twin_answered_every_time(case):
    assert list(_picks(*case, TRIES)) == [[[True, False], [False, True]]] * TRIES


@pytest.mark.parametrize("case", CONTROLS, ids=lambda case: case[0].name)
def test_the_same_attack_finds_nothing_without_the_mistake(case):
    assert list(_picks(*case, 1)) == [[[False, False], [False, False]]]


def test_partial_sums_give_the_weights_of_her_rated_items():
    rng, width = np.random.default_rng(0), width_for(ITEMS)
    for _ in range(TRIES):
        model, ratings = random_model(rng, ITEMS, 2), random_ratings(rng, ITEMS, 3)
        seen = exchange(on_seal.PartialSums, model, ratings)
        sums = ring_of().decrypt(seen.client.secret, seen.replies[0])[: ITEMS * width + 1]
        # A slot sums the products from its own on, so two neighbours differ by one product less
        # that of the next block. The first slot of a block has the bias too, and is left out.
        steps = (sums[:-1] - sums[1:]).reshape(ITEMS, width)
        products = np.cumsum(steps[::-1], axis=0)[::-1].T
        rated = [item for item in np.flatnonzero(~np.isnan(ratings)) if item]
        weights = products[rated] / (INPUT_SCALE * ratings[rated, None])
        assert np.array_equal(weights, fixed(model.A @ model.Q.T, WEIGHT_SCALE)[rated])


def test_every_leak_of_the_model_has_an_attack():
    leaky = {e.name for e in suite.entries() if e.set == "sighted" and "model" in e.leaks}
    assert {plugin.name for plugin, *_ in ATTACKS} | {on_seal.PartialSums.name} == leaky
