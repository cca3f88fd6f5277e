"""Many small outputs in one Paillier plaintext.

A slot holds `prediction + bound`, where `bound` covers every valid input and every model within the
declaration, output noise included. A slot is just wide enough for `2 * bound`. The first item takes
the lowest bits, and unused bits are zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import gmpy2

from protocols.errors import InvalidMessage
from protocols.he.paillier.ciphertexts import Ciphertext


@dataclass(frozen=True)
class Packing:
    """A slot holds `output + bound`, with the first output in the lowest bits of a plaintext."""

    key_bits: int
    outputs: int
    bound: int
    """No output is larger than this in size."""

    @property
    def slot_bits(self) -> int:
        return (2 * self.bound).bit_length()

    @property
    def slots(self) -> int:
        # One bit fewer than n has, so that a plaintext is always below it.
        return (self.key_bits - 1) // self.slot_bits

    @property
    def blocks(self) -> list[range]:
        """The outputs that each plaintext holds."""
        everything, slots = range(self.outputs), self.slots
        return [everything[i : i + slots] for i in everything[::slots]]

    def pack(self, values: Sequence[int]) -> list[int]:
        bits = self.slot_bits
        return [
            sum(int(values[i]) + self.bound << slot * bits for slot, i in enumerate(block))
            for block in self.blocks
        ]

    def unpack(self, plaintexts: Sequence[int]) -> list[int]:
        bits, values = self.slot_bits, list[int]()
        mask = (1 << bits) - 1
        for plaintext, block in zip(plaintexts, self.blocks, strict=True):
            if plaintext >> len(block) * bits:
                raise InvalidMessage("The reply has bits set outside its slots.")
            values += [(plaintext >> s * bits & mask) - self.bound for s in range(len(block))]
        if max(values) > self.bound:
            raise InvalidMessage("The reply holds a value beyond the declared bounds.")
        return values

    def join(self, n: int, ciphertexts: Sequence[Ciphertext]) -> list[Ciphertext]:
        """Shift encrypted outputs into slots. Adding a `pack` then supplies the offsets."""
        nsquare, shift = gmpy2.mpz(n) ** 2, 1 << self.slot_bits
        joined = []
        for start in range(0, len(ciphertexts), self.slots):
            *lower, total = ciphertexts[start : start + self.slots]
            for ciphertext in reversed(lower):
                total = gmpy2.powmod(total, shift, nsquare) * ciphertext % nsquare
            joined.append(total)
        return joined
