"""A linear model's predictions for a block of users at once, as users x items."""

import numpy as np
from scipy.sparse import csr_array

from data.ratings import Floats, Ratings
from protocols.models.linear import fixed_point
from protocols.models.linear.model import LinearModel, denominator


def inputs(model: LinearModel, users: Ratings) -> tuple[csr_array, Floats]:
    """Each user's `x` as a row, and her offset."""
    rows = [users.row(user) for user in range(len(users.user_ids))]
    at, values = zip(*(model.form.inputs(row, model.catalogue) for row in rows), strict=True)
    entries = np.concatenate(values), np.concatenate(at), np.cumsum([0, *map(len, at)])
    offsets = np.array([model.form.offset(row) for row in rows])
    return csr_array(entries, shape=(len(rows), len(model.A))), offsets


def in_floats(model: LinearModel, users: Ratings) -> Floats:
    X, offsets = inputs(model, users)
    block: Floats = offsets[:, None] + model.item_bias + X @ model.A @ model.Q.T
    return block


def in_fixed_point(model: LinearModel, users: Ratings) -> Floats:
    """Inputs and weights are rounded as `pretrained` rounds them, and summed in doubles."""
    declared, (X, offsets) = fixed_point.declare_linear(model), inputs(model, users)
    theta = fixed_point.quantise(model, declared)
    X.data = np.rint(X.data * declared.rating_steps)
    integers = theta.item_bias + X @ theta.A @ theta.Q.T.astype(np.float64)
    block: Floats = offsets[:, None] + integers / denominator(declared)
    return block
