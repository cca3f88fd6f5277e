"""Workbooks, Parquet files and pandas frames as text cells. Each library loads on first use."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from data.columns.headings import is_header, role_of
from data.errors import InputError
from data.tables import limits
from data.tables.archives import Content, too_large
from data.tables.delimited import Record

if TYPE_CHECKING:
    import pandas as pd

Texts = list[list[str]]
"""The cells of several columns."""

_SHEET_ROWS = 1 << 20
_LEAST_TAGS, _TAGS_A_BYTE = 50_000, 4
"""Each XML tag may become an object. A real workbook has about one for each byte of the file."""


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
            _check_xml(content, archive, max(_LEAST_TAGS, _TAGS_A_BYTE * len(stream.getvalue())))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    budget = [content.limit // 16]
    heads = [
        (sheet, head)
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
        and (head := list(islice(_rows(content, sheet, budget), 20)))
    ]
    if not heads:
        return "", 0, iter(())
    sheet, _ = max(heads, key=lambda each: any(is_header(cells) for _, cells in each[1]))
    return sheet.title, len(heads) - 1, _rows(content, sheet, budget)


def _check_xml(content: Content, archive: zipfile.ZipFile, tags: int) -> None:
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
                tail, tags = (tail + piece)[-8:], tags - piece.count(b"<")
                if tags < 0:
                    raise too_large(content.path, content.limit)


def _rows(content: Content, sheet: Any, budget: list[int]) -> Iterator[Record]:
    """`budget` is the cells that the sheets may still give. Gaps and shared text cost no tags."""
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
            budget[0] -= 1 + len(cells) + sum(map(len, cells)) // 16
            if budget[0] < 0:
                raise too_large(content.path, content.limit)
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield line, cells


def parquet(content: Content) -> tuple[list[str], Callable[[Sequence[int], int], Iterator[Texts]]]:
    """The columns' names, and a reader of chosen columns in batches of a given size."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with _parsing(content):
        stream = content.stream if content.stream.seekable() else io.BytesIO(content.stream.read())
        about = pq.read_metadata(stream)
        groups = [about.row_group(at) for at in range(about.num_row_groups)]
        # Run-length coding lets a few bytes declare any number of rows.
        rows = max(about.num_rows, sum(group.num_rows for group in groups))
        if (
            max(limits.ROW_BYTES * rows, sum(group.total_byte_size for group in groups))
            > content.limit
        ):
            raise too_large(content.path, content.limit)
        schema = about.schema.to_arrow_schema()
        names = [field.name for field in schema if not pa.types.is_nested(field.type)]
        if len(set(names)) < len(names):
            raise ValueError("two columns have the same name")
        # As a dictionary, a long text that fills many rows is held once.
        coded = [
            column.path_in_schema
            for column in map(groups[0].column, range(about.num_columns) if groups else ())
            if column.has_dictionary_page and column.path_in_schema in names
        ]
        file = pq.ParquetFile(stream, metadata=about, read_dictionary=coded)

    def as_texts(column: Any) -> list[str]:
        if not pa.types.is_dictionary(column.type):
            if not (
                pa.types.is_integer(column.type) or column.type in (pa.float32(), pa.float64())
            ):
                binary = "binary" in str(column.type) or isinstance(column, pa.ExtensionArray)
                return list(map(_text, (column if binary else column.cast("string")).to_pylist()))
            column = column.dictionary_encode()
        codes = column.indices.cast("int64").fill_null(-1).to_numpy()
        used, codes = np.unique(codes, return_inverse=True)
        distinct = column.dictionary.take(used[used >= 0])
        values = (
            distinct.to_numpy() if pa.types.is_floating(distinct.type) else distinct.to_pylist()
        )
        found = [""] * int((used < 0).sum()) + list(map(_text, values))
        return list(map(found.__getitem__, codes.tolist()))

    def batches(columns: Sequence[int], size: int) -> Iterator[Texts]:
        wanted = [names[at] for at in columns]
        parts = file.iter_batches(size, columns=list(dict.fromkeys(wanted)), use_threads=False)
        while True:
            with _parsing(content):
                if (part := next(parts, None)) is None:
                    return
                cells = [as_texts(part.column(name)) for name in wanted]
            yield cells

    return names, batches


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
