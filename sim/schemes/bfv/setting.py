"""The public parameters of one BFV descriptor, and the ciphertexts that they give meaning to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from data.ratings import Floats, Indices
from protocols.descriptor import Descriptor
from sim.schemes.base import Malformed
from sim.schemes.bfv import encoding, slots
from sim.schemes.bfv.ring import CoefficientRing, Opened, Ring


class Setting:
    def __init__(self, descriptor: Descriptor) -> None:
        given, declared = descriptor.parameters, descriptor.declared
        self.degree: int = given["degree"]
        self.plain_moduli: Sequence[int] = given["plain_moduli"]
        self.flood_bits: int = given["flood_bits"]
        in_coefficients = given.get("packing") == "coefficients"
        self.key_ring = (CoefficientRing if in_coefficients else Ring)(self.degree, given["primes"])
        self.query_ring = self.key_ring.first(len(self.key_ring.primes) - 1)
        self.flood_ring = self.key_ring.first(given["flood_level"])
        self.reply_ring = self.key_ring.first(given.get("reply_level", 1))
        self.owners = (
            slots.in_order(self.degree, declared.items)
            if in_coefficients
            else slots.owners(self.degree, declared.items, declared.dim)
        )
        self.blocks = len(self.owners)

    def read(self, data: bytes | memoryview, halves: int, ring: Ring, part: str) -> Indices:
        if len(data) != (expected := encoding.size(halves, ring.primes, self.degree)):
            raise Malformed(part, f"it has {len(data):,} bytes of residues, not {expected:,}")
        residues = encoding.read(data, halves, ring.primes, self.degree)
        if (residues.max(axis=(0, 2)) >= ring.primes).any():
            raise Malformed(part, "it holds a number that is not below its prime")
        return residues

    def blocks_of(self, parts: Sequence[bytes], ring: Ring, secret: Indices) -> list[Block]:
        if len(parts) != (expected := len(self.plain_moduli) * self.blocks):
            raise Malformed("ciphertexts", f"there are {len(parts)}, not {expected}")
        found = []
        for index, part in enumerate(parts):
            lane, block = divmod(index, self.blocks)
            name = f"lane {lane}, block {block}"
            residues, t = self.read(part, 2, ring, name), self.plain_moduli[lane]
            found.append(Block(name, ring, t, self.owners[block], residues, secret))
        return found

    def sanitise(
        self, ciphertext: Indices, public_key: Indices | None, rng: np.random.Generator
    ) -> bytes:
        """Add an encryption of zero, if there is a key, and the flood. Then switch down."""
        ring = self.flood_ring
        if public_key is not None:
            # Under one more prime, whose removal shrinks the noise to that of rounding.
            above = self.key_ring.first(len(ring.primes) + 1)
            zero = above.switch_down(above.encrypt_zero(public_key, rng), len(ring.primes))
            ciphertext = ciphertext + zero
        flooded = np.stack([ciphertext[0] + ring.flood(self.flood_bits, rng), ciphertext[1]])
        lowered = ring.switch_down(ring.reduce(flooded), len(self.reply_ring.primes))
        return encoding.write(lowered, self.reply_ring.primes)

    @cached_property
    def promised_noise(self) -> tuple[float, float]:
        """In a reply: the half-width of the flood, and the spread of rounding."""
        shrink = self.reply_ring.modulus / self.flood_ring.modulus
        return 2.0**self.flood_bits * shrink, math.sqrt((1 + 2 * self.degree / 3) / 12)


@dataclass(frozen=True, eq=False)
class Key:
    secret: Indices
    """In evaluation form, modulo every prime."""
    public: bytes


@dataclass(frozen=True, eq=False)
class Block:
    """One ciphertext of a reply or of an evaluation."""

    name: str
    ring: Ring
    t: int
    owners: Indices
    ciphertext: Indices
    secret: Indices

    @cached_property
    def opened(self) -> Opened:
        return self.ring.open(self.ring.phase(self.ciphertext, self.secret), self.t)

    @property
    def spare(self) -> Indices:
        return self.opened.slots[np.flatnonzero(self.owners == slots.SPARE)]

    @cached_property
    def _lowered(self) -> dict[int, Indices]:
        return {}

    def c1_under(self, ring: Ring) -> Indices:
        """Its second component modulo the first prime, once switched down to that ring."""
        if (level := len(ring.primes)) not in self._lowered:
            self._lowered[level] = self.ring.switch_down(self.ciphertext[1:], level)[0, 0]
        return self._lowered[level]


@dataclass(frozen=True, eq=False)
class Blocks:
    """Every ciphertext of a reply or of an evaluation, lane by lane."""

    setting: Setting
    each: Sequence[Block]

    @cached_property
    def noise(self) -> Floats:
        return np.concatenate([block.opened.noise for block in self.each])

    @cached_property
    def spare(self) -> Indices:
        """Shaped (lanes, spare slots)."""
        joined = np.concatenate([block.spare for block in self.each])
        return joined.reshape(len(self.setting.plain_moduli), -1)
