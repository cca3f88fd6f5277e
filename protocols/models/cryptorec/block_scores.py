"""What `pretrained` and `retrain-once` compute, for many Clients at once, as users x items.

The fixed-point forms round every weight and input as the protocols do. Their sums are taken in
doubles, so they equal the ideal functions to about 15 digits.
"""

import numpy as np
from scipy.sparse import csr_array

from data.ratings import Floats, Ratings
from protocols.models.cryptorec.model import Model
from protocols.models.cryptorec.one_step import step_peers
from protocols.models.cryptorec.one_step_integers import STEP_BITS, Scales
from protocols.models.linear import fixed_point
from protocols.models.linear.model import denominator


def in_floats(model: Model, users: Ratings, *, step: bool = False) -> Floats:
    model = step_peers(model) if step else model
    means = np.bincount(users.users, users.values) / users.counts
    if not step:
        return _scores(model, users, users.values, means)
    w = model.eta * np.bincount(users.users, users.values**2).astype(np.float64)
    return _scores(model, users, users.values, means, w)


def in_fixed_point(model: Model, users: Ratings, *, step: bool = False) -> Floats:
    model = step_peers(model) if step else model
    declared = fixed_point.declare(model)
    theta, k = fixed_point.quantise(model, declared), Scales.of(declared)
    unit = denominator(declared)
    rounded = Model(
        model.catalogue, theta.A / k.W, theta.Q / k.W, theta.item_bias / unit, float(k.eta), lam=0
    )
    values, means, w = [], [], []
    for row in map(users.row, range(len(users.user_ids))):
        integers = fixed_point.quantise_row(row, declared)
        values.append(integers.r[row.items] / k.R)
        means.append(integers.mean / unit)
        w.append(k.w(integers) / 2**STEP_BITS if step else 0)
    return _scores(
        rounded, users, np.concatenate(values), np.array(means), np.array(w) if step else None
    )


def _scores(
    model: Model, users: Ratings, values: Floats, means: Floats, w: Floats | None = None
) -> Floats:
    """Algorithm 2 or, given each Client's `w = eta |r|^2`, `retraining.retrain_once`."""

    def sparse(entries: Floats) -> csr_array:
        return csr_array((entries, users.items, users.starts), (len(means), len(Q)))

    Q, eta, rated = np.asarray(model.Q, np.float64), model.eta, (users.users, users.items)
    c, Y = means[:, None] + model.item_bias, sparse(values) @ model.A
    out: Floats = Y @ Q.T
    if w is not None:
        e = c[rated] + out[rated] - values
        P = (1 - eta * model.lam) * Y - w[:, None] * (sparse(e) @ Q)
        out = P @ Q.T
        out[rated] -= eta * (model.lam * out[rated] + e * (1 + np.vecdot(P, Y)[users.users]))
        out -= eta * np.bincount(users.users, e)[:, None]
    out += c
    return out
