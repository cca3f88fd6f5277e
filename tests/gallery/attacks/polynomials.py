"""The polynomials inside SEAL's objects: noise under a known key, and the break of a tiny ring."""

import itertools
import math

import numpy as np
import tenseal.sealapi as seal
import zstandard

from tests.gallery.bases.linear import centred
from tests.gallery.bases.ring import T, framed, save


def _body(thing):
    return zstandard.ZstdDecompressor().decompressobj().decompress(save(thing)[16:])


def _words(thing, *shape):
    """A serialised object ends with its coefficients."""
    return np.frombuffer(_body(thing)[-8 * math.prod(shape) :], "<u8").reshape(shape).astype(object)


def _combined(residues, primes):
    q = math.prod(primes)
    return sum(r * (q // p * pow(q // p, -1, p)) for r, p in zip(residues, primes, strict=True)) % q


def halves(ring, ciphertext):
    words = _words(ciphertext, 2, len(ring.primes), ring.degree)
    return [_combined(half, ring.primes) for half in words]


def noise(ring, secret, ciphertext):
    """Each coefficient's distance from its plaintext, where 1/2 would spoil the decryption."""
    transformed, q = seal.Ciphertext(), math.prod(ring.primes)
    ring.evaluator.transform_to_ntt(ciphertext, transformed)
    words = _words(transformed, 2, len(ring.primes), ring.degree)
    s = _words(secret, len(ring.key_primes), ring.degree)[:-1]
    words[0] = (words[0] + words[1] * s) % np.array(ring.primes, object)[:, None]
    data = words.astype("<u8").tobytes()
    phase = ring.load(seal.Ciphertext, framed(_body(transformed)[: -len(data)] + data))
    ring.evaluator.transform_from_ntt_inplace(phase)
    return (centred(halves(ring, phase)[0] * T, q) / q).astype(float)


def _inverse_ntt(values, prime):
    """SEAL evaluates at odd powers of the least primitive root, in bit-reversed order."""
    n = len(values)
    candidates = (pow(g, (prime - 1) // (2 * n), prime) for g in itertools.count(2))
    root = next(r for r in candidates if pow(r, n, prime) == prime - 1)
    root = min(pow(root, odd, prime) for odd in range(1, 2 * n, 2))
    powers = [2 * int(f"{j:0{n.bit_length() - 1}b}"[::-1], 2) + 1 for j in range(n)]
    matrix = np.array([[pow(root, -i * k, prime) for k in powers] for i in range(n)], object)
    return matrix @ values * pow(n, -1, prime) % prime


def public_key(ring, data):
    """`b` and `a`, where `b + a s` is small modulo the product of all the primes."""
    primes = ring.key_primes
    words = _words(ring.load(seal.PublicKey, data), 2, len(primes), ring.degree)
    return [_combined(list(map(_inverse_ntt, half, primes, strict=True)), primes) for half in words]


def product_matrix(a):
    """Multiplication by `a`, modulo X^n + 1."""
    n = len(a)
    return np.array(
        [[a[i - j] if i >= j else -a[i - j] for j in range(n)] for i in range(n)], object
    )


def fractions(values, modulus):
    """Values as fractions of their modulus, in 64 bits."""
    return ((values % modulus << 64) // modulus).astype(np.uint64)


def ternary_solution(matrix, target):
    """The `s` of -1, 0 and 1 for which `matrix @ s` is `target` but for rounding, or None.

    The two halves of `s` meet in the middle on the first equation, and the others confirm them.
    """
    half, slack = len(matrix) // 2, np.uint64(2 * len(matrix))
    guesses = np.array(list(itertools.product((-1, 0, 1), repeat=half))).astype(np.uint64)
    left = guesses @ matrix[0, :half]
    wanted, order = target[0] - guesses @ matrix[0, half:], np.argsort(left)
    nearest = order[np.searchsorted(left[order], wanted - slack) % len(left)]
    for right in np.flatnonzero(left[nearest] - wanted + slack <= 2 * slack):
        s = np.concatenate([guesses[nearest[right]], guesses[right]])
        if (matrix @ s - target + slack <= 2 * slack).all():
            return s.astype(np.int64)
    return None
