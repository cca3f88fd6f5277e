"""Adam (Kingma and Ba, 2015) on the rows of an array that a batch touches."""

import math

import numpy as np

from data.ratings import Indices
from protocols.models.linear.model import Matrix

_BETA_1, _BETA_2, _EPSILON = 0.9, 0.999, 1e-8
_CHUNK = 32768
"""Values updated at a time, so that the dozen passes over them stay in the processor's cache."""


class Adam:
    """Updates `weights` in place. Other rows rest, so a step costs only what its batch holds."""

    def __init__(self, weights: Matrix, rate: float) -> None:
        self._weights, self.rate = weights, rate
        self._first, self._second = np.zeros_like(weights), np.zeros_like(weights)
        self._steps = 0

    def step(self, rows: Indices, gradient: Matrix) -> None:
        """Move these distinct rows against their gradient."""
        self._steps += 1
        rate = self.rate * math.sqrt(1 - _BETA_2**self._steps) / (1 - _BETA_1**self._steps)
        size = max(1, _CHUNK // self._weights[0].size)
        for i in range(0, len(rows), size):
            chunk, g = rows[i : i + size], gradient[i : i + size]
            first, second = self._first[chunk], self._second[chunk]
            first *= _BETA_1
            first += (1 - _BETA_1) * g
            second *= _BETA_2
            second += (1 - _BETA_2) * g * g
            self._first[chunk], self._second[chunk] = first, second
            np.sqrt(second, out=second)
            second += _EPSILON
            first *= rate
            first /= second
            self._weights[chunk] -= first
