"""`cryptorec-plus`: Algorithm 2 on vectors that the Client normalises before she encrypts them.

From her n ratings alone she computes three m-vectors, which are zero where she rated nothing:

    x = [(r - mean(r)) / sqrt(n + 20),   u / sqrt(n + 20),   4 u / (n + 5)]

`u` is a quarter of the rating scale's span, so that the weights have no unit. The Server's work is
still linear: `mean(r) + item_bias + (x A) Q^T`, where `A` has a row for each entry of `x`.
"""

import math
from dataclasses import dataclass

import numpy as np

from data.ratings import Catalogue, Floats, Indices, Ratings, Row, Scale
from protocols.descriptor import Declaration
from protocols.models.linear.model import (
    Form,
    LinearModel,
    denominator,
    row_products,
    weighted_rows,
)

DIM = 128
VECTORS = 3

_ROOT_DAMPING, _MEAN_DAMPING, _STEP_DAMPING = 20, 5, 100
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


@dataclass(frozen=True, eq=False)
class PlusModel(LinearModel):
    """`A` is 3m x d, and `eta` is the size of the step in `features`."""

    form = Normalised()


def unit(scale: Scale) -> float:
    """One star, on a scale of one to five."""
    return max(scale.high - scale.low, scale.step) / 4


def normalisers(n: Indices | int) -> tuple[Floats, Floats]:
    """The factors of the first two vectors and of the third, for users with n ratings."""
    return 1 / np.sqrt(n + _ROOT_DAMPING), np.divide(MEAN_GAIN, n + _MEAN_DAMPING)


def step_size(eta: float, n: int) -> float:
    """A gradient sums over her ratings, so a fixed step would overshoot if she has many."""
    return eta * _STEP_DAMPING / (n + _STEP_DAMPING)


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


def features(model: PlusModel, row: Row, *, step: bool = False) -> Floats:
    """Her `p = x A`. With `step`, after one gradient step on `p` against her own errors."""
    at, x = inputs(row, len(model.catalogue), model.catalogue.scale)
    p = weighted_rows(x, model.A[at])
    if step:
        Q = model.Q[row.items]
        e = mean(row) + model.item_bias[row.items] + row_products(Q, p) - row.values
        p -= step_size(model.eta, len(row)) * weighted_rows(e, Q)
    return p


def predict(
    model: PlusModel, row: Row, items: Indices | slice = slice(None), *, step: bool = False
) -> Floats:
    """What `pretrained` computes or, with `step`, `retrain-once`."""
    z = row_products(model.Q[items], features(model, row, step=step))
    predictions: Floats = mean(row) + model.item_bias[items] + z
    return predictions


def scores(model: PlusModel, users: Ratings, *, step: bool = False) -> Floats:
    """`predict` for a block of users, as users x items."""
    rows = [users.row(user) for user in range(len(users.user_ids))]
    P = np.array([features(model, row, step=step) for row in rows])
    block: Floats = np.array([[mean(row)] for row in rows]) + model.item_bias + P @ model.Q.T
    return block
