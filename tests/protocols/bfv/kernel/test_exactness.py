"""The kernel's loops at the ends of their ranges, against Python's integers and against SEAL."""

import math
from fractions import Fraction
from functools import cache
from itertools import islice

import numpy as np
import pytest

from protocols.he.bfv.bitpack import pack
from protocols.he.bfv.kernel import loading
from protocols.he.bfv.kernel.loops import blake2
from protocols.he.bfv.kernel.loops.modular import MOST_TERMS
from protocols.he.bfv.kernel.loops.rows import tile
from protocols.he.bfv.kernel.moduli import NO_ROWS, Moduli, centred, empty
from protocols.he.bfv.kernel.polynomials import Polynomials
from protocols.he.bfv.kernel.threads import Threads
from protocols.he.bfv.layout import Layout
from protocols.he.bfv.parameters import DEGREES, MOST_PRIMES, primes_from
from protocols.he.bfv.ring import Ring

N = 8192
LONGEST = tuple(islice(primes_from(2**48 - 1, 32768, -1), MOST_TERMS + 2))
SHORT, T = next(primes_from(2**31, 32768)), 65537
P = LONGEST[0]


@cache
def moduli(degree=N):
    return Moduli(degree, (*LONGEST[: None if degree == N else 2], SHORT, T))


def integers(rows):
    assert np.array_equal(rows, np.rint(rows))
    return rows.astype(np.int64).astype(object)


def assert_reduced_to(rows, expected, prime):
    assert np.abs(rows).max() <= prime / 2 + 1
    assert not ((integers(rows) - expected) % prime).any()


def near(limit, shape, seed=0):
    """Of the largest size or nearly, with either sign, but all of one sign at the start."""
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1, 1], shape)
    signs[..., :64] = 1
    return (signs * (limit - rng.integers(0, 2**20, shape) * rng.integers(0, 2, shape))).astype(
        float
    )


