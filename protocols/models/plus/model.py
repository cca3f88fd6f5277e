"""`cryptorec-plus`: Algorithm 2 on vectors that the Client normalises before she encrypts them.

From her n ratings alone she computes three m-vectors, which are zero where she rated nothing:

    x = [(r - mean(r)) / sqrt(n + 20),   u / sqrt(n + 20),   4 u / (n + 5)]

`u` is a quarter of the rating scale's span, so that the weights have no unit. The Server's work is
still linear: `mean(r) + item_bias + (x A) Q^T`, where `A` has a row for each entry of `x`.
"""

from dataclasses import dataclass

import numpy as np

from data.ratings import Floats, Indices, Ratings, Row
from protocols.models.linear.model import LinearModel, row_products, weighted_rows
from protocols.models.linear.normalised import Normalised, inputs, mean

DIM = 128
_STEP_DAMPING = 100


@dataclass(frozen=True, eq=False)
class PlusModel(LinearModel):
    """`A` is 3m x d, and `eta` is the size of the step in `features`."""

    form = Normalised()


def step_size(eta: float, n: int) -> float:
    """A gradient sums over her ratings, so a fixed step would overshoot if she has many."""
    return eta * _STEP_DAMPING / (n + _STEP_DAMPING)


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
