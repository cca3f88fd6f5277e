"""`stable_steps.retrain` in integers: the ideal function of `retrain`.

Nothing is rounded between steps. Each one makes every scale `growth` times finer.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from data.ratings import Row
from protocols.descriptor import Declaration
from protocols.integers import IntegerModel
from protocols.models.cryptorec.one_step_integers import STEP_BITS, first_error_bound
from protocols.models.cryptorec.steps import step_size
from protocols.models.linear import fixed_point
from protocols.models.linear.fixed_point import quantise_row, times
from protocols.models.linear.model import denominator
from protocols.models.linear.rounds import GAIN


@dataclass(frozen=True)
class StepSizes:
    """Rounded down, since a shorter step is at least as stable."""

    w: int
    """`eta |r|^2`, in units of `2 ** -STEP_BITS`."""
    eta: int
    """In units of `1 / growth`."""

    @classmethod
    def of(cls, row: Row, declared: Declaration) -> Self:
        eta = Fraction(step_size(row, declared))
        w = eta * Fraction(float(row.values @ row.values))
        return cls(math.floor(w * 2**STEP_BITS), math.floor(eta * growth(declared)))


def growth(declared: Declaration) -> int:
    """A step multiplies by `w`, by `Q` and by `Q^T`."""
    return 1 << STEP_BITS + 2 * declared.weight_bits


def stepped_denominator(declared: Declaration, steps: int) -> int:
    return denominator(declared) * math.prod([growth(declared)] * steps)


def retrain(model: IntegerModel, row: Row, declared: Declaration, steps: int) -> list[int]:
    ratings, sizes, G = quantise_row(row, declared), StepSizes.of(row, declared), growth(declared)
    phi, y = ratings.phi.tolist(), times(model.A.T, ratings.r.tolist())
    r = [rating << 2 * declared.weight_bits for rating in ratings.r.tolist()]
    c = [ratings.mean + bias for bias in model.item_bias.tolist()]
    for _ in range(steps):
        e = [(c[i] + z_i - r[i]) * phi[i] for i, z_i in enumerate(times(model.Q, y))]
        y = [G * y_j - sizes.w * x_j for y_j, x_j in zip(y, times(model.Q.T, e), strict=True)]
        total = sum(e)
        c = [G * c_i - sizes.eta * (e_i + total) for c_i, e_i in zip(c, e, strict=True)]
        r = [G * rating for rating in r]
    return [c_i + z_i for c_i, z_i in zip(c, times(model.Q, y), strict=True)]


def bound(declared: Declaration, steps: int) -> int:
    """No output of `retrain`, output noise included, is larger than this in size.

    The errors never grow, and a step moves any prediction by at most `GAIN` times their length.
    """
    pretrained = Fraction(fixed_point.prediction_bound(declared), denominator(declared))
    moved = steps * GAIN * first_error_bound(declared) * (1 + 1e-9)
    return math.ceil(pretrained + moved) * stepped_denominator(declared, steps)
