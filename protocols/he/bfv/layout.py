"""Where items and features sit in a ciphertext's slots, and which rotations that needs.

Slots form two rows that rotate cyclically. Each row repeats a pattern of `period` slots.

- A *short* vector has one value for each feature. Slot `s` of both rows holds feature
  `s mod width`.
- A *long* vector has one value for each item, in as many ciphertexts (*blocks*) as it takes.
  Each item owns `copies` neighbouring slots, of which the first is its *lead*.

Rotating by multiples of `copies` brings every item past every feature in `width / copies`
steps, so a matrix has that many diagonals in each block and no slot is idle.
"""

from typing import Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from data.ratings import Indices

SWAP = 0
"""Stands for the exchange of the two rows wherever a rotation step is expected."""
RELINEARIZE = -1
"""Stands for relinearization where switching keys are listed by step."""

_MOST_COPIES = 8
"""Summing copies takes a rotation for each, which past this costs more than it saves."""


def _power_of_two(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()


class Layout(msgspec.Struct, frozen=True):
    degree: int
    items: int
    width: int
    copies: int
    period: int
    fewest_keys: bool = False
    """Whether one key, and not two, serves a sum of 16 short vectors."""

    @classmethod
    def of(cls, degree: int, items: int, dim: int, fewest_keys: bool = False) -> Self:
        width, length = _power_of_two(dim), min(degree, _power_of_two(items))
        copies = max(1, min(degree // length, width // 8, _MOST_COPIES))
        return cls(degree, items, width, copies, max(width, length * copies // 2), fewest_keys)

    @property
    def block_items(self) -> int:
        return 2 * self.period // self.copies

    @property
    def blocks(self) -> int:
        return -(-self.items // self.block_items)

    @property
    def diagonals(self) -> int:
        return self.width // self.copies

    @property
    def baby_steps(self) -> int:
        """The smaller factor of `diagonals`: baby steps come first, on more primes."""
        return 1 << (self.diagonals.bit_length() - 1) // 2

    @property
    def giant_steps(self) -> int:
        return self.diagonals // self.baby_steps

    @property
    def key_steps(self) -> tuple[int, ...]:
        """The rotations that have a key. Others are composed, as a key costs megabytes."""
        steps = {1, self.copies, self.copies * self.baby_steps}
        step = self.width
        radix = 8
        if self.period // self.width == 16:
            radix = 16 if self.fewest_keys else 4
        while step < self.period:
            steps.add(step)
            step *= radix
        return (SWAP, *sorted(step for step in steps if step < self.period))

    def galois_element(self, step: int) -> int:
        return 2 * self.degree - 1 if step == SWAP else pow(3, step, 2 * self.degree)

    def item_at(self, block: int, shift: int = 0) -> Indices:
        """The item that owns each slot, after rotating left by `shift`."""
        within = (np.arange(self.degree // 2) + shift) % self.period // self.copies
        first = block * self.block_items
        return np.concatenate([first + within, first + self.block_items // 2 + within])

    def source_at(self, block: int, shift: int = 0) -> Indices:
        """The item in each slot once every lead has been copied to the slots before it."""
        return self.item_at(block, shift + self.copies - 1)

    def feature_at(self, shift: int = 0) -> Indices:
        return (np.arange(self.degree) + shift) % self.width

    def leads(self, block: int) -> NDArray[np.bool_]:
        """The slots that hold a real item's value in a result. All others are spare."""
        first_copy: NDArray[np.bool_] = np.arange(self.degree) % self.copies == 0
        return first_copy & (self.item_at(block) < self.items)

    def outputs(self, block: int) -> NDArray[np.bool_]:
        """The leads that a reply shows. Each other repeat could answer another question, so it is
        padded. The last is kept, since that is the one that released Clients read."""
        row = self.degree // 2
        return self.leads(block) & (np.arange(self.degree) % row >= row - self.period)

    def at_leads(self, values: Indices, block: int) -> Indices:
        """A block of a long vector, with zero in every spare slot."""
        return np.where(self.leads(block), values.take(self.item_at(block), mode="clip"), 0)

    def at_sources(self, values: Indices, block: int) -> Indices:
        """A block of a long vector that is ready to be multiplied by a matrix."""
        sources = self.source_at(block)
        return np.where(sources < self.items, values.take(sources, mode="clip"), 0)

    def read(self, blocks: list[Indices]) -> Indices:
        """The long vector whose blocks these are."""
        values = np.zeros(self.items, np.int64)
        for block, slots in enumerate(blocks):
            shown = self.outputs(block)
            values[self.item_at(block)[shown]] = slots[shown]
        return values
