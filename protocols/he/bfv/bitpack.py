"""Residues as bytes, each in exactly as many bits as its prime has."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from protocols.errors import InvalidMessage

Words = NDArray[np.uint64]
"""Polynomials in residue form, shaped (polynomials, primes, degree)."""


def packed_size(polynomials: int, primes: Sequence[int], degree: int) -> int:
    return polynomials * degree // 8 * sum(prime.bit_length() for prime in primes)


def pack(words: Words, primes: Sequence[int]) -> bytes:
    """Prime by prime, 64 runs of `b`-bit residues become `b` runs of 64-bit words."""
    parts = []
    for index, prime in enumerate(primes):
        bits = prime.bit_length()
        runs = words[:, index].reshape(64, -1)
        packed = np.zeros((bits, runs.shape[1]), "<u8")
        for run, residues in enumerate(runs):
            row, shift = divmod(run * bits, 64)
            packed[row] |= residues << np.uint64(shift)
            if shift + bits > 64:
                packed[row + 1] |= residues >> np.uint64(64 - shift)
        parts.append(packed.tobytes())
    return b"".join(parts)


def unpack(data: bytes | memoryview, polynomials: int, primes: Sequence[int], degree: int) -> Words:
    """Undo `pack`, refusing any other length and any residue that is not below its prime."""
    expected = packed_size(polynomials, primes, degree)
    if len(data) != expected:
        raise InvalidMessage(f"A BFV object has {len(data):,} bytes of residues, not {expected:,}.")
    rows = np.frombuffer(data, "<u8").reshape(-1, polynomials * degree // 64)
    words = np.empty((polynomials, len(primes), degree), np.uint64)
    for index, prime in enumerate(primes):
        bits = prime.bit_length()
        packed, rows = rows[:bits], rows[bits:]
        row, shift = np.divmod(np.arange(64) * bits, 64)
        shifts = shift.astype(np.uint64)[:, None]
        runs, rest = packed.take(row, axis=0), packed.take(row + 1, axis=0, mode="clip")
        runs >>= shifts
        rest <<= np.uint64(64) - shifts  # NumPy defines a shift by 64 to give zero.
        runs |= rest
        runs &= np.uint64((1 << bits) - 1)
        if runs.max() >= prime:
            raise InvalidMessage("A BFV coefficient is not below its prime.")
        words[:, index] = runs.reshape(polynomials, degree)
    return words
