"""Residues and seeds as the wire carries them."""

import hashlib
from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from data.ratings import Indices

SEED_BYTES = 64

_Words = NDArray[np.uint64]
_BUFFER_BYTES = 4096
_IV = np.array(
    [
        *(0x6A09E667F3BCC908, 0xBB67AE8584CAA73B, 0x3C6EF372FE94F82B, 0xA54FF53A5F1D36F1),
        *(0x510E527FADE682D1, 0x9B05688C2B3E6C1F, 0x1F83D9ABFB41BD6B, 0x5BE0CD19137E2179),
    ],
    np.uint64,
)
_SIGMA = np.array(
    [
        [int(digit, 16) for digit in row]
        for row in (
            *("0123456789abcdef", "ea489fd61c02b753", "b8c052fdae367194", "7931dcbe265a40f8"),
            *("905724afe1bc683d", "2c6a0b834d75fe19", "c51fed4a0763928b", "db7ec13950f4862a"),
            *("6fe9b308c2d714a5", "a2847615fb9e3cd0"),
        )
    ]
)


def size(polynomials: int, primes: Sequence[int], degree: int) -> int:
    return sum(polynomials * degree * prime.bit_length() for prime in primes) // 8


def read(data: bytes | memoryview, polynomials: int, primes: Sequence[int], degree: int) -> Indices:
    """Residues shaped (polynomials, primes, degree). They are not checked against the primes."""
    words, found = np.frombuffer(data, "<u8").reshape(-1, polynomials * degree // 64), []
    for prime in primes:
        bits = prime.bit_length()
        found.append(_split(words[:bits].copy()).reshape(polynomials, degree))
        words = words[bits:]
    return np.stack(found, axis=1).view(np.int64)


def write(residues: Indices, primes: Sequence[int]) -> bytes:
    runs = (residues[:, i].astype(np.uint64).reshape(64, -1) for i in range(len(primes)))
    return b"".join(_join(x, q.bit_length()).tobytes() for x, q in zip(runs, primes, strict=True))


def expand(seed: bytes, primes: Sequence[int], degree: int) -> Indices:
    """The uniform polynomial that a seed stands for: BLAKE2Xb's words, reduced by rejection."""
    count, moduli = len(primes) * degree, np.array(primes, np.uint64)[:, None]
    limits = np.array([(2**64 - 1) // q * q - 1 for q in primes], np.uint64)
    stream = _stream(seed, 0, -(-8 * count // _BUFFER_BYTES))
    words, spare, used = stream[:count].reshape(-1, degree), list(stream[count:]), len(stream)
    for prime, at in np.argwhere(words >= limits[:, None]):
        while words[prime, at] >= limits[prime]:
            if not spare:
                spare = list(_stream(seed, 8 * used // _BUFFER_BYTES, 1))
                used += len(spare)
            words[prime, at] = spare.pop(0)
    return (words % moduli).view(np.int64)


def _stream(seed: bytes, first: int, buffers: int) -> _Words:
    """Buffer `i` is BLAKE2Xb of the counter `i`, keyed with the seed."""
    roots = b"".join(
        hashlib.blake2b(i.to_bytes(8, "little"), key=seed, node_offset=_BUFFER_BYTES << 32).digest()
        for i in range(first, first + buffers)
    )
    stream: _Words = _leaves(np.frombuffer(roots, "<u8").reshape(-1, 8).copy())
    return stream


@njit(cache=True, inline="always")
def _turn(x: np.uint64, bits: int) -> np.uint64:
    return x >> np.uint64(bits) | x << np.uint64(64 - bits)


@njit(cache=True)
def _leaves(roots: _Words) -> _Words:
    """BLAKE2X's output blocks, of one compression each. `hashlib` refuses their depth of 0."""
    count = _BUFFER_BYTES // 64
    out = np.empty((len(roots), count, 8), np.uint64)
    start, message = np.empty((16, count), np.uint64), np.zeros(16, np.uint64)
    for leaf in range(count):
        for i in range(16):
            start[i, leaf] = _IV[i % 8]
        start[0, leaf] ^= np.uint64(64 | 64 << 32)
        start[1, leaf] ^= np.uint64(leaf | _BUFFER_BYTES << 32)
        start[2, leaf] ^= np.uint64(64 << 8)
        start[12, leaf] ^= np.uint64(64)
        start[14, leaf] = ~start[14, leaf]
    for buffer in range(len(roots)):
        for i in range(8):
            message[i] = roots[buffer, i]
        v = start.copy()
        for step in range(12 * 8):
            order, i = _SIGMA[step // 8 % 10], step % 8
            x, y, slant = message[order[2 * i]], message[order[2 * i + 1]], i // 4
            A, B = v[i % 4], v[4 + (i + slant) % 4]
            C, D = v[8 + (i + 2 * slant) % 4], v[12 + (i + 3 * slant) % 4]
            for leaf in range(count):
                a = A[leaf] + B[leaf] + x
                d = _turn(D[leaf] ^ a, 32)
                c = C[leaf] + d
                b = _turn(B[leaf] ^ c, 24)
                a += b + y
                d = _turn(d ^ a, 16)
                c += d
                A[leaf], B[leaf], C[leaf], D[leaf] = a, _turn(b ^ c, 63), c, d
        for leaf in range(count):
            for i in range(8):
                out[buffer, leaf, i] = start[i, leaf] ^ v[i, leaf] ^ v[8 + i, leaf]
    return out.reshape(-1)


@njit(cache=True)
def _split(words: _Words) -> _Words:
    """Each column is a stream of bits, lowest first, that holds 64 residues."""
    bits, columns = words.shape
    out, mask = np.empty((64, columns), np.uint64), np.uint64((1 << bits) - 1)
    for run in range(64):
        row, shift = divmod(run * bits, 64)
        for column in range(columns):
            value = words[row, column] >> np.uint64(shift)
            if shift + bits > 64:
                value |= words[row + 1, column] << np.uint64(64 - shift)
            out[run, column] = value & mask
    return out


@njit(cache=True)
def _join(residues: _Words, bits: int) -> _Words:
    out = np.zeros((bits, residues.shape[1]), np.uint64)
    for run in range(64):
        row, shift = divmod(run * bits, 64)
        for column in range(residues.shape[1]):
            out[row, column] |= residues[run, column] << np.uint64(shift)
            if shift + bits > 64:
                out[row + 1, column] |= residues[run, column] >> np.uint64(64 - shift)
    return out
