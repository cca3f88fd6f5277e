"""The stream that SEAL expands a public seed to, eight BLAKE2b compressions at a time.

SEAL fills each 4,096 bytes by BLAKE2Xb of a counter, keyed with the seed. BLAKE2Xb hashes its
input to a root, and then the root once for each 64 bytes of output. `hashlib` refuses the
parameters of that second hash.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from protocols.he.bfv.kernel.loops.compiling import WORDS, compiled, inlined
from protocols.he.bfv.kernel.loops.simd import WIDTH, Vector, load, splat, store

type Words = NDArray[np.uint64]

BUFFER_WORDS = 512

_DIGEST_WORDS = 8
_LEAVES = BUFFER_WORDS // _DIGEST_WORDS
_OUTPUT_LENGTH = 8 * BUFFER_WORDS << 32
"""BLAKE2Xb keeps it in the high half of the node offset."""

_IV = np.array(
    [
        *(0x6A09E667F3BCC908, 0xBB67AE8584CAA73B, 0x3C6EF372FE94F82B, 0xA54FF53A5F1D36F1),
        *(0x510E527FADE682D1, 0x9B05688C2B3E6C1F, 0x1F83D9ABFB41BD6B, 0x5BE0CD19137E2179),
    ],
    np.uint64,
)
_SCHEDULE = (
    "0123456789abcdef ea489fd61c02b753 b8c052fdae367194 7931dcbe265a40f8 905724afe1bc683d "
    "2c6a0b834d75fe19 c51fed4a0763928b db7ec13950f4862a 6fe9b308c2d714a5 a2847615fb9e3cd0 "
    "0123456789abcdef ea489fd61c02b753"
)
_MESSAGE_WORD = np.array([int(digit, 16) for digit in _SCHEDULE.replace(" ", "")], np.uint8)

# A leaf has a digest, a leaf length and an inner length of 64 bytes. It is one last block of 64.
_LEAF = _IV ^ np.array([64 << 32 | 64, _OUTPUT_LENGTH, 64 << 8, 0, 0, 0, 0, 0], np.uint64)
_START = np.concatenate([_LEAF, _IV ^ np.array([0, 0, 0, 0, 64, 0, 2**64 - 1, 0], np.uint64)])
_OFFSETS = np.arange(_LEAVES, dtype=np.uint64)
_STEPS = np.array(
    [
        [4 * row + (column + row * skew) % 4 for row in range(4)]
        for skew in (0, 1)
        for column in range(4)
    ],
    np.uint8,
)
"""The four words that each step of a round mixes: the columns, and then the diagonals."""


def stream(seed: bytes, buffers: int) -> Words:
    """The first so many buffers for a 64-byte seed."""
    keyed, roots = hashlib.blake2b(key=seed, node_offset=_OUTPUT_LENGTH), bytearray()
    for counter in range(buffers):
        root = keyed.copy()
        root.update(counter.to_bytes(8, "little"))
        roots += root.digest()
    out = np.empty(buffers * BUFFER_WORDS, np.uint64)
    scratch = np.zeros(16, np.uint64), np.empty(16 * _LEAVES, np.uint64)
    _leaves(np.frombuffer(roots, np.uint64), *scratch, out)
    return out


@inlined
def _rotated(x: Vector, bits: int) -> Vector:
    return (x >> splat(bits)) ^ (x << splat(64 - bits))


@compiled(f"void({WORDS}, {WORDS}, {WORDS}, {WORDS})")
def _leaves(roots: Words, message: Words, state: Words, out: Words) -> None:
    """`state` holds each of its 16 words for all the leaves of one buffer."""
    for buffer in range(len(roots) // _DIGEST_WORDS):
        store(message, 0, load(roots, buffer * _DIGEST_WORDS))
        for leaf in range(0, _LEAVES, WIDTH):
            for word in range(16):
                store(state, word * _LEAVES + leaf, splat(_START[word]))
            store(state, _LEAVES + leaf, splat(_START[1]) ^ load(_OFFSETS, leaf))
        for step in range(len(_MESSAGE_WORD) // 2):
            x = splat(message[_MESSAGE_WORD[2 * step]])
            y = splat(message[_MESSAGE_WORD[2 * step + 1]])
            words = _STEPS[step & 7]
            i, j, k, m = (
                words[0] * _LEAVES,
                words[1] * _LEAVES,
                words[2] * _LEAVES,
                words[3] * _LEAVES,
            )
            for leaf in range(0, _LEAVES, WIDTH):
                b = load(state, j + leaf)
                a = load(state, i + leaf) + b + x
                d = _rotated(load(state, m + leaf) ^ a, 32)
                c = load(state, k + leaf) + d
                b = _rotated(b ^ c, 24)
                a = a + b + y
                d = _rotated(d ^ a, 16)
                c = c + d
                store(state, i + leaf, a)
                store(state, j + leaf, _rotated(b ^ c, 63))
                store(state, k + leaf, c)
                store(state, m + leaf, d)
        for word in range(_DIGEST_WORDS):
            for leaf in range(_LEAVES):
                mixed = state[word * _LEAVES + leaf] ^ state[(word + 8) * _LEAVES + leaf]
                first = _LEAF[word] ^ _OFFSETS[leaf] if word == 1 else _LEAF[word]
                out[buffer * BUFFER_WORDS + leaf * _DIGEST_WORDS + word] = mixed ^ first
