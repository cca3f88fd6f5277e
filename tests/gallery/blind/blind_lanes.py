"""Signed 48-bit lanes in a Paillier plaintext, which this set's plug-ins share."""

from itertools import batched

import numpy as np

BITS, LANES = 48, 42


def integers(values, bits):
    return np.rint(np.ldexp(values, bits)).astype(np.int64).tolist()


def affine(rows, vector, constants):
    pairs = zip(rows, constants, strict=True)
    return [sum(c * w for c, w in zip(vector, row, strict=True)) + b for row, b in pairs]


def pack(numbers):
    """Re-randomised ciphertexts, as integers, that hold the encrypted `numbers` side by side."""
    packed = []
    for group in batched(numbers, LANES, strict=False):
        total = group[-1]
        for number in reversed(group[:-1]):
            total = total * (1 << BITS) + number
        packed.append(int(total.ciphertext(be_secure=True)))
    return packed


def unpack(plaintexts, count):
    lanes, half = [], 1 << (BITS - 1)
    for rest in plaintexts:
        for _ in range(LANES):
            rest, lane = divmod(rest + half, 1 << BITS)
            lanes.append(lane - half)
    return np.array(lanes[:count])
