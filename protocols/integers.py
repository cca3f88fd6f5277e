"""A linear model's weights in fixed point: all that an encryption scheme sees of a model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from data.ratings import Indices

Weights = NDArray[np.int16]


@dataclass(frozen=True, eq=False)
class IntegerModel:
    A: Weights
    Q: Weights
    item_bias: Indices
