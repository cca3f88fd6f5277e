"""Workbooks, Parquet files and pandas frames as text cells. Each library loads on first use."""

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
from data.tables.archives import Content, too_large
from data.tables.delimited import Record

if TYPE_CHECKING:
    import pandas as pd

_SHEET_ROWS = 1 << 20


@contextmanager
def _parsing(content: Content) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    # Neither library keeps to a few kinds of exception for a damaged file.
    except Exception as error:
        raise InputError(
            f"{content.path} cannot be read as {content.format} ({type(error).__name__}: {error})."
            " Save it again, or as CSV."
        ) from error


def worksheet(content: Content) -> tuple[str, int, Iterator[Record]]:
    """The first sheet with a known header, or else the first with rows.

    Gives its name, how many other sheets have rows, and its own rows that are not blank.
    """
    import openpyxl

    with _parsing(content):
        stream = io.BytesIO(content.stream.read())
        with zipfile.ZipFile(stream) as archive:
            if sum(member.file_size for member in archive.infolist()) > content.limit:
                raise too_large(content.path, content.limit)
            if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
                raise ValueError("it is packed in an unusual way")
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    heads = [
        (sheet, head)
        for sheet in book.worksheets
        if sheet.sheet_state == "visible" and (head := list(islice(_rows(content, sheet), 20)))
    ]
    if not heads:
        return "", 0, iter(())
    sheet, _ = max(heads, key=lambda each: any(is_header(cells) for _, cells in each[1]))
    return sheet.title, len(heads) - 1, _rows(content, sheet)


def _rows(content: Content, sheet: Any) -> Iterator[Record]:
    # Some writers declare a wrong size, which would cut the table short.
    sheet.reset_dimensions()
    rows = enumerate(islice(sheet.iter_rows(values_only=True), _SHEET_ROWS), 1)
    while True:
        with _parsing(content):
            part = list(islice(rows, 100))
        if not part:
            return
        for line, values in part:
            cells = [_text(value) for value in values]
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield line, cells


def parquet(content: Content) -> "pd.DataFrame":
    import fastparquet

    with _parsing(content):
        file = fastparquet.ParquetFile(io.BytesIO(content.stream.read()))
        # Run-length coding lets a few bytes declare any number of rows.
        cells = sum(group.num_rows * len(group.columns) for group in file.row_groups)
        if max(cells, sum(group.total_byte_size for group in file.row_groups)) > content.limit:
            raise too_large(content.path, content.limit)
        frame: pd.DataFrame = file.to_pandas()
    return frame


def flattened(frame: "pd.DataFrame") -> "pd.DataFrame":
    """With the named levels of its index, such as a user's id, as columns."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a file's path or a DataFrame, not {type(frame).__name__}.")
    named = [name for name in frame.index.names if role_of(str(name)) and name not in frame.columns]
    return frame.reset_index(named) if named else frame


def texts(column: "pd.Series[Any]") -> list[str]:
    try:
        codes, distinct = column.factorize()
    except TypeError:
        codes, distinct = column.map(str).factorize()
    # A missing value has the code -1, and so takes the last text.
    found = [*map(_text, np.asarray(distinct)), ""]
    return list(map(found.__getitem__, codes.tolist()))


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    text = "" if value is None else str(value)
    return text.removesuffix(".0") if isinstance(value, float | np.floating) else text
