"""One step of re-training in the clear: the tau users' step, then the Client's (Algorithm 3).

Biases take the step too, though without their lambda term: `item_bias` does not keep the learned
`b_i*` apart from the fixed `b_i`.

With `phi` the Client's 0/1 mask and `c = mean(r) + item_bias`, her step is

    y   = r A
    e   = (c + y Q^T - r) * phi
    p   = (1 - eta lam) y - eta |r|^2 (e Q)
    out = c - eta e - eta sum(e) + (1 - eta lam phi) * (p Q^T) - eta e (p . y)
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from weakref import WeakKeyDictionary

import numpy as np

from data.ratings import Floats, Row
from protocols.models.cryptorec.model import Model
from protocols.models.linear.model import Matrix, row_products, weighted_rows

_CHUNK = 2048
"""Rows stepped at a time, so that a matrix never exists whole in double precision."""


def retrain_once(model: Model, row: Row) -> Floats:
    """Every item's prediction after one step on the Client's ratings.

    Both gradients have rank one, so the stepped `A` and `Q` never have to exist.
    """
    model = step_peers(model)
    A, Q, eta, lam = model.A, model.Q, model.eta, model.lam
    r, phi = row.dense(len(A))
    c = row.values.mean() + model.item_bias

    y = weighted_rows(r, A)
    e = (c + row_products(Q, y) - r) * phi
    p = (1 - eta * lam) * y - eta * (r @ r) * weighted_rows(e, Q)
    interaction = (1 - eta * lam * phi) * row_products(Q, p) - eta * e * (p @ y)
    predictions: Floats = c - eta * e - eta * e.sum() + interaction
    return predictions


def step_peers(model: Model) -> Model:
    """Fold in one step along the sum of the tau users' gradients. The result has no peers.

    Their own `b_u*` would move too, but no Client's prediction depends on those.
    """
    if model.peers is None:
        return model
    ratings, eta, lam = model.peers.ratings, model.eta, model.lam
    tau, m = len(ratings.user_ids), len(model.A)
    R, Phi = np.zeros((2, tau, m))
    R[ratings.users, ratings.items], Phi[ratings.users, ratings.items] = ratings.values, 1.0
    user_terms = R.sum(axis=1) / ratings.counts.clip(1) + model.peers.user_bias

    Y = weighted_rows(R, model.A)
    E = (user_terms[:, None] + model.item_bias + row_products(model.Q, Y) - R) * Phi
    X = weighted_rows(E, model.Q)
    return replace(
        model,
        A=_stepped(model.A, np.full(m, 1 - eta * lam * tau), R, eta * X),
        Q=_stepped(model.Q, 1 - eta * lam * Phi.sum(axis=0), E, eta * Y),
        item_bias=model.item_bias - eta * E.sum(axis=0),
        peers=None,
    )


def once_for_each_model(derive: Callable[[Model], Model]) -> Callable[[Model], Model]:
    """Keep each result for as long as its model lives: declaring and serving both ask for it."""
    derived: WeakKeyDictionary[Model, Model] = WeakKeyDictionary()

    @wraps(derive)
    def cached(model: Model) -> Model:
        result = derived.get(model) or derive(model)
        # An entry that held its own key would never go.
        if result is not model:
            derived[model] = result
        return result

    return cached


served = once_for_each_model(step_peers)
"""The step of the tau users is in the clear, and is taken ahead of any query."""


def _stepped(matrix: Matrix, decay: Floats, left: Floats, right: Floats) -> Matrix:
    """`diag(decay) matrix - left^T right`, in the precision of `matrix`."""
    stepped = np.empty_like(matrix)
    for i in range(0, len(matrix), _CHUNK):
        rows = slice(i, i + _CHUNK)
        stepped[rows] = decay[rows, None] * matrix[rows] - left[:, rows].T @ right
    return stepped
