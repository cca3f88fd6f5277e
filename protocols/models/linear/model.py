"""A model whose predictions are linear in a vector `x` that the Client makes from her ratings."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from data.ratings import Floats, Indices, Row, Scale
from protocols.descriptor import Declaration
from protocols.models.kind import AnyModel

_MOST_LEVELS = 2000


Matrix = NDArray[Any]
"""Floats of single or double precision. Training gives single, which halves the Server's RAM."""


@dataclass(frozen=True, eq=False)
class IntegerRow:
    r: Indices
    """What multiplies `A`: the vectors of the declared form, end to end."""
    phi: Indices
    mean: int


def denominator(declared: Declaration) -> int:
    return declared.rating_steps << 2 * declared.weight_bits


def rating_steps(scale: Scale) -> int:
    """Half stars and the scale's own step are exact, down to about a 2,000th of its range."""
    digits = math.ceil(math.log10(_MOST_LEVELS / max(scale.high - scale.low, scale.step)))
    most: int = 10 ** min(max(digits, 0), 4)
    step = Fraction(scale.step).limit_denominator(max(2, most))
    return math.lcm(2, step.denominator if math.isclose(step, scale.step) else most)


def top_rating(declared: Declaration) -> float:
    """The largest size of a rounded rating, in stars."""
    scale, steps = declared.catalogue.scale, declared.rating_steps
    return math.ceil(max(abs(scale.low), abs(scale.high)) * steps) / steps


class Form:
    """How the Client makes `x`. Here it is her ratings; a kind of model may have its own."""

    name: ClassVar[str | msgspec.UnsetType] = msgspec.UNSET
    """As the descriptor has it."""
    vectors: ClassVar[int] = 1
    """`x` is so many m-vectors, end to end."""

    def inputs(self, row: Row, m: int, scale: Scale) -> tuple[Indices, Floats]:
        """The entries of `x` that belong to rated items: where they are, and their values."""
        return row.items, row.values

    def rating_steps(self, scale: Scale) -> int:
        return rating_steps(scale)

    def longest_input(self, declared: Declaration) -> float:
        """The largest length of a rounded `x`, in stars."""
        return top_rating(declared) * math.sqrt(declared.items)

    def mean(self, row: Row, x: Indices, declared: Declaration) -> int:
        """What she adds to every prediction, at the scale of the output. `x` is rounded."""
        return round(Fraction(int(x.sum()) << 2 * declared.weight_bits, len(row)))


@dataclass(frozen=True, eq=False)
class LinearModel(AnyModel):
    """It predicts `mean + item_bias + (x A) Q^T`. `Q` is m x d, and `A` has a row for each entry
    of `x`."""

    form: ClassVar[Form] = Form()

    A: Matrix
    Q: Matrix
    item_bias: Floats
    eta: float
    """The size of a re-training step."""

    @property
    def dim(self) -> int:
        return int(self.A.shape[1])


# Unlike `@`, einsum widens a single-precision matrix piece by piece and never copies it whole.
def weighted_rows(weights: Floats, matrix: Matrix) -> Floats:
    """`weights @ matrix`, in double precision."""
    total: Floats = np.einsum("...i,ij->...j", weights, matrix, dtype=np.float64)
    return total


def row_products(matrix: Matrix, features: Floats) -> Floats:
    """`features @ matrix.T`, in double precision."""
    products: Floats = np.einsum("ij,...j->...i", matrix, features, dtype=np.float64)
    return products
