"""What a protocol must say for the BFV engine to run it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from data.ratings import Indices, Row
from protocols.descriptor import Declaration
from protocols.he.bfv.layout import Layout
from protocols.he.bfv.vectors import Product, Vectors


class Placement(Enum):
    """How the Client lays an input out in slots."""

    SPREAD = auto()
    """The long vectors of the declared form, end to end, ready to be multiplied by `A`."""
    LEADS = auto()
    """A long vector with zero in every spare slot, so that multiplying by it clears them."""
    SCALAR = auto()
    """One number, in every slot of one ciphertext."""


class Circuit(ABC):
    """The encrypted computation for one declaration. It knows nothing of the weights."""

    inputs: ClassVar[Mapping[str, Placement]]
    stages: Sequence[str]
    """The points at which primes may be dropped, the costliest first."""
    later: Circuit | None = None
    """The circuit of every round but the first. It has the same stages, and no more inputs."""
    two_layers: ClassVar[bool] = False
    """Whether it is `(x A) Q^T + item_bias` and no more, and so can have items in coefficients."""

    def __init__(self, declared: Declaration, vectors: int = 1) -> None:
        """`vectors` is how many long vectors the Client multiplies by `A`."""
        self.declared, self.vectors = declared, vectors

    @property
    @abstractmethod
    def denominator(self) -> int: ...

    @property
    @abstractmethod
    def bound(self) -> int:
        """No output is larger than this in size, for any valid input and model."""

    @abstractmethod
    def encode(self, row: Row, t: int) -> Mapping[str, Indices]:
        """The Client's inputs modulo `t`."""

    @abstractmethod
    def evaluate[C](self, he: Vectors[C], inputs: Mapping[str, list[C]]) -> list[C]:
        """The output as a long vector."""

    def in_round(self, round: int) -> Circuit:
        return self.later if round and self.later else self

    @property
    def of_each_round(self) -> list[Circuit]:
        return [self, self.later] if self.later else [self]

    def offset(self, row: Row) -> int:
        """A term of every output that the Client knows, and so adds herself."""
        return 0

    @property
    def plaintext_space(self) -> int:
        """Room for any output, and so much more that a garbled reply stays within the bound with
        a chance of at most 2^-40."""
        bound = max(circuit.bound for circuit in self.of_each_round)
        return (2 * bound + 1) * math.ceil(2 ** (20 + 40 / self.declared.items)) >> 20

    def height(self, product: Product) -> int:
        """How many long vectors the product's matrix has rows for."""
        return self.vectors if product.matrix == "A" else 1

    def layout(self, degree: int) -> Layout:
        return Layout.of(degree, self.declared.items, self.declared.dim)

    def input_blocks(self, layout: Layout) -> dict[str, int]:
        """How many ciphertexts each input takes in each lane."""
        blocks = {
            Placement.SPREAD: self.vectors * layout.blocks,
            Placement.LEADS: layout.blocks,
            Placement.SCALAR: 1,
        }
        return {name: blocks[placement] for name, placement in self.inputs.items()}

    def slots(self, layout: Layout, values: Mapping[str, Indices]) -> list[Indices]:
        """The plaintext of each ciphertext of one lane, from its encoded inputs."""
        blocks: list[Indices] = []
        for name, placement in self.inputs.items():
            if placement is Placement.SCALAR:
                blocks.append(np.full(layout.degree, values[name].item()))
            else:
                place = layout.at_sources if placement is Placement.SPREAD else layout.at_leads
                for vector in values[name].reshape(-1, layout.items):
                    blocks += [place(vector, block) for block in range(layout.blocks)]
        return blocks
