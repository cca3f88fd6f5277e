"""The arrays and item ids that `import` takes: in memory, or in NumPy's, SciPy's or text files."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from data.columns.headings import role_of
from data.errors import InputError
from data.tables import cells, delimited
from data.tables.archives import opened
from data.tables.text import RESAVE, Text, excerpt

_FACTOR_NAMES = ("item_factors", "qi")
"""What `implicit` and Surprise call them."""
_REMARK = re.compile(r"^(?:#(?: .*)?|```\w*|sep=.)$", re.M)
_ODD = re.compile("[,_\u2212]")
"""Characters that Python reads in a number otherwise than a person does."""


def numbers(given: Any, flag: str, dimensions: int) -> Any:
    """A finite array of floats, or a sparse matrix of them. `flag` names it in messages."""
    if isinstance(given, str | os.PathLike):
        given = _read(given, flag, float, dimensions)
    if sparse := scipy.sparse.issparse(given):
        given = scipy.sparse.csr_array(given)
    try:
        array = given if sparse else np.asarray(given)
        if array.dtype.kind not in "biuf":
            raise ValueError
    except ValueError:
        raise InputError(f"{flag} must hold real numbers, in rows of one length.") from None
    if array.ndim != dimensions or 0 in array.shape:
        raise InputError(
            f"{flag} must have {dimensions} dimensions, and has the shape {array.shape}."
        )
    if not np.isfinite(array.data if sparse else array).all():
        raise InputError(f"{flag} holds NaN or infinity.")
    return array if array.dtype in (np.float32, np.float64) else array.astype(np.float32)


def item_ids(given: Any) -> tuple[str, ...]:
    """In the order of the rows, and spelled as the ids in a file of ratings are read."""
    if isinstance(given, str | os.PathLike):
        given = _read(given, "--items", str, 1)
    if np.ndim(given := list(given) if hasattr(given, "__iter__") else given) != 1:
        raise InputError("--items must be a list with one id for each row.")
    ids: dict[str, int] = {}
    for row, cell in enumerate(given, 1):
        text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
        try:
            item = cells.identifier(text)
        except ValueError as error:
            raise InputError(f"--items: the id {text[:40]!r}, in row {row}, {error}.") from None
        if ids.setdefault(item, row) != row:
            raise InputError(f"--items has the id {item[:40]!r} in rows {ids[item]} and {row}.")
    return tuple(ids)


def _read(name: str | os.PathLike[str], flag: str, cell: type, dimensions: int) -> Any:
    path = Path(os.path.expanduser(name))
    try:
        with open(path, "rb") as file:
            head = file.read(6)
        if head == b"\x93NUMPY":
            return np.load(path)
        if head.startswith(b"PK"):
            return _archived(path, flag)
        return _listed(path) if cell is str else _tabled(path, flag, dimensions)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except MemoryError:
        raise InputError(f"{path} is damaged, or too large for this machine.") from None
    # Bad bytes surface from zipfile, its codecs and NumPy's parsers as a dozen types.
    except Exception as error:
        raise InputError(
            f"Cannot read {path} as {flag}: {str(error).split(';')[0].rstrip('.')}. Save it with "
            "numpy.save or scipy.sparse.save_npz, with no pickles, or as text with no header."
        ) from None


def _archived(path: Path, flag: str) -> Any:
    with np.load(path) as arrays:
        if "format" in arrays and "shape" in arrays:
            matrix = scipy.sparse.load_npz(path).tocsr()
            matrix.check_format(full_check=True)
            return matrix
        known = [name for name in _FACTOR_NAMES if name in arrays and flag == "--factors"]
        if len(names := known or arrays.files) != 1:
            raise InputError(
                f"{path} holds {len(names)} arrays: {', '.join(names[:10])}. Save the one for "
                f"{flag} by itself, with numpy.save."
            )
        return arrays[names[0]]


def _rows(path: Path, choose: Callable[[str], str]) -> Iterator[delimited.Record]:
    """The rows of a text file, less comments and empty cells at the end of a row.

    `choose` gives the delimiter from the first lines.
    """
    with opened(path) as content:
        blocks, delimiter = iter(text := Text(content)), ""
        for first, block in blocks:
            block = _REMARK.sub("", block)
            delimiter = delimiter or choose(block[:100_000])
            for line, row in delimited.records(path, delimiter, first, block, blocks):
                row = [cell.strip() for cell in row]
                while not row[-1]:
                    row.pop()
                yield line, row
        # A wrong guess at the code page would change an id.
        if text.legacy:
            line, shown = text.legacy
            raise InputError(f"{path}, line {line}: {excerpt(shown)} is not UTF-8. {RESAVE}")


def _listed(path: Path) -> list[str]:
    """One id on each line. It may be a title, so a comma with a space after it is part of it."""

    def choose(head: str) -> str:
        lines = [re.sub(r'"[^"]*"', "_", line) for line in head.split("\n")[:200] if line.strip()]
        for mark, pattern in ((";", ";"), (",", r",(?! )|^[0-9]+, "), ("|", r"\|")):
            if all(re.search(pattern, line) for line in lines):
                return mark
        return "\t"

    ids = []
    for line, row in _rows(path, choose):
        if len(row) > 1:
            raise InputError(
                f"{path}, line {line}: it has {len(row)} cells. Give one id on each line, in "
                "quotes if it holds a delimiter, and give titles with --titles."
            )
        if row[0].strip(",;"):
            ids.append(row[0])
    if ids and role_of(ids[0]) in ("item", "id") and all(map(str.isdigit, ids[1:])):
        return ids[1:]
    if not ids:
        raise InputError(f"{path} holds no ids.")
    odd = [name for name in ids if not name.isdigit() and not re.fullmatch(r"[0-9]+[.,]0", name)]
    if 0 < len(odd) < len(ids) and all(map(cells.GROUPED.fullmatch, odd)):
        raise InputError(f"{path}: the id {excerpt(odd[0])} seems to hold a thousands separator.")
    return ids


def _delimiter(head: str) -> str:
    head = re.sub(r'"[^"]*"', "0", head)
    for mark in ";|":
        if mark in head:
            return mark
    # In `0,5 0,25` the spaces part the numbers, and the commas are decimal ones.
    if re.search(r"[0-9][ \t]+[-+.0-9]", head) or "," not in head:
        return "\t" if "\t" in head and not re.search(r"[0-9] +[-+.0-9]", head) else " "
    return ","


def _tabled(path: Path, flag: str, dimensions: int) -> Any:
    rows: list[Any] = []
    points = decimal_commas = False
    grouped = None
    for line, row in _rows(path, _delimiter):
        joined = "".join(row)
        points = points or "." in joined
        if "," in joined:
            for cell in row:
                if "," in cell and cells.GROUPED.fullmatch(cell.lstrip("+-")):
                    grouped = grouped or (line, cell)
                elif "," in cell:
                    decimal_commas = True
        try:
            rows.append(np.array([_plain(c) for c in row] if _ODD.search(joined) else row, float))
        except ValueError:
            cell = next((cell for cell in row if cells.number(cell) is None), row[0])
            raise InputError(
                f"{path}, line {line}: {excerpt(cell)} is not a number. {flag} takes numbers "
                "only, with no header, ids or empty cells."
            ) from None
        if len(row) != len(rows[0]):
            raise InputError(
                f"{path}, line {line}: it has {len(row)} numbers, and the first row {len(rows[0])}."
            )
    if not rows:
        raise InputError(f"{path} holds no numbers.")
    if grouped and (points or not decimal_commas):
        raise InputError(
            f"{path}, line {grouped[0]}: the comma in {grouped[1]} may mark decimals or thousands. "
            "Write decimal points, and no separators."
        )
    table = np.array(rows)
    if _begins_with_ids(table):
        raise InputError(
            f"The first column of {path} looks like ids. Move those to --items, or, if it holds "
            "none, save the array with numpy.save."
        )
    if dimensions == 1 and min(table.shape) > 1:
        raise InputError(f"{path}: {flag} takes one number on each line, with a decimal point.")
    return table.ravel() if dimensions == 1 else table


def _plain(cell: str) -> str:
    return cell.replace(",", ".").replace("\u2212", "-").replace("_", "?")


def _begins_with_ids(table: Any) -> bool:
    """Whole numbers that ascend or, beside fractions, are all different."""
    first = table[:, 0]
    if table.shape[1] < 2 or len(first) < 3 or not np.isfinite(table).all() or (first % 1).any():
        return False
    distinct = len(np.unique(first)) == len(first) and first.min() >= 0
    return bool((np.diff(first) > 0).all() or (distinct and (table[:, 1:] % 1).any()))
