"""Circuit privacy: a reply must show the output and nothing of how it was computed.

Relinearization does not give that. An evaluated ciphertext still carries the model in its spare
slots, in its second component and in its noise, and one step here clears each.

Flooding adds to each coefficient of the noise `e` an independent integer, uniform on a range of
`2^(b+1)` values. Shifting that range by `e_i` moves it by a statistical distance of
`|e_i| / 2^(b+1)`, and the distances of independent coefficients add. Over all `n` coefficients of
all the reply's ciphertexts,

    distance <= E[ sum |e_i| ] / 2^(b+1) <= n B / 2^(b+1)

where `B` bounds the root mean square of the noise, and the expectation is over the Client's keys
and encryptions. The planner accepts only parameters with `b + 1 - log2(n B) >= 40`, and the Server
refuses to start with less. A simulator that floods a fresh encryption is within that distance of
the flood alone too, and far closer, as its noise is tiny.

Where the slots repeat, only the last repeat is output, and the others are padded.
"""

import secrets
from collections.abc import Sequence

import numpy as np

from data.ratings import Indices
from protocols.he.bfv.bitpack import Words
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
    # A model of zeros leaves no second component, and SEAL will not pad such a ciphertext.
    rerandomise(ring, ciphertext, public_key)
    pad_spare_slots(ring, layout, block, ciphertext)
    return ring.lower(flood(ring, ciphertext, parameters.flood_bits), parameters.reply_level)


def pad_spare_slots(ring: Ring, layout: Layout, block: int, ciphertext: SealObject) -> None:
    """Hide partial sums and repeats under a one-time pad. Zeroing them would cost a whole level."""
    if (block + 1) * ring.degree <= layout.items:  # The block is full.
        return
    pad = np.where(layout.outputs(block), 0, _uniform_below(ring.t, ring.degree))
    ring.evaluator.add_plain_inplace(ciphertext, ring.encode(pad))


def rerandomise(ring: Ring, ciphertext: SealObject, public_key: SealObject) -> None:
    zero = ring.encrypt_zero(public_key, ciphertext.coeff_modulus_size())
    ring.evaluator.add_inplace(ciphertext, zero)


def flood(ring: Ring, ciphertext: SealObject, bits: int) -> SealObject:
    """Add an independent uniform integer in `[-2^bits, 2^bits)` to each noise coefficient."""
    words = np.zeros((2, ciphertext.coeff_modulus_size(), ring.degree), np.uint64)
    coins = secrets.token_bytes(4 * (bits // 32 + 1) * ring.degree)
    words[0] = flood_residues(coins, bits, ring.primes[: words.shape[1]])
    flooded = ring.format.from_words(words)
    ring.evaluator.add_inplace(flooded, ciphertext)
    return flooded


def flood_residues(coins: bytes, bits: int, primes: Sequence[int]) -> Words:
    """A row for each prime. Each integer is the low `bits + 1` bits of its `bits // 32 + 1`
    little-endian words of coins, less `2^bits`."""
    limbs = np.frombuffer(coins, "<u4").reshape(-1, bits // 32 + 1).T.astype(np.uint64, order="C")
    limbs[-1] &= np.uint64((2 << bits % 32) - 1)
    rows = []
    for prime in primes:
        # The sum wraps at 2^64, but doubles give its quotient by the prime to within one.
        total, quotient = np.full(limbs.shape[1], -(1 << bits) % prime, np.uint64), np.zeros(())
        for place, limb in enumerate(limbs):
            weight = pow(2, 32 * place, prime)
            total, quotient = total + limb * np.uint64(weight), quotient + limb * (weight / prime)
        rest = total - quotient.astype(np.uint64) * np.uint64(prime)
        rows.append(rest.view(np.int64) % prime)
    return np.array(rows, np.uint64)


def _uniform_below(limit: int, count: int) -> Indices:
    """Exactly uniform, by rejection."""
    shift = np.uint64(64 - limit.bit_length())
    kept = np.empty(0, np.uint64)
    while len(kept) < count:
        draws = np.frombuffer(secrets.token_bytes(16 * count), np.uint64) >> shift
        kept = np.concatenate([kept, draws[draws < limit]])
    return kept[:count].astype(np.int64)
