"""Linear algebra on encrypted vectors, over any arithmetic on single ciphertexts.

A circuit is written once against `Vectors`. Run on SEAL it computes the answer; run on the noise
model it gives the public noise bound and the cost from which the parameters are chosen.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple, Protocol

from protocols.he.bfv.layout import SWAP, Layout


class Product(NamedTuple):
    """One way of multiplying by one of the model's matrices."""

    matrix: str
    to_features: bool
    """True for long vector times matrix, false for short vector times its transpose."""


class Arithmetic[C](Protocol):
    """Operations on ciphertexts of one plaintext modulus `t`. None changes its operands."""

    t: int

    def level(self, x: C) -> int: ...

    def lower(self, x: C, level: int) -> C: ...

    def add(self, x: C, y: C) -> C: ...

    def add_constant(self, x: C, constant: int) -> C: ...

    def add_vector(self, x: C, name: str, block: int, factor: int) -> C:
        """Add `factor` times a block of one of the Server's plaintext long vectors."""

    def scale(self, x: C, constant: int) -> C: ...

    def multiply(self, x: C, y: C) -> C: ...

    def rotate(self, x: C, step: int) -> C:
        """Rotate left by a step that has a key."""

    def transform(self, x: C) -> C:
        """Into the NTT form that `diagonal_sums` takes."""

    def diagonal_sums(self, product: Product, block: int, babies: Sequence[C]) -> Iterable[C]:
        """For each giant step, the last first, the sum of every baby step times its diagonal."""


class Vectors[C]:
    """A vector is a list of ciphertexts; a list of one is repeated to match a longer one."""

    def __init__(self, he: Arithmetic[C], layout: Layout, levels: Mapping[str, int]) -> None:
        self._he, self._layout, self._levels = he, layout, levels
        self._key_steps = layout.key_steps[1:]

    def inverse(self, constant: int) -> int:
        """Multiplying by this divides any multiple of `constant` by it."""
        return pow(constant, -1, self._he.t)

    def lower(self, x: list[C], stage: str) -> list[C]:
        """Drop the primes that the rest of the circuit no longer needs."""
        return [self._he.lower(block, self._levels[stage]) for block in x]

    def add(self, *terms: list[C]) -> list[C]:
        return [reduce(self._add, blocks) for blocks in _side_by_side(terms)]

    def add_constant(self, x: list[C], constant: int) -> list[C]:
        return [self._he.add_constant(block, constant) for block in x]

    def add_vector(self, x: list[C], name: str, factor: int = 1) -> list[C]:
        return [self._he.add_vector(c, name, block, factor) for block, c in enumerate(x)]

    def scale(self, x: list[C], constant: int) -> list[C]:
        return [self._he.scale(block, constant) for block in x]

    def multiply(self, x: list[C], y: list[C]) -> list[C]:
        return [self._he.multiply(*self._align(a, b)) for a, b in _side_by_side((x, y))]

    def spread(self, x: list[C]) -> list[C]:
        """Ready a long vector for `times`. Its spare slots must be zero."""
        return [self._fold(block, 1, self._layout.copies) for block in x]

    def times(self, x: list[C], matrix: str, stage: str) -> list[C]:
        """The short vector `x M`, from one or more long vectors that have been spread."""
        product, layout = Product(matrix, True), self._layout
        # Blocks could share giant steps, but only by keeping every step's sum in memory.
        parts = (
            self._giant(self._sums(product, block, self._baby(ciphertext), stage))
            for block, ciphertext in enumerate(x)
        )
        return [self._fold_rows(self._fold(reduce(self._add, parts), layout.width, layout.period))]

    def times_transpose(self, x: list[C], matrix: str, stage: str) -> list[C]:
        """The long vector `x M^T`, from a short one. Its spare slots hold partial sums."""
        product, layout = Product(matrix, False), self._layout
        babies = self._baby(x[0])
        blocks = (self._sums(product, block, babies, stage) for block in range(layout.blocks))
        return [self._fold(self._giant(sums), 1, layout.copies) for sums in blocks]

    @property
    def repeats(self) -> int:
        """How many times `total` counts each value of a short vector."""
        return 2 * self._layout.period // self._layout.width

    def total(self, *vectors: list[C], stage: str) -> list[C]:
        """The sum of one period of all these vectors' slots, in every slot."""
        merged = reduce(self._add, (block for vector in vectors for block in vector))
        return [self._fold_rows(self._fold(self.lower([merged], stage)[0], 1, self._layout.period))]

    def _align(self, x: C, y: C) -> tuple[C, C]:
        level = min(self._he.level(x), self._he.level(y))
        return self._he.lower(x, level), self._he.lower(y, level)

    def _add(self, x: C, y: C) -> C:
        return self._he.add(*self._align(x, y))

    def _rotate(self, x: C, step: int) -> C:
        key = max(key for key in self._key_steps if key <= step)
        for _ in range(step // key):
            x = self._he.rotate(x, key)
        return x

    def _baby(self, x: C) -> list[C]:
        babies = [self._he.transform(x)]
        while len(babies) < self._layout.baby_steps:
            x = self._rotate(x, self._layout.copies)
            babies.append(self._he.transform(x))
        return babies

    def _sums(self, product: Product, block: int, babies: list[C], stage: str) -> Iterator[C]:
        """One at a time, to save memory, and lowered, so that the giant steps cost less."""
        sums = self._he.diagonal_sums(product, block, babies)
        return (self._he.lower(total, self._levels[stage]) for total in sums)

    def _giant(self, sums: Iterable[C]) -> C:
        """Horner's rule, so that one key serves every giant step."""
        step = self._layout.copies * self._layout.baby_steps
        return reduce(lambda total, s: self._he.add(self._rotate(total, step), s), sums)

    def _fold(self, x: C, step: int, span: int) -> C:
        """Add to each slot those that follow at multiples of `step`, within `span` slots."""
        while step < span:
            x = self._he.add(x, self._rotate(x, step))
            step *= 2
        return x

    def _fold_rows(self, x: C) -> C:
        return self._he.add(x, self._he.rotate(x, SWAP))


def _side_by_side[C](vectors: Sequence[list[C]]) -> list[tuple[C, ...]]:
    blocks = max(map(len, vectors))
    return list(zip(*(v * blocks if len(v) == 1 else v for v in vectors), strict=True))
