"""The re-training step of `cryptorec-plus` in integers. Without it, `fixed_point` serves as it is.

`R` and `W` are as there. The Client rounds her step size `w` to a multiple of `1 / V`, and so
predictions have the scale `V R W^4`.
"""

import math

import numpy as np

from data.ratings import Floats, Indices, Ratings, Row
from protocols.descriptor import Declaration
from protocols.integers import IntegerModel
from protocols.models.linear import fixed_point, normalised
from protocols.models.linear.fixed_point import quantise_row, times
from protocols.models.linear.model import denominator
from protocols.models.plus import model as plus

_STEP_BITS = 8
"""Of the largest step, which a Client with one rating takes."""


def step_scale(declared: Declaration) -> int:
    """`V W^2`: how much finer the output is than that of `fixed_point.predict`."""
    return _v(declared) << 2 * declared.weight_bits


def step_size(row: Row, declared: Declaration) -> int:
    return round(plus.step_size(declared.eta, len(row)) * _v(declared))


def gaps(row: Row, declared: Declaration) -> Indices:
    """`mean(r) - r` on her rated items and zero elsewhere, at scale `R`."""
    dense = np.zeros(declared.items, np.int64)
    dense[row.items] = np.rint((normalised.mean(row) - row.values) * declared.rating_steps)
    return dense


def retrain_once(model: IntegerModel, row: Row, declared: Declaration) -> list[int]:
    """`mean(r) + item_bias + (y - w e Q) Q^T`, exactly."""
    rounded, K = quantise_row(row, declared), step_scale(declared)
    Q, w, bias = model.Q[row.items], step_size(row, declared), model.item_bias.tolist()
    y, gap = times(model.A.T, rounded.r.tolist()), gaps(row, declared).tolist()
    e = [
        (gap[i] << 2 * declared.weight_bits) + bias[i] + z_i
        for i, z_i in zip(row.items.tolist(), times(Q, y), strict=True)
    ]
    p = [K * y_j - w * x_j for y_j, x_j in zip(y, times(Q.T, e), strict=True)]
    return [K * (rounded.mean + b) + pq for b, pq in zip(bias, times(model.Q, p), strict=True)]


def retraining_bound(declared: Declaration) -> int:
    """No output of `retrain_once`, output noise included, is larger than this in size."""
    bounds, scale = declared.bounds, declared.catalogue.scale
    # For each rated item: half of the span, a bias, and their rounding.
    each = (scale.high - scale.low) / 2 + 2.0**bounds.bias + 1 / declared.rating_steps
    e = fixed_point.longest_input(declared) * 2.0**bounds.aq + math.sqrt(declared.items) * each
    w = declared.eta + 1 / _v(declared)
    step = math.ceil(w * e * 4.0**bounds.q * (1 + 1e-9)) * denominator(declared)
    return (fixed_point.prediction_bound(declared) + step) * step_scale(declared)


def scores(model: plus.PlusModel, users: Ratings, *, step: bool = False) -> Floats:
    """The ideal function for a block of users, in stars, as users x items.

    Every input and weight is rounded as the protocols round it. Sums are taken in doubles, so
    they are the protocols' to about 15 digits.
    """
    declared = fixed_point.declare(model)
    theta, W = fixed_point.quantise(model, declared), 2.0**declared.weight_bits
    R, Q = declared.rating_steps, theta.Q / W
    bias = theta.item_bias / (R * W**2)
    P, means = np.empty((len(users.user_ids), model.dim)), np.empty((len(users.user_ids), 1))
    for user, p in enumerate(P):
        row = users.row(user)
        rounded = quantise_row(row, declared)
        at = np.flatnonzero(rounded.r)
        p[:], means[user] = rounded.r[at] / (R * W) @ theta.A[at], rounded.mean / (R * W**2)
        if step:
            e = gaps(row, declared)[row.items] / R + bias[row.items] + Q[row.items] @ p
            p -= step_size(row, declared) / _v(declared) * e @ Q[row.items]
    block: Floats = means + bias + P @ Q.T
    return block


def _v(declared: Declaration) -> int:
    return 1 << _STEP_BITS + 1 - math.frexp(declared.eta)[1]
