"""The weights of `import`, checked, and with each row beside its item."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from data.errors import InputError
from data.mapped import LARGE_VALUES
from data.ratings import Floats, Indices
from data.tables import cells
from data.tables.binary import as_text
from data.tables.text import excerpt
from data.weights import files, sizes, tables
from data.weights.files import Weights

_MOST_FACTORS = 8192


@dataclass(frozen=True)
class Aligned:
    ids: tuple[str, ...]
    values: Any
    """The factors, or the matrix, which may be sparse."""
    biases: Floats
    notes: list[str]


def read(
    items: Any,
    given: Any,
    flag: str,
    biases: Any,
    check_rows: Callable[[int], None] = lambda _: None,
) -> Aligned:
    """`flag` is --factors or --matrix. Each argument is in memory, or is a file's path."""
    weights, notes = numbers(given, flag, 2), list[str]()
    check_rows(weights.values.shape[0])
    if items is not None:
        ids = _without_header(item_ids(items, notes), weights, notes)
    elif named := [v for v in weights.labels.values() if tables.row_numbers(v) is None]:
        ids = _distinct(item_ids(named[0], notes))
    else:
        raise InputError(f"Give --items, with the id of each row of {flag}.")
    values = _in_order(weights, ids, flag, notes)
    if flag == "--factors":
        values = values.toarray() if scipy.sparse.issparse(values) else values
        values = values if values.size > LARGE_VALUES else values.astype(np.float64)
        if values.shape[1] == len(ids) > 2:
            notes.append("--factors is square. If it scores items by items, give it as --matrix.")
    sizes.check(values, ids, flag, notes)
    bias = np.zeros(len(ids))
    if biases is not None:
        bias = _in_order(numbers(biases, "--biases", 1), ids, "--biases", notes)
    elif weights.biases:
        beside = Weights(numbers(weights.biases[1], "--biases", 1).values, weights.labels)
        bias = _in_order(beside, ids, "--biases", [])
        notes.append(f"Took {weights.biases[0]} for the items' biases.")
    sizes.check(bias, ids, "--biases", notes)
    if biases is not None:
        notes = [note for note in notes if "give --biases" not in note]
    return Aligned(ids, values, bias.astype(np.float64), notes)


def numbers(given: Any, flag: str, dimensions: int) -> Weights:
    """A finite array of floats, or a sparse matrix of them. `flag` names it in messages."""
    if isinstance(given, str | os.PathLike):
        found = files.binary(given, flag) or tables.numbers(files.located(given)[0], flag)
    else:
        found = Weights(given)
        # A frame or a series is in the order of its index, if that holds the ids.
        if hasattr(given, "iloc"):
            found.index = list(map(as_text, given.index))
            found.column_labels = list(map(as_text, getattr(given, "columns", ())))
    sparse = scipy.sparse.issparse(array := found.values)
    try:
        array = scipy.sparse.coo_array(array) if sparse else np.asarray(array)
        if array.dtype.kind not in "biuf":
            raise ValueError
    except ValueError:
        raise InputError(f"{flag} must hold real numbers, in rows of one length.") from None
    if dimensions == 1 and array.ndim == 2 and 1 in array.shape and not sparse:
        array = array.ravel()
    if array.ndim != dimensions or 0 in array.shape:
        wanted = "a row" if dimensions == 2 else "one number"
        raise InputError(
            f"{flag} must have {dimensions} dimension(s), with {wanted} for each item, and has "
            f"the shape {array.shape}."
        )
    if array.dtype not in (np.float32, np.float64):
        array = array.astype(np.float64 if array.dtype.itemsize > 8 else np.float32)
    if not (finite := np.isfinite(array.data if sparse else array)).all():
        row = array.row[finite.argmin()] if sparse else np.argwhere(~finite)[0][0]
        raise InputError(f"{flag} holds NaN or infinity, first in row {row + 1}. Correct it.")
    found.values = array
    return found


def item_ids(given: Any, notes: list[str], flag: str = "--items") -> list[str]:
    """In the order of the rows, and spelled as the ids in a file of ratings are read."""
    if isinstance(given, str | os.PathLike):
        if found := files.binary(given, flag):
            given = found.values
        else:
            given, warnings = tables.ids(files.located(given)[0])
            notes += warnings
    if isinstance(given, set | frozenset):
        raise InputError(f"{flag} is a set, which has no order. Give a list.")
    if isinstance(given, Mapping):
        given = _by_row(given)
    if getattr(given, "shape", ())[1:] == (1,):
        given = np.asarray(given).ravel()
    flat = np.iterable(given) and len(getattr(given, "shape", (0,))) == 1
    given = list(given) if flat else []
    if not flat or any(isinstance(each, list | tuple | np.ndarray) for each in given):
        raise InputError(f"{flag} must be a list with one id for each row.")
    if not given:
        raise InputError(f"{flag} holds no ids.")
    ids = []
    for row, text in enumerate(map(as_text, given), 1):
        try:
            ids.append(cells.identifier(text))
        except ValueError as error:
            raise InputError(f"{flag}: the id {excerpt(text)}, in row {row}, {error}.") from None
    return ids


def _by_row(mapping: Mapping[Any, Any]) -> list[Any]:
    """The ids of a dict from ids to rows, or from rows to ids."""
    readings = [
        [item for _, item in sorted(zip(at.tolist(), ids, strict=True))]
        for ids, rows in ((mapping, mapping.values()), (mapping.values(), mapping))
        if (at := tables.row_numbers(list(map(as_text, rows)))) is not None
    ]
    if len(readings) == 2 and readings[0] != readings[1]:
        raise InputError("--items may map ids to rows or rows to ids. Give a list of the ids.")
    return readings[0] if readings else list(mapping)


