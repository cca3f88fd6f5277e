"""One re-training step in integers: the ideal function of `retrain-once`.

It is the closed form in `retraining.py`, with every term brought to one common scale. The decay
`eta * lam` is left out: at the paper's settings it is 4e-9, far below one fixed-point step.

The function differs from the float model only by these roundings:

- Weights: a multiple of 2^-10.
- Ratings: a half star, or the scale's step if that is finer, down to about a 2,000th of its range.
- `w`: a multiple of 2^-7, by the Client.
- `eta`: a nearby fraction; the paper's 1/5000 is exact.
- `eta * lambda`: zero; it is 4e-9 at the paper's settings.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from protocols.descriptor import Declaration
from protocols.integers import IntegerModel
from protocols.models.linear.fixed_point import longest_input, times
from protocols.models.linear.model import IntegerRow, top_rating

STEP_BITS = 7
"""The Client rounds `w = eta |r|^2` to a multiple of `2 ** -STEP_BITS`."""


@dataclass(frozen=True)
class Scales:
    """The factors that align the terms: `R` and `W` as in `fixed_point`, `V = 2^STEP_BITS`."""

    eta: Fraction
    """With denominator `H`."""
    R: int
    W: int

    @classmethod
    def of(cls, declared: Declaration) -> Self:
        eta = Fraction(declared.eta).limit_denominator(math.ceil(16 / declared.eta))
        return cls(eta, declared.rating_steps, 1 << declared.weight_bits)

    def w(self, row: IntegerRow) -> int:
        squares: int = sum(rating * rating for rating in row.r.tolist())
        return round(self.eta * Fraction(squares << STEP_BITS, self.R**2))

    @property
    def y_to_p(self) -> int:
        """`y` has scale `R W`, and `p` has `V R W^3`."""
        return self.W**2 << STEP_BITS

    @property
    def one(self) -> int:
        """The scale of `p . y`: `V R^2 W^4`."""
        return self.y_to_p * self.R**2 * self.W**2

    @property
    def pq_to_output(self) -> int:
        return self.eta.denominator * self.R**2 * self.W**2

    @property
    def c_to_output(self) -> int:
        return self.eta.denominator * self.one

    @property
    def output(self) -> int:
        """`H V R^3 W^6`, the scale of `eta e (p . y)`."""
        return self.c_to_output * self.R * self.W**2


def retrain_once(model: IntegerModel, row: IntegerRow, k: Scales) -> list[int]:
    """`c + p Q^T - eta (e (p . y + 1) + sum(e))`, exactly."""
    r, phi, w = row.r.tolist(), row.phi.tolist(), k.w(row)
    c = [row.mean + bias for bias in model.item_bias.tolist()]
    y = times(model.A.T, r)
    z = times(model.Q, y)
    e = [(c[i] + z[i] - r[i] * k.W**2) * phi[i] for i in range(len(r))]
    p = [k.y_to_p * y_j - w * x_j for y_j, x_j in zip(y, times(model.Q.T, e), strict=True)]
    gain = sum(p_j * y_j for p_j, y_j in zip(p, y, strict=True)) + k.one
    shift = k.one * sum(e)
    return [
        k.c_to_output * c_i + k.pq_to_output * pq_i - k.eta.numerator * (e_i * gain + shift)
        for c_i, pq_i, e_i in zip(c, times(model.Q, p), e, strict=True)
    ]


def first_error_bound(declared: Declaration) -> float:
    """In stars, on the length of `e` before any step."""
    z = longest_input(declared) * 2.0**declared.bounds.aq
    # Ratings lie within a range, so they spread about their mean by at most half of it.
    return z + math.sqrt(declared.items) * (_span(declared) / 2 + _largest_bias(declared))


def _span(declared: Declaration) -> float:
    scale = declared.catalogue.scale
    return scale.high - scale.low + 1 / declared.rating_steps


def _largest_bias(declared: Declaration) -> float:
    """With the rounding of the bias and of the mean."""
    return 2.0**declared.bounds.bias + 4.0**-declared.weight_bits


def retraining_bound(declared: Declaration) -> int:
    """No output of `retrain_once`, output noise included, is larger than this in size.

    Each line bounds a quantity in stars, by Cauchy-Schwarz, for the longest possible `r`.
    """
    k, bounds, bias = Scales.of(declared), declared.bounds, _largest_bias(declared)
    top, root_m, eta = top_rating(declared), math.sqrt(declared.items), float(k.eta)
    r = longest_input(declared)
    y, z, z_i = r * 2.0**bounds.a, r * 2.0**bounds.aq, r * 2.0**bounds.column
    e, e_i = first_error_bound(declared), z_i + _span(declared) + bias
    w = eta * r**2 + 2.0**-STEP_BITS
    pq_i = z_i + w * e * 4.0**bounds.q
    gain = y**2 + w * e * z + 1
    stars = top + bias + pq_i + eta * (e_i * gain + root_m * e) + declared.output_noise
    return math.ceil(stars * (1 + 1e-9)) * k.output
