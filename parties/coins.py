"""The Server's coins: the noise it adds to hide the low bits of its output."""

import hashlib
import math
import secrets
from fractions import Fraction

from protocols.descriptor import Declaration
from protocols.interface import Protocol

# Reducing this many more bytes than the range needs leaves a bias below 2^-128.
_SPARE_BYTES = 16


def fresh_seed() -> bytes:
    return secrets.token_bytes(32)


def output_noise(
    protocol: Protocol, declared: Declaration, seed: bytes, round: int = 0
) -> list[int] | None:
    """A uniform integer for each item, within the declared stars. None if it declares none."""
    if not declared.output_noise:
        return None
    bound = math.floor(Fraction(declared.output_noise) * protocol.denominator(declared))
    span = 2 * bound + 1
    width = (span.bit_length() + 7) // 8 + _SPARE_BYTES
    stream = hashlib.shake_256(b"cryptorec output noise %d " % round + seed).digest(
        width * declared.items
    )
    draws = (int.from_bytes(stream[i : i + width]) for i in range(0, len(stream), width))
    return [draw % span - bound for draw in draws]
