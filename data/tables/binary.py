"""Workbooks, sparse matrices and pandas frames as text cells. Each library loads on first use."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from data.columns.headings import is_header, role_of
from data.errors import InputError
from data.tables import npz
from data.tables.archives import Content, too_large
from data.tables.cells import as_list
from data.tables.delimited import Record
from data.tables.text import excerpt

if TYPE_CHECKING:
    import pandas as pd

_SHEET_ROWS = 1 << 20
_LEAST_TAGS, _TAGS_A_BYTE = 50_000, 4
"""Each XML tag may become an object. A real workbook has about one for each byte of the file."""
_UNCALCULATED = (b"</f>", b'fullCalcOnLoad="1"')
"""A library writes formulas without their values, and asks the spreadsheet to work them out."""


@contextmanager
def parsing(content: Content) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError, MemoryError:
        raise
    # Neither library keeps to a few kinds of exception for a damaged file.
    except Exception as error:
        raise InputError(
            f"{content.path} cannot be read as {content.format} ({type(error).__name__}: {error})."
            " Save it again, or as CSV."
        ) from error


def worksheet(content: Content) -> tuple[list[str], Iterator[Record]]:
    """The first sheet with a known header, or else the first with rows.

    Gives the warnings, and its rows that are not blank.
    """
    import openpyxl

    with parsing(content):
        stream = io.BytesIO(content.stream.read())
        with zipfile.ZipFile(stream) as archive:
            if sum(member.file_size for member in archive.infolist()) > content.limit:
                raise too_large(content.path, content.limit)
            if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
                raise ValueError("it is packed in an unusual way")
            tags = max(_LEAST_TAGS, _TAGS_A_BYTE * len(stream.getvalue()))
            marks = _scan_xml(content, archive, tags)
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    budget = [content.limit // 16]
    heads = [
        (sheet, head)
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
        and (head := list(islice(_rows(content, sheet, budget), 20)))
    ]
    if not heads:
        return [], iter(())
    sheet, _ = max(heads, key=lambda each: any(is_header(cells) for _, cells in each[1]))
    notes = []
    if len(heads) > 1:
        notes.append(
            f"read the sheet {excerpt(sheet.title)}, and left {len(heads) - 1} more unread."
        )
    if marks == set(_UNCALCULATED):
        notes.append(
            "it has formulas that may never have been calculated, and those read as empty or 0. "
            "Open it in a spreadsheet and save it."
        )
    return notes, _rows(content, sheet, budget)


def _scan_xml(content: Content, archive: zipfile.ZipFile, tags: int) -> set[bytes]:
    """Refuse entities and too many tags, and give the marks of `_UNCALCULATED` that occur."""
    marks: set[bytes] = set()
    for member in archive.infolist():
        with archive.open(member) as part:
            tail = b""
            while piece := part.read(1 << 20):
                # Without its zero bytes, UTF-16 reads as ASCII.
                piece = piece.replace(b"\0", b"")
                if b"<!ENTITY" in tail + piece:
                    raise InputError(
                        f"{content.path} defines XML entities, which no spreadsheet writes and "
                        "which can expand without bound. Save the table again, or as CSV."
                    )
                marks.update(mark for mark in _UNCALCULATED if mark in tail + piece)
                tail, tags = (tail + piece)[-20:], tags - piece.count(b"<")
                if tags < 0:
                    raise too_large(content.path, content.limit)
    return marks


def _rows(content: Content, sheet: Any, budget: list[int]) -> Iterator[Record]:
    """`budget` is the cells that the sheets may still give. Gaps and shared text cost no tags."""
    # Some writers declare a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    rows = enumerate(islice(sheet.iter_rows(values_only=True), _SHEET_ROWS), 1)
    while True:
        with parsing(content):
            part = list(islice(rows, 100))
        if not part:
            return
        for line, values in part:
            cells = [as_text(value) for value in values]
            budget[0] -= 1 + len(cells) + sum(map(len, cells)) // 16
            if budget[0] < 0:
                raise too_large(content.path, content.limit)
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield line, cells


def entries(content: Content) -> pd.DataFrame:
    """A sparse matrix of users by items, with a row for each value that it stores."""
    import pandas as pd

    with parsing(content):
        try:
            arrays = npz.Archive(content.stream, content.limit)
            if not arrays.is_sparse:
                raise InputError(
                    f"{content.path} holds NumPy arrays, and no sparse matrix. If they are the "
                    "table's columns, convert it with: pandas.DataFrame(dict(numpy.load("
                    f"{str(content.path)!r}))).to_csv('table.csv', index=False)"
                )
            matrix = arrays.sparse()
        except npz.TooLarge:
            raise too_large(content.path, content.limit) from None
    values = matrix.data.astype(np.int8) if matrix.dtype == bool else matrix.data
    return pd.DataFrame({"user": matrix.row, "item": matrix.col, "value": values})


def flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """With the named levels of its index, such as a user's id, as columns."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a file's path or a DataFrame, not {type(frame).__name__}.")
    named = [name for name in frame.index.names if role_of(str(name)) and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def texts(column: pd.Series[Any]) -> list[str]:
    try:
        codes, distinct = column.factorize()
    except TypeError:
        codes, distinct = column.map(as_text).factorize()
    # A missing value has the code -1, and so takes the last text.
    found = [*map(as_text, np.asarray(distinct)), ""]
    return list(map(found.__getitem__, codes.tolist()))


def as_text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, list | tuple | set) or (isinstance(value, np.ndarray) and value.ndim):
        return as_list(map(as_text, value))
    text = "" if value is None else str(value)
    return text.removesuffix(".0") if isinstance(value, float | np.floating) else text
