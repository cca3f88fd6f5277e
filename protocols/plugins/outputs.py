"""A plug-in's output: a prediction for each item, or the indices of the best k."""

from collections.abc import Sequence

import numpy as np

from data.ratings import Floats


class WrongOutput(ValueError):
    """Its text follows the word "returned"."""


def checked(value: object, items: int, top_k: int | None = None) -> Floats:
    """`value` as an array, if it is an output for so many items."""
    try:
        array = np.asarray(value)
        numbers = array.astype(np.float64) if array.dtype.kind in "iufO" else None
    except TypeError, ValueError, OverflowError:
        numbers = None
    length = min(top_k or items, items)
    if numbers is None or value is None:
        fault = "None" if value is None else f"a {type(value).__name__} that does not hold numbers"
    elif numbers.shape != (length,):
        fault = f"the shape {numbers.shape}"
    elif not np.isfinite(numbers).all():
        fault = f"NaN or infinity at index {np.flatnonzero(~np.isfinite(numbers))[0]}"
    elif top_k and len(odd := np.setdiff1d(numbers, np.arange(items))):
        fault = f"{odd[0]:g}, which is no item's index"
    elif top_k and len(np.unique(numbers)) < length:
        fault = "an index twice"
    else:
        return numbers
    if top_k:
        raise WrongOutput(f"{fault}. It must return {length:,} indices from 0 to {items - 1:,}")
    raise WrongOutput(f"{fault}. It must return one number for each of the {items:,} items")


def best(scores: Floats, top_k: int) -> list[int]:
    return [int(index) for index in np.argsort(-scores, kind="stable")[:top_k]]


def misplaced(listed: Sequence[int], scores: Floats, tolerance: float) -> list[int]:
    """The places whose item scores over `tolerance` less than one that is not listed before it."""
    left, places = scores.astype(np.float64), []
    for place, item in enumerate(listed):
        if left.max() - left[item] > tolerance:
            places.append(place)
        left[item] = -np.inf
    return places


def as_ranks(listed: Sequence[int], items: int) -> Floats:
    """Scores from k for the best item down to 1, and 0 for every item that is not listed."""
    scores = np.zeros(items)
    scores[list(listed)] = np.arange(len(listed), 0, -1)
    return scores
