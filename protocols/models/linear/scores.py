"""A linear model's predictions for a block of users at once, as users x items."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from data.mapped import pieces, rows_of
from data.ratings import Floats, Ratings
from protocols.integers import Weights
from protocols.models.linear import fixed_point
from protocols.models.linear.model import LinearModel, Matrix, denominator


def inputs(model: LinearModel, users: Ratings) -> tuple[csr_array, Floats]:
    """Each user's `x` as a row, and her offset."""
    rows = [users.row(user) for user in range(len(users.user_ids))]
    at, values = zip(*(model.form.inputs(row, model.catalogue) for row in rows), strict=True)
    entries = np.concatenate(values), np.concatenate(at), np.cumsum([0, *map(len, at)])
    offsets = np.array([model.form.offset(row) for row in rows])
    return csr_array(entries, shape=(len(rows), len(model.A))), offsets


def product(X: csr_array, A: Matrix | Weights, Q: Matrix | Weights) -> Floats:
    """`X A Q^T` in doubles, with no copy of either matrix."""
    used = np.unique(X.indices)
    features = X[:, used] @ rows_of(A, used).astype(np.float64)
    return np.hstack([features @ piece.astype(np.float64, copy=False).T for piece in pieces(Q)])


def in_floats(model: LinearModel, users: Ratings) -> Floats:
    X, offsets = inputs(model, users)
    block: Floats = offsets[:, None] + model.item_bias + product(X, model.A, model.Q)
    return block


def rounded(model: LinearModel) -> Callable[[Ratings], Floats]:
    """Inputs and weights are rounded as `pretrained` rounds them, and summed in doubles."""
    declared = fixed_point.declare_linear(model)
    theta = fixed_point.quantise(model, declared)

    def block(users: Ratings) -> Floats:
        X, offsets = inputs(model, users)
        X.data = np.rint(X.data * declared.rating_steps)
        integers = theta.item_bias + product(X, theta.A, theta.Q)
        return np.asarray(offsets[:, None] + integers / denominator(declared))

    return block


def in_fixed_point(model: LinearModel, users: Ratings) -> Floats:
    return rounded(model)(users)
