"""Equation 1 in integers, as one fraction for each item.

With `R = rating_steps` and `W = 2 ** weight_bits`, similarities and denominators are scaled by
`W`, ratings and means by `R W`, and so numerators by `R W^2`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from data.errors import InputError
from data.ratings import Indices, Row
from protocols.descriptor import NO_BOUND, Bounds, Declaration
from protocols.integers import Weights
from protocols.models.knn.model import MAX_DAMPING, KnnModel
from protocols.models.linear.fixed_point import quantise_row
from protocols.models.linear.model import WEIGHT_BITS, rating_steps, top_rating

_NO_LEARNING_RATE = 1.0
"""A declaration must hold one, and nothing here reads it."""


@dataclass(frozen=True, eq=False)
class IntegerKnn:
    means: Indices
    neighbours: NDArray[np.int32]
    similarities: Weights
    damping: int


def unit(declared: Declaration) -> int:
    """One star, as ratings and means are scaled."""
    return declared.rating_steps << declared.weight_bits


def declare(model: KnnModel) -> Declaration:
    """No similarity exceeds 1, so nothing need be said of the weights but k."""
    steps = rating_steps(model.catalogue.scale)
    silent = Bounds(*[NO_BOUND] * 5)
    try:
        return Declaration(
            model.catalogue, model.dim, silent, steps, WEIGHT_BITS, _NO_LEARNING_RATE
        )
    except ValueError as error:
        raise InputError(f"This model cannot be served: {error}.") from None


def quantise(model: KnnModel, declared: Declaration) -> IntegerKnn:
    """Round the model, which must be one that `output_bound` covers."""
    W, top = 1 << declared.weight_bits, top_rating(declared)
    requirements = {
        "it does not have the declared shape": (
            model.similarities.shape == (declared.items, declared.dim)
        ),
        "a similarity is not a number from -1 to 1": (np.abs(model.similarities) <= 1).all(),
        "an item's mean is off the rating scale": (
            np.abs(np.rint(model.item_means * unit(declared))) <= round(top * unit(declared))
        ).all(),
        f"its damping is not above 0 and at most {MAX_DAMPING}": 0 < model.damping <= MAX_DAMPING,
        "the declared precision is too fine": W < 2**15 and output_bound(declared) < 2**63,
    }
    for failure, met in requirements.items():
        if not met:
            raise InputError(f"This model cannot be served: {failure}.")
    return IntegerKnn(
        np.rint(model.item_means * unit(declared)).astype(np.int64),
        model.neighbours,
        np.rint(model.similarities * W).astype(np.int16),
        max(1, round(model.damping * W)),
    )


def scaled_row(row: Row, declared: Declaration) -> tuple[Indices, Indices]:
    """`r`, at the scale of the means, and `phi`."""
    rounded = quantise_row(row, declared)
    return rounded.r << declared.weight_bits, rounded.phi


def fractions(model: IntegerKnn, r: Indices, phi: Indices) -> list[int]:
    """Every item's numerator, then every item's denominator. The numerator holds the mean."""
    s, j, u = model.similarities, model.neighbours, r - model.means * phi
    denominators = model.damping + (np.abs(s) * phi[j]).sum(axis=1)
    numerators = model.means * denominators + (s * u[j]).sum(axis=1)
    return [*numerators.tolist(), *denominators.tolist()]


def output_bound(declared: Declaration) -> int:
    """No output of `fractions` is larger than this in size.

    A prediction is a mean plus at most the distance between a rating and a mean.
    """
    denominator = (declared.dim + MAX_DAMPING) << declared.weight_bits
    return denominator * max(1, 3 * round(top_rating(declared) * unit(declared)))
