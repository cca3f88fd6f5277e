"""BFV's public parameters, and the checks that a party makes before it uses them."""

import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Literal

import gmpy2
import msgspec
import tenseal.sealapi as seal

from protocols.errors import InsecureParameters, InvalidMessage

DEGREES = (8192, 16384, 32768)
PLANNED_MODULUS_BITS = {8192: 214, 16384: 430, 32768: 868}
"""The newer limits for 128-bit security. A Client also accepts SEAL's, which are wider."""
MOST_PRIME_BITS = 60
MOST_PLAIN_MODULI = 8
REPLY_HEADROOM_BITS = 12
"""Between a plaintext modulus and the one prime of a reply. Switching to that prime rounds with
a standard deviation of at most 31, and this leaves room for over 16 of those beside the flood."""
MOST_PRIMES = 16


class Parameters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    seal_version: str
    degree: int
    primes: tuple[int, ...]
    """The ciphertext modulus. Primes are dropped from the end; the last serves key switching."""
    plain_moduli: tuple[int, ...]
    """The circuit runs once for each, in a *lane* of its own."""
    levels: tuple[tuple[str, int], ...]
    """How many primes remain after each named stage of the circuit."""
    flood_level: int
    """How many primes a result has when it is flooded."""
    flood_bits: int
    """Flooding adds a uniform integer in `[-2^bits, 2^bits)` to each coefficient."""
    reply_level: int = 1
    """How many primes a result has when it is sent."""
    packing: Literal["coefficients"] | msgspec.UnsetType = msgspec.UNSET
    """Where a plaintext holds its items: if absent, in slots."""

    @property
    def in_coefficients(self) -> bool:
        return self.packing is not msgspec.UNSET

    @property
    def top_level(self) -> int:
        return len(self.primes) - 1


def most_modulus_bits(degree: int) -> int:
    """The largest modulus that SEAL rates at 128 bits of security."""
    return int(seal.CoeffModulus.MaxBitCount(degree, seal.SEC_LEVEL_TYPE.TC128))


def primes_from(start: int, degree: int, direction: int = 1) -> Iterator[int]:
    """Primes that allow batching, upwards or downwards from `start`."""
    step = 2 * degree
    first = (start // step + (direction > 0)) * step + 1
    return (n for n in count(first, direction * step) if gmpy2.is_prime(n))


def widest_flood(primes: Sequence[int], moduli: Sequence[int], level: int) -> int:
    """The bits of a flood that goes at most half way to a wrong plaintext, in every lane."""
    return (math.prod(primes[:level]) // max(moduli)).bit_length() - 3


def check(parameters: Parameters, seal_version: str) -> None:
    """Refuse parameters that are malformed, too costly or weaker than 128 bits."""
    degree, primes, moduli = parameters.degree, parameters.primes, parameters.plain_moduli
    if parameters.seal_version != seal_version:
        raise InvalidMessage(
            f"The Server uses SEAL {parameters.seal_version[:20]!r} and this party SEAL "
            f"{seal_version!r}. Install the same tenseal release on both."
        )
    if not (2 <= len(primes) <= MOST_PRIMES and 1 <= len(moduli) <= MOST_PLAIN_MODULI):
        raise InvalidMessage("The BFV parameters have too few or too many moduli.")
    if not all(1 < modulus < 1 << MOST_PRIME_BITS for modulus in primes + moduli):
        raise InvalidMessage(f"A BFV modulus is not between 2 and {MOST_PRIME_BITS} bits long.")
    if not 1 <= degree <= max(DEGREES):
        raise InvalidMessage(f"The BFV ring degree must be one of {DEGREES}.")
    bits = math.prod(primes).bit_length()
    if bits > most_modulus_bits(degree):
        raise InsecureParameters(
            f"A {bits}-bit modulus at ring degree {degree} is below 128-bit security."
        )
    if degree not in DEGREES:
        raise InvalidMessage(f"The BFV ring degree must be one of {DEGREES}.")
    every = primes + moduli
    if len(set(every)) < len(every) or not all(
        modulus % (2 * degree) == 1 and gmpy2.is_prime(modulus) for modulus in every
    ):
        raise InvalidMessage("The BFV moduli are not distinct primes that allow batching.")
    # Items in coefficients are never under one prime alone, but for the first.
    alone = primes[0] if parameters.in_coefficients and min(primes) > max(moduli) else min(primes)
    if max(moduli).bit_length() + REPLY_HEADROOM_BITS > alone.bit_length():
        raise InvalidMessage("A BFV plaintext modulus is too large for the reply's prime.")
    levels = (parameters.flood_level, *(level for _, level in parameters.levels))
    if not all(1 <= level <= parameters.top_level for level in levels):
        raise InvalidMessage("A BFV level is outside the modulus chain.")
    if not 1 <= parameters.reply_level <= parameters.flood_level:
        raise InvalidMessage("The BFV reply's level is outside the modulus chain.")
    if not 0 <= parameters.flood_bits <= widest_flood(primes, moduli, parameters.flood_level):
        raise InvalidMessage("The flooding width would not let the reply decrypt.")
