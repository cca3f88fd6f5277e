"""The form of `cryptorec-plus` and of imported rating models: three normalised vectors.

`plus/model.py` gives the formula.
"""

import math

import numpy as np

from data.ratings import Catalogue, Floats, Indices, Row, Scale
from protocols.descriptor import Declaration
from protocols.models.linear.model import Form, denominator

VECTORS = 3

_ROOT_DAMPING, _MEAN_DAMPING = 20, 5
_NORMALISED_STEPS = 2**13
"""In one `unit`. With thousands of ratings, her third vector still spans several steps."""
MEAN_GAIN = 4
"""Brings the third vector near the others in size, so that one fixed-point scale serves all."""


class Normalised(Form):
    name, vectors = "normalised", VECTORS

    def inputs(self, row: Row, catalogue: Catalogue) -> tuple[Indices, Floats]:
        return inputs(row, len(catalogue), catalogue.scale)

    def rating_steps(self, scale: Scale) -> int:
        return min(2**16, math.ceil(_NORMALISED_STEPS / unit(scale)))

    def longest_input(self, declared: Declaration) -> float:
        # Rounding moves an entry by half a step. The other half covers the doubles' own error.
        rounding = math.sqrt(VECTORS * declared.items) / declared.rating_steps
        return longest_input(declared.catalogue.scale) + rounding

    def mean(self, row: Row, x: Indices, declared: Declaration) -> int:
        return round(mean(row) * denominator(declared))


def unit(scale: Scale) -> float:
    """One star, on a scale of one to five."""
    return max(scale.high - scale.low, scale.step) / 4


def normalisers(n: Indices | int) -> tuple[Floats, Floats]:
    """The factors of the first two vectors and of the third, for users with n ratings."""
    return 1 / np.sqrt(n + _ROOT_DAMPING), np.divide(MEAN_GAIN, n + _MEAN_DAMPING)


def mean(row: Row) -> float:
    """The same on every machine and in any order, as the ideal function must be."""
    return math.fsum(row.values.tolist()) / len(row)


def inputs(row: Row, m: int, scale: Scale) -> tuple[Indices, Floats]:
    """The entries of `x` that belong to rated items: where they are, and their values."""
    root, share = normalisers(len(row))
    ones = np.full(len(row), unit(scale))
    at = np.concatenate([row.items + k * m for k in range(VECTORS)])
    return at, np.concatenate([(row.values - mean(row)) * root, ones * root, ones * share])


def longest_input(scale: Scale) -> float:
    """No `x` is longer. Ratings spread about their mean by at most half of the span, `2 u`."""
    return unit(scale) * math.sqrt(4 + 1 + MEAN_GAIN**2 / (4 * _MEAN_DAMPING))