def test_the_documented_bounds_hold_for_every_ring_and_layout():
    p, u, operand = 2**48, Fraction(1, 2**53), 15 * 2**48

    def product(a):
        assert a <= operand
        return p * (Fraction(1, 2) + u * a)

    forward = inverse = p // 2 + 1
    for _ in range(max(DEGREES).bit_length() - 1):
        forward += product(forward)
        inverse = max(2 * product(2 * inverse), product(4 * inverse))
    assert forward <= 10.2 * p and inverse <= 1.2 * p
    assert (MOST_TERMS + 2) * product(p // 2 + 1) < 2**53
    assert MOST_TERMS * (p // 2 - 1) ** 2 < 2**99
    assert max(Layout.of(N, N, 1024).baby_steps, MOST_PRIMES + 3) <= MOST_TERMS


def test_longer_primes_and_longer_sums_are_refused():
    with pytest.raises(ValueError, match="below 2\\^48"):
        Moduli(N, [next(primes_from(2**48, N))])
    terms, pairs = np.zeros((MOST_TERMS + 1, N)), np.zeros((1, 2 * MOST_TERMS + 2, N))
    with pytest.raises(ValueError, match="more terms"):
        moduli().sum_of_products(terms, NO_ROWS, pairs, (P,), empty(2, 1, N), slice(1))


@pytest.mark.parametrize("prime", [P, SHORT, T])
def test_a_product_of_the_largest_operands(prime):
    x, factor = near(15 * 2**48, (1, N)), prime // 2
    rows, _ = moduli().mix(x, (prime,), (factor,), y=-x, y_primes=(prime,), y_factors=(2 - factor,))
    assert_reduced_to(rows, integers(x) * (2 * factor - 2), prime)


@pytest.mark.parametrize("degree", DEGREES)
def test_both_transforms_equal_seals(degree):
    primes = (P, SHORT)
    ring, rows = Ring(degree, (*primes, LONGEST[1]), T), empty(2, degree)
    # The first value gains one product in each stage. Here they are all about half of the prime.
    growing = np.zeros((1, degree))
    moduli(degree).forward(np.eye(1, degree, 1), (P,), growing)
    root, growing[:] = int(growing[0, 0]), 0
    for power in (0, *(1 << stage for stage in range(degree.bit_length() - 1))):
        growing[0, power] = centred((P // 2 - 2**44) * pow(root, -power, P), P)
    for source in growing, near(P // 2, (1, degree)), np.full((1, degree), P // 2 + 1.0):
        words = (source.astype(np.int64) % np.array(primes)[:, None]).astype(np.uint64)
        reference = ring.format.from_words(np.stack([words, words]))
        ring.evaluator.transform_to_ntt_inplace(reference)
        moduli(degree).forward(source, primes, rows)
        for row, expected, prime in zip(rows, ring.format.words(reference)[0], primes, strict=True):
            assert_reduced_to(row, expected.astype(object), prime)

        reference = ring.format.from_words(np.stack([words, words]), ntt=True)
        ring.evaluator.transform_from_ntt_inplace(reference)
        moduli(degree).inverse(np.vstack([source, source]), primes, (1, 1), rows)
        for row, expected, prime in zip(rows, ring.format.words(reference)[0], primes, strict=True):
            assert_reduced_to(row, expected.astype(object), prime)


@pytest.mark.parametrize("prime", [P, SHORT])
def test_the_longest_sum_of_the_largest_products(prime):
    x, y = near(prime // 2 + 1, (MOST_TERMS, N)), near(prime // 2 + 1, (2 * MOST_TERMS, N), 1)
    y[1::2] *= -1
    terms, pairs, out = empty(1, *x.shape), empty(1, *y.shape), empty(2, 1, N)
    tile(x, terms[0])
    tile(y, pairs[0])
    coefficients = empty(*x.shape)
    moduli().inverse(x, (prime,) * len(x), (1,) * len(x), coefficients)
    expected = [(integers(x) * integers(y[half::2])).sum(axis=0) for half in (0, 1)]
    for form in terms, coefficients:
        moduli().sum_of_products(form, NO_ROWS, pairs, (prime,), out, slice(1))
        assert_reduced_to(out[:, 0], np.array(expected), prime)


def test_conversion_between_the_most_primes_keeps_the_integer():
    primes, others = LONGEST[:MOST_TERMS], (LONGEST[-1], T)
    half = math.prod(primes) // 2
    edge = half - (half >> 44)
    values = np.array([edge, -edge, 0, 1, -1, half // 3, -half // 7, 2**53 + 1], object)
    residues = np.tile(np.array([[centred(v, p) for v in values] for p in primes], float), N // 8)
    converted = Polynomials(moduli(), Threads()).converted(residues, primes, others)
    for row, prime in zip(converted, others, strict=True):
        assert_reduced_to(row, np.tile(values, N // 8), prime)


@pytest.mark.parametrize("prime", [P, T])
def test_any_word_is_reduced(prime):
    words = np.random.default_rng(0).integers(0, 2**64, N, np.uint64)
    words[:4] = 0, 2**64 - 1, 2**48 - 1, 2**48
    out = empty(1, N)
    moduli().from_words(words, prime, prime // 2, out, 0)
    assert_reduced_to(out[0], words.astype(object) * (prime // 2), prime)


def test_a_seed_expands_as_in_seal_even_where_words_are_replaced():
    """Words are replaced most often for primes that are far from a power of two."""
    primes = tuple(islice(primes_from(2**60 * 5 // 7, N), 3))
    ring, data = Ring(N, primes, T), primes[:-1]
    seed = np.random.default_rng(0).bytes(64)
    loaded = ring.format.load_seeded(pack(np.zeros((1, 2, N), np.uint64), data) + seed)
    words = loading.uniform_words(seed, data, N)
    assert np.array_equal(words % np.array(data, np.uint64)[:, None], ring.format.words(loaded)[1])
    replaced = words.ravel() != blake2.stream(seed, 2 * N // blake2.BUFFER_WORDS)
    assert replaced.sum() > blake2.BUFFER_WORDS / 8
