"""The named arrays of a model's file, and the checks that each must pass as it is read."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.ratings import Catalogue, Scale

TEXT, FLOATS, INTEGERS, FLAG = "U", "f", "iu", "b"

Arrays = Mapping[str, NDArray[Any]]


class Damage(Exception):
    """What is wrong inside a file that could be opened."""


def of_catalogue(catalogue: Catalogue) -> dict[str, Any]:
    return {
        "item_ids": np.array(catalogue.item_ids, np.str_),
        "titles": np.array(catalogue.titles, np.str_),
        "scale": np.array([catalogue.scale.low, catalogue.scale.high, catalogue.scale.step], float),
        **({} if catalogue.feedback == "ratings" else {"feedback": catalogue.feedback}),
    }


def to_catalogue(arrays: Arrays) -> Catalogue:
    item_ids = tuple(field(arrays, "item_ids", TEXT, None).tolist())
    m = len(item_ids)
    require(len(set(item_ids)) == m, "`item_ids` repeats an id")
    low, high, step = field(arrays, "scale", FLOATS, 3).tolist()
    require(low <= high and step > 0, "`scale` is not a lowest rating, a highest and a step")
    titles = tuple(field(arrays, "titles", TEXT, m).tolist())
    if "feedback" not in arrays:
        return Catalogue(item_ids, titles, Scale(low, high, step))
    feedback = field(arrays, "feedback", TEXT).item()
    require(feedback in ("counts", "clicks"), "`feedback` is neither counts nor clicks")
    return Catalogue(item_ids, titles, Scale(low, high, step), feedback)


def field(arrays: Arrays, name: str, kinds: str, *shape: int | None) -> NDArray[Any]:
    """The named array, of one of these NumPy kinds and this shape (`None` is any length)."""
    require(name in arrays, f"`{name}` is missing")
    array = arrays[name]
    require(array.dtype.kind in kinds, f"`{name}` has the wrong type, {array.dtype.name}")
    fits = array.ndim == len(shape) and all(
        wanted in (None, actual) for wanted, actual in zip(shape, array.shape, strict=True)
    )
    require(fits, f"`{name}` has the wrong shape, {array.shape}")
    if kinds == FLOATS:
        require(array.itemsize in (4, 8), f"`{name}` is neither single nor double precision")
        require(np.isfinite(array).all(), f"`{name}` holds a value that is not finite")
    return array


def require(condition: bool | np.bool_, damage: str) -> None:
    if not condition:
        raise Damage(damage)
