"""The named arrays of a model's file, and the checks that each must pass as it is read."""

import json
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from data.mapped import pieces
from data.ratings import Catalogue, Scale
from data.tables.npz import Archive

TEXT, FLOATS, INTEGERS, FLAG = "U", "f", "iu", "b"

AS_JSON = "_json"
"""Ends the name of a list of texts that is stored as JSON, since an array would pad them."""
_PADDING, _SMALL_BYTES = 8, 1 << 20

Arrays = Mapping[str, NDArray[Any]]


class Damage(Exception):
    """What is wrong inside a file that could be opened."""


def of_catalogue(catalogue: Catalogue) -> dict[str, Any]:
    return {
        **of_texts("item_ids", catalogue.item_ids),
        **of_texts("titles", catalogue.titles),
        "scale": np.array([catalogue.scale.low, catalogue.scale.high, catalogue.scale.step], float),
        **({} if catalogue.feedback == "ratings" else {"feedback": catalogue.feedback}),
    }


def to_catalogue(arrays: Arrays) -> Catalogue:
    item_ids = texts(arrays, "item_ids")
    m = len(item_ids)
    require(len(set(item_ids)) == m, "`item_ids` repeats an id")
    low, high, step = field(arrays, "scale", FLOATS, 3).tolist()
    require(low <= high and step > 0, "`scale` is not a lowest rating, a highest and a step")
    titles = texts(arrays, "titles", m)
    if "feedback" not in arrays:
        return Catalogue(item_ids, titles, Scale(low, high, step))
    feedback = field(arrays, "feedback", TEXT).item()
    require(feedback in ("counts", "clicks"), "`feedback` is neither counts nor clicks")
    return Catalogue(item_ids, titles, Scale(low, high, step), feedback)


def of_texts(name: str, values: tuple[str, ...]) -> dict[str, Any]:
    """NumPy pads every text to the longest, so texts of very uneven length are stored as JSON."""
    padded = len(values) * max(map(len, values), default=0)
    if 4 * padded <= _SMALL_BYTES or padded <= _PADDING * sum(map(len, values)):
        return {name: np.array(values, np.str_)}
    return {name + AS_JSON: np.frombuffer(json.dumps(values).encode(), np.uint8)}


def texts(arrays: Arrays, name: str, length: int | None = None) -> tuple[str, ...]:
    if name + AS_JSON not in arrays:
        return tuple(field(arrays, name, TEXT, length).tolist())
    stored = field(arrays, name + AS_JSON, INTEGERS, None).tobytes()
    try:
        values = msgspec.json.decode(stored, type=tuple[str, ...])
    except msgspec.DecodeError:
        raise Damage(f"`{name}{AS_JSON}` is not a list of texts") from None
    require(length in (None, len(values)), f"`{name}{AS_JSON}` has the wrong length")
    return values


def field(arrays: Arrays, name: str, kinds: str, *shape: int | None) -> NDArray[Any]:
    """The named array, of one of these NumPy kinds and this shape (`None` is any length)."""
    require(name in arrays, f"`{name}` is missing")
    # An array of the wrong size is refused before it is unpacked.
    found, dtype = (
        arrays.header(name)
        if isinstance(arrays, Archive)
        else (arrays[name].shape, arrays[name].dtype)
    )
    require(dtype.kind in kinds, f"`{name}` has the wrong type, {dtype.name}")
    fits = len(found) == len(shape) and all(
        wanted in (None, actual) for wanted, actual in zip(shape, found, strict=True)
    )
    require(fits, f"`{name}` has the wrong shape, {found}")
    array = arrays[name]
    if kinds == FLOATS:
        require(array.itemsize in (4, 8), f"`{name}` is neither single nor double precision")
        finite = all(np.isfinite(piece).all() for piece in pieces(np.atleast_1d(array)))
        require(finite, f"`{name}` holds a value that is not finite")
    return array


def require(condition: bool | np.bool_, damage: str) -> None:
    if not condition:
        raise Damage(damage)
