"""A model whose predictions are linear in a vector `x` that the Client makes from her ratings."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from data.mapped import pieces
from data.ratings import Catalogue, Floats, Indices, Row, Scale
from protocols.descriptor import Declaration
from protocols.models.kind import AnyModel

WEIGHT_BITS, _MOST_WEIGHT_BITS = 10, 20
NO_STEP = 1.0
"""The `eta` of a model that takes no re-training step. A declaration must hold one."""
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

    def inputs(self, row: Row, catalogue: Catalogue) -> tuple[Indices, Floats]:
        """The entries of `x` that belong to rated items: where they are, and their values."""
        return row.items, row.values

    def offset(self, row: Row) -> float:
        """What she adds to every prediction."""
        return float(row.values.mean())

    def largest_offset(self, declared: Declaration) -> float:
        return top_rating(declared)

    def rating_steps(self, scale: Scale) -> int:
        return rating_steps(scale)

    def longest_input(self, declared: Declaration) -> float:
        """The largest length of a rounded `x`, in stars."""
        return top_rating(declared) * math.sqrt(declared.items)

    def mean(self, row: Row, x: Indices, declared: Declaration) -> int:
        """Her `offset` at the scale of the output. `x` is rounded."""
        return round(Fraction(int(x.sum()) << 2 * declared.weight_bits, len(row)))


class RankingForm(Form):
    """For a model whose scores only rank the items, so that there is no mean to add."""

    def offset(self, row: Row) -> float:
        return 0.0

    def largest_offset(self, declared: Declaration) -> float:
        return 0.0

    def mean(self, row: Row, x: Indices, declared: Declaration) -> int:
        return 0


@dataclass(frozen=True, eq=False)
class LinearModel(AnyModel):
    """It predicts `offset + item_bias + (x A) Q^T`. `Q` is m x d, and `A` has a row for each entry
    of `x`."""

    form: ClassVar[Form] = Form()

    A: Matrix
    Q: Matrix
    item_bias: Floats
    eta: float
    """The size of a re-training step."""

    @property
    def weight_bits(self) -> int:
        """A weight is rounded to a multiple of `2 ** -weight_bits`."""
        return WEIGHT_BITS

    @property
    def dim(self) -> int:
        return int(self.A.shape[1])


def bits_for(A: Matrix, Q: Matrix, typical_steps: int) -> int:
    """The fixed point in which a typical weight spans so many steps, or up to twice that."""
    if not (used := [sizes for sizes in map(_sizes, (A, Q)) if sizes[1]]):
        return WEIGHT_BITS
    typical, largest = min(typical for typical, _ in used), max(largest for _, largest in used)
    wanted = math.ceil(math.log2(typical_steps / typical))
    return max(0, min(wanted, math.floor(math.log2(2**14 / largest)), _MOST_WEIGHT_BITS))


def peak(matrix: Matrix) -> float:
    """The size of the largest weight."""
    return max(max(float(piece.max()), -float(piece.min())) for piece in pieces(matrix))


def _sizes(matrix: Matrix) -> tuple[float, float]:
    """The root mean square of the weights, and the largest."""
    norm = math.hypot(*(float(np.linalg.norm(piece)) for piece in pieces(matrix)))
    return norm / math.sqrt(matrix.size), peak(matrix)


# Unlike `@`, einsum widens a single-precision matrix piece by piece and never copies it whole.
def weighted_rows(weights: Floats, matrix: Matrix) -> Floats:
    """`weights @ matrix`, in double precision."""
    total: Floats = np.einsum("...i,ij->...j", weights, matrix, dtype=np.float64)
    return total


def row_products(matrix: Matrix, features: Floats) -> Floats:
    """`features @ matrix.T`, in double precision."""
    products: Floats = np.einsum("ij,...j->...i", matrix, features, dtype=np.float64)
    return products
