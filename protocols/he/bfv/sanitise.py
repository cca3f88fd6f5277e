"""Circuit privacy: a reply must show the output and nothing of how it was computed.

Relinearization does not give that. An evaluated ciphertext still carries the model in its spare
slots, in its second component and in its noise, and one step here clears each.
"""

import secrets

import numpy as np

from data.ratings import Indices
from protocols.he.bfv.layout import Layout
from protocols.he.bfv.parameters import Parameters
from protocols.he.bfv.ring import Ring
from protocols.he.bfv.seal_format import SealObject


def sanitise(
    ring: Ring,
    layout: Layout,
    block: int,
    ciphertext: SealObject,
    public_key: SealObject,
    parameters: Parameters,
) -> SealObject:
    pad_spare_slots(ring, layout, block, ciphertext)
    rerandomise(ring, ciphertext, public_key)
    return ring.lower(flood(ring, ciphertext, parameters.flood_bits), parameters.reply_level)


def pad_spare_slots(ring: Ring, layout: Layout, block: int, ciphertext: SealObject) -> None:
    """Hide partial sums under a one-time pad. Zeroing them instead would cost a whole level."""
    pad = np.where(layout.leads(block), 0, _uniform_below(ring.t, ring.degree))
    ring.evaluator.add_plain_inplace(ciphertext, ring.encode(pad))


def rerandomise(ring: Ring, ciphertext: SealObject, public_key: SealObject) -> None:
    zero = ring.encrypt_zero(public_key, ciphertext.coeff_modulus_size())
    ring.evaluator.add_inplace(ciphertext, zero)


def flood(ring: Ring, ciphertext: SealObject, bits: int) -> SealObject:
    """Add an independent uniform integer in `[-2^bits, 2^bits)` to each noise coefficient."""
    size, half = bits // 8 + 1, 1 << bits
    coins = secrets.token_bytes(size * ring.degree)
    noise = [
        int.from_bytes(coins[at : at + size]) % (2 * half) - half
        for at in range(0, len(coins), size)
    ]
    words = ring.format.words(ciphertext).copy()
    for residues, prime in zip(words[0], ring.primes, strict=False):
        residues += np.array([value % prime for value in noise], np.uint64)
        residues %= np.uint64(prime)
    return ring.format.from_words(words)


def _uniform_below(limit: int, count: int) -> Indices:
    """Exactly uniform, by rejection."""
    shift = np.uint64(64 - limit.bit_length())
    kept = np.empty(0, np.uint64)
    while len(kept) < count:
        draws = np.frombuffer(secrets.token_bytes(16 * count), np.uint64) >> shift
        kept = np.concatenate([kept, draws[draws < limit]])
    return kept[:count].astype(np.int64)
