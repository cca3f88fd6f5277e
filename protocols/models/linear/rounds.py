"""The stable re-training steps, taken by the Client, with one product from the Server for each.

From her pre-trained predictions `p`, a step is

    e = (p - r) * phi
    p = p - w (e Q) Q^T - eta (e + sum(e))

with `eta = GAIN / (|r|^2 + n + 1)` for her n ratings, and `w = eta |r|^2 / 4^q` where `2^q` bounds
the norm of `Q`. That multiplies her errors by `I - H`, and the eigenvalues of
`H = w Q_S Q_S^T + eta (I + 1 1^T)` lie in (0, GAIN]. With q = 0 these are the steps of `retrain`.

Her arithmetic is on whole vectors of doubles, so that its time does not follow her ratings.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from data.ratings import Floats, Indices, Row
from protocols.descriptor import Declaration
from protocols.integers import IntegerModel
from protocols.models.linear import fixed_point
from protocols.models.linear.model import LinearModel, denominator

Integers = Sequence[int] | Floats

GAIN = 1.9
"""Anything below 2 is stable. The margin lets the stiffest direction settle too."""
SERVED_NORM = 0.97
"""Of `Q`, over its declared bound: just under it, with room for rounding."""
ERROR_LENGTH = 2000
"""Of the integers that she sends. With q = 0 their product just fits the two smallest lanes."""

_MOST_LOST_BITS = 2
_LEAST_LENGTH = 2.0**-40


def rescaled[L: LinearModel](model: L) -> L:
    """The same predictions, from a `Q` whose bound is tight: a loose one would shorten each step.

    The bound is 1, unless so small a `Q` would lose more than about two bits in rounding.
    """
    Q = np.asarray(model.Q, np.float64)
    norm = float(np.sqrt(np.linalg.eigvalsh(Q.T @ Q)[-1])) or SERVED_NORM
    factor = norm / SERVED_NORM / 2 ** max(0, round(math.log2(norm)) - _MOST_LOST_BITS)
    return replace(model, A=model.A * factor, Q=model.Q / factor)


def step_sizes(r: Floats, phi: Floats, declared: Declaration) -> tuple[Floats, Floats]:
    """`w` and `eta`, for one user or for each row of a block."""
    squares = np.sum(r * r, axis=-1, keepdims=True)
    eta = GAIN / (squares + np.sum(phi, axis=-1, keepdims=True) + 1)
    return eta * squares / 4.0**declared.bounds.q, eta


def retrain(
    p: Floats, Q: Floats, r: Floats, phi: Floats, declared: Declaration, steps: int
) -> Floats:
    """In floating point, from the pre-trained predictions of one user or of a block."""
    w, eta = step_sizes(r, phi, declared)
    for _ in range(steps):
        e = (p - r) * phi
        p = p - w * (e @ Q @ Q.T) - eta * (e + e.sum(axis=-1, keepdims=True))
    return p


def product_bound(declared: Declaration) -> int:
    """No entry of `(e Q) Q^T` is larger than this in size, for the integers that she sends."""
    return math.ceil(ERROR_LENGTH * 4.0 ** (declared.bounds.q + declared.weight_bits))


class Steps:
    """The Client's part: from each round's result to the errors that she sends in the next."""

    def __init__(self, row: Row, declared: Declaration, pretrained: Integers) -> None:
        self._declared, (self._r, self._phi) = declared, row.dense(declared.items)
        self._w, self._eta = step_sizes(self._r, self._phi, declared)
        self.stars: Floats = np.array(pretrained, np.float64) / denominator(declared)
        """Her predictions so far."""

    def errors(self) -> Indices:
        """Scaled to `ERROR_LENGTH`, less what rounding could add."""
        e = self._errors()
        return np.rint(e * self._scale(e)).astype(np.int64)

    def step(self, product: Integers) -> None:
        """`product` is the Server's answer to `errors`."""
        e = self._errors()
        w = self._w / self._scale(e) / 4.0**self._declared.weight_bits
        self.stars = self.stars - w * np.array(product, np.float64) - self._eta * (e + np.sum(e))

    def predictions(self) -> list[int]:
        """At the scale of `pretrained`'s."""
        return [round(value) for value in (self.stars * denominator(self._declared)).tolist()]

    def _errors(self) -> Floats:
        e: Floats = (self.stars - self._r) * self._phi
        return e

    def _scale(self, e: Floats) -> float:
        room = ERROR_LENGTH - math.sqrt(len(e)) / 2 - 1
        return room / (math.sqrt(float(np.sum(e * e))) + _LEAST_LENGTH)


def ideal(model: IntegerModel, row: Row, declared: Declaration, steps: int) -> list[int]:
    """Each round's result in turn, and last the predictions that she makes of them."""
    output = fixed_point.predict(model, fixed_point.quantise_row(row, declared))
    hers = Steps(row, declared, output)
    for _ in range(steps):
        features = fixed_point.times(model.Q.T, hers.errors().tolist())
        hers.step(product := fixed_point.times(model.Q, features))
        output += product
    return output + hers.predictions()
