"""What the low bits of one exact `retrain-once` answer hold.

Let the Client rate only item `j`, and let `e` be the model's error on it. With `G = Q Q^T` and
the scales of `fixed_point_retraining`, the integer for any other item `i` is

    R^2 W^2 (H V W^2 (c + z)_i  -  H w e G_ji  -  eta H V W^2 e)

The middle term is worth millionths of a star. But the other two are multiples of `V W^2`, so it
stands alone in the low bits, and one answer gives row `j` of `G` as well as the prediction. That
is the matrix which the re-training step runs on.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from data.ratings import Indices, Row
from protocols.descriptor import Declaration
from protocols.models.cryptorec.one_step_integers import Scales
from protocols.models.linear.fixed_point import quantise_row

_STEP = 0.05
"""The largest share of `e` that the re-training step is assumed to take off its own item."""
_PROBES = 48
"""Items on which each candidate for `e` is tried."""


@dataclass(frozen=True, eq=False)
class LowBits:
    error: int
    """`e`, at scale `R W^2`."""
    gram: Indices
    """Row `j` of `G`, at scale `W^2`. Entry `j` is not read, and is 0."""


def read(declared: Declaration, row: Row, answer: Sequence[int]) -> LowBits | None:
    """`row` holds one rating. None if the low bits fit no such reading, as under output noise."""
    k, ratings, item = Scales.of(declared), quantise_row(row, declared), int(row.items[0])
    w, H, modulus, unit = k.w(ratings), k.eta.denominator, k.y_to_p, (k.R * k.W) ** 2
    others = [value for i, value in enumerate(answer) if i != item]
    if not w or not others or modulus > 2**31 or any(value % unit for value in others):
        return None
    others = [value // unit for value in others]

    # Modulo H only the last term is left, which fixes `e` modulo `stride`.
    shift = k.eta.numerator * modulus
    common = math.gcd(shift, H)
    stride = H // common
    residue = -others[0] // common * pow(shift // common, -1, stride) % stride
    # The rated item's own answer is its rating plus nearly all of `e`.
    near = answer[item] // k.c_to_output - ratings.mean
    reach = math.ceil(abs(near) * _STEP) + 2 * stride
    start = near - reach + (residue - near + reach) % stride

    base = np.array([-((value + shift * start) // H) % modulus for value in others])

    def gram(error: int, count: int) -> Indices | None:
        """Solve `w e G = base` modulo `V W^2`, for the first `count` items."""
        products = (base[:count] - shift * (error - start) // H % modulus) % modulus
        twos = math.gcd(w * error, modulus)
        if twos == modulus or (products % twos).any():
            return None
        span = modulus // twos
        solved: Indices = (products // twos * pow(w * error // twos, -1, span) + span // 2) % span
        return solved - span // 2

    def size(error: int) -> float:
        """A wrong `e` scatters the solution over its whole range, and the right one is small."""
        solved = gram(error, _PROBES)
        if solved is None:
            return math.inf
        return float(np.abs(solved).mean()) * math.gcd(w * error, modulus)

    error = min(range(start, near + reach, stride), key=size)
    solved = gram(error, len(others))
    if solved is None or size(error) > modulus / 16:
        return None
    return LowBits(error, np.insert(solved, item, 0))
