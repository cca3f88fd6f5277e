"""Keys and ciphertexts between their wire bytes and the kernel's rows."""

from collections.abc import Sequence

import numpy as np

from data.ratings import Floats
from protocols.he.bfv.bitpack import Words, pack
from protocols.he.bfv.kernel.loops import blake2
from protocols.he.bfv.kernel.moduli import Moduli, empty
from protocols.he.bfv.seal_format import key_digits, split_seeded

_LAST_WORD = 2**64 - 1


def uniform_words(seed: bytes, primes: Sequence[int], degree: int) -> Words:
    """Words whose residues are the uniform polynomial that SEAL expands a seed to.

    SEAL takes a word for each coefficient, and then replaces in turn those that would bias it.
    """
    size, buffers = len(primes) * degree, len(primes) * degree // blake2.BUFFER_WORDS + 1
    stream = blake2.stream(seed, buffers)
    words, spare = stream[:size].reshape(len(primes), degree), size
    for row, prime in zip(words, primes, strict=True):
        limit = np.uint64(_LAST_WORD - _LAST_WORD % prime - 1)
        for at in np.flatnonzero(row >= limit):
            while row[at] >= limit:
                if spare == len(stream):
                    stream = blake2.stream(seed, 2 * len(stream) // blake2.BUFFER_WORDS)
                row[at], spare = stream[spare], spare + 1
    return words


def load_seeded(moduli: Moduli, data: bytes, primes: Sequence[int]) -> Floats:
    """The coefficients of both polynomials of a fresh symmetric encryption."""
    sent, seed = split_seeded(data, primes, moduli.degree)
    out = empty(2, len(primes), moduli.degree)
    for half, words in zip(out, (sent[0], uniform_words(seed, primes, moduli.degree)), strict=True):
        for row, prime in enumerate(primes):
            moduli.from_words(words[row], prime, 1, half[row : row + 1], 0)
    return out


def load_switching_key(moduli: Moduli, data: bytes, primes: Sequence[int], level: int) -> Floats:
    """The key over the special prime: for each of the first `level` primes and then for that one,
    a tiled pair of rows for each digit."""
    key = empty(level + 1, 2 * level, moduli.degree)
    factors = {row: pow(primes[-1], -1, primes[row]) for row in range(level)} | {-1: 1}
    for digit, (sent, seed) in enumerate(key_digits(data, primes, moduli.degree, level)):
        halves = sent[0], uniform_words(seed, primes, moduli.degree)
        for row, factor in factors.items():
            for half, words in enumerate(halves):
                moduli.from_words(words[row], primes[row], factor, key[row], 2 * digit + half)
    return key


def dump(halves: Sequence[Floats], primes: Sequence[int]) -> bytes:
    """Wire bytes of a ciphertext, from the coefficients of both polynomials."""
    residues = np.array(halves, np.int64) % np.array(primes)[:, None]
    return pack(residues.view(np.uint64), primes)