def _without_header(ids: list[str], weights: Weights, notes: list[str]) -> tuple[str, ...]:
    """A header that has no known name shows as one id too many, unlike the others."""
    rest, rows = ids[1:], weights.values.shape[0]
    by_pandas = ids[0] == "0" and tables.row_numbers(rest) is None
    worded = not re.search("[0-9]", ids[0]) and all(re.search("[0-9]", name) for name in rest)
    if len(rest) == rows and (by_pandas or worded):
        notes.append(f"--items: took {excerpt(ids[0])} for a header.")
        ids = rest
    elif len(rest) > 2 and worded:
        notes.append(
            f"--items: took {excerpt(ids[0])} for the first id. If it is a header, remove it, and "
            "the first row of the weights too."
        )
    return _distinct(ids)


def _distinct(ids: list[str]) -> tuple[str, ...]:
    first: dict[str, int] = {}
    for row, item in enumerate(ids, 1):
        if first.setdefault(item, row) != row:
            raise InputError(f"--items has the id {excerpt(item)} in rows {first[item]} and {row}.")
    return tuple(ids)


def _in_order(weights: Weights, ids: tuple[str, ...], flag: str, notes: list[str]) -> Any:
    """The values, with their rows (and a matrix's columns) in the order of `ids`."""
    values, m = weights.values, len(ids)
    notes += weights.notes
    if flag == "--matrix" and values.shape == (m + 1, m) and isinstance(values, np.ndarray):
        names = list(map(as_text, values[0]))
        if _places(names, ids) is not None or names == list(map(str, range(m))):
            values, weights.column_labels = values[1:], names
    if weights.may_have_header and len(values) == m + 1:
        values = values[1:]
        notes.append(f"{flag}: took '0' for a header.")
    _check_shape(values, m, flag)
    if scipy.sparse.issparse(values):
        return values.tocsr()
    if tables.row_numbers(weights.index) is None and _places(weights.index, ids) is not None:
        weights.labels[f"the index of {flag}"] = weights.index
    rows = _row_order(weights.labels, ids, notes)
    if flag == "--matrix":
        heads = weights.column_labels or []
        numbered = rows is None and heads == list(map(str, range(m)))
        columns = None if numbered else _places(heads, ids)
        if rows is None and columns is None:
            return values
        rows, columns = columns if rows is None else rows, rows if columns is None else columns
        return values[rows][:, columns]
    return values if rows is None else values[rows]


def _places(labels: Iterable[str], ids: tuple[str, ...]) -> Indices | None:
    """Where each id is among the labels, if those are the same ids."""
    try:
        at = {cells.identifier(label): row for row, label in enumerate(labels)}
    except ValueError:
        return None
    return np.array([at[item] for item in ids]) if at.keys() == set(ids) else None


def _row_order(
    labels: dict[str, list[str]], ids: tuple[str, ...], notes: list[str]
) -> Indices | None:
    numberings = {name: tables.row_numbers(texts) for name, texts in labels.items()}
    # A column that merely counts the rows says less than any other.
    counting = {n for n, at in numberings.items() if at is not None and (np.diff(at) > 0).all()}
    for name in sorted(labels, key=counting.__contains__):
        if (rows := _places(labels[name], ids)) is None:
            continue
        if (np.diff(rows) < 0).any():
            if name in counting and not re.search(
                r"(?i)item|movie|\bid\b|_id", name.split(" of ")[0]
            ):
                raise InputError(
                    f"{name[0].upper()}{name[1:]} may hold the ids or may number the rows. If it "
                    "holds the ids, head it item. If not, remove it."
                )
            notes.append(f"Matched the rows to --items by {name}, which has another order.")
        return rows
    if others := [name for name, at in numberings.items() if at is None]:
        known = set(ids)
        odd = next((text for text in labels[others[0]] if text not in known), "a repeated id")
        raise InputError(
            f"{others[0][0].upper()}{others[0][1:]} looks like ids, but not those of --items: it "
            f"has {excerpt(odd)}. If it holds the items' ids, leave out --items. If not, remove it."
        )
    for name in labels.keys() - counting:
        notes.append(f"Took {name} for each row's place in --items.")
        return np.argsort(np.asarray(numberings[name]))
    return None


def _check_shape(values: Any, m: int, flag: str) -> None:
    rows, *width = shape = values.shape
    if rows == m and (flag != "--matrix" or width == [m]):
        if flag == "--factors" and width[0] > _MOST_FACTORS:
            raise InputError(f"--factors has {width[0]:,} columns, and may have {_MOST_FACTORS:,}.")
        return
    advice = "Give one id for each row, in the same order."
    if flag == "--factors" and width == [m]:
        advice = "Transpose it."
    elif flag == "--matrix" and rows == m:
        advice = "If each row is an item's factors, give it as --factors."
    elif flag == "--matrix" and rows != width[0]:
        advice = (
            "It must have a row and a column for each item, as scipy.sparse.save_npz saves one."
        )
    elif 0 < rows - m <= 2:
        advice = "Remove any row that is a header, or stands for padding or a mask."
        dense = isinstance(values, np.ndarray)
        for end, at in ("last", -1), ("first", 0):
            if dense and not values[at].any():
                advice = f"Its {end} row is all zeros, as padding or a header is. Remove that row."
    elif rows == m - 1:
        advice = "If the first line of --items is a header, remove it."
    raise InputError(f"{flag} has the shape {shape}, and --items has {m:,} ids. {advice}")
