"""Any file or frame as one kind of table: perhaps a header, and then rows of text in batches."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from data.columns.headings import is_header, role_of
from data.errors import InputError
from data.inputs import Input
from data.ratings import Indices
from data.tables import binary as binary_tables
from data.tables import delimited, json_rows, limits, netflix, parquet, parts
from data.tables.archives import Content, opened, too_large
from data.tables.cells import as_list, is_empty, number
from data.tables.delimited import Cells, Record, is_comment
from data.tables.text import Text, excerpt

if TYPE_CHECKING:
    import pandas as pd

Batch = tuple[Indices, Sequence[Cells]]
"""Line numbers, and the cells of each column that was asked for."""

_BATCH_CELLS = 400_000
_MOST_COLUMNS = 70_000
_DATED = re.compile(r"[0-9]+[-/:][0-9]+[-/:][0-9]+")


@dataclass(frozen=True)
class Layout:
    """What the caller knows of a text file, beyond what its cells show."""

    rest: int | None = None
    """The column from which the rest of each line is one list, unless a header goes on past it."""
    delimiter: Callable[[str, str], str] | None = None
    """Has the last word, given the first lines and the delimiter that they suggest."""
    bare: bool = False
    """The table is an array or a list of ids: `#Alive` is a cell, and `0,1,2` is left as a row."""


_USUAL = Layout()


@dataclass
class Table:
    """`sample` is the first rows. `batches` gives all rows, once, and completes the other fields.

    `where` names the source in errors. `name` does so in notes, which records keep, and so it
    leaves out the folder.
    """

    where: str
    name: str
    format: str
    unit: str = "row"
    encoding: str | None = None
    legacy: tuple[int, str] | None = None
    """A line that is not UTF-8, as it was read."""
    delimiter: str | None = None
    header: list[str] | None = None
    header_line: int | None = None
    width: int = 0
    skipped_lines: int = 0
    limit: int | None = None
    layout: Layout = _USUAL
    ragged_advice: str = ""
    sample: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    batches: Callable[[Sequence[int]], Iterator[Batch]] = field(default=lambda _: iter(()))

    def error(self, line: int | None, message: str) -> InputError:
        place = f", {self.unit} {line}" if line else ""
        return InputError(f"{self.where}{place}: {message}")

    def warn(self, message: str) -> None:
        self.notes.append(f"{self.name}: {message}")

    def check_size(self, rows: int) -> None:
        """Short rows, and the cells of a matrix, take more room in memory than in the file."""
        if self.limit is not None and rows * limits.ROW_BYTES > self.limit:
            raise too_large(Path(self.where), self.limit)

    def heading(self, column: int) -> str:
        return self.header[column] if self.header and column < len(self.header) else ""

    def named(self, column: int) -> str:
        """A column as a message names it."""
        heading = self.heading(column)
        return f"{excerpt(heading)} (column {column + 1})" if heading else f"column {column + 1}"

    def sampled(self, column: int) -> list[str]:
        return [cells[column].strip() if column < len(cells) else "" for _, cells in self.sample]

    def rows(self, columns: dict[str, int]) -> Iterator[tuple[int, dict[str, str]]]:
        """Row by row, for the tables that are no longer than a catalogue."""
        count = 0
        for lines, cells in self.batches(list(columns.values())):
            self.check_size(count := count + len(lines))
            for line, *row in zip(lines.tolist(), *cells, strict=True):
                yield line, dict(zip(columns, map(str.strip, row), strict=True))


@contextmanager
def open_table(
    source: Input, what: str, least: int, members: Sequence[str] = (), layout: Layout = _USUAL
) -> Iterator[Table]:
    """A table of `what`, which takes `least` columns. `members` are its usual names in a zip."""
    if not isinstance(source, str | os.PathLike):
        yield _filled(_frame(Table(f"The {what} frame", f"{what} frame", "frame"), source), what)
        return
    path = Path(os.path.expanduser(source))
    read = partial(_file, what=what, least=least, members=members, layout=layout)
    with _folder(path, read) if os.path.isdir(path) else read(path) as table:
        yield _filled(table, what)


@contextmanager
def _file(
    path: Path, what: str, least: int, members: Sequence[str], layout: Layout
) -> Iterator[Table]:
    with opened(path, members) as content:
        table = Table(str(path), path.name, " in ".join([content.format, *content.packing[::-1]]))
        table.limit, table.layout = content.limit, layout
        if content.format == "text":
            _text(table, content, what, least)
        elif content.format == "xlsx":
            _sheet(table, content, least)
        elif content.format == "npz":
            _frame(table, binary_tables.entries(content))
            table.format = "sparse matrix"
        else:
            _in_columns(table, *parquet.columns(content))
        yield table


@contextmanager
def _folder(path: Path, read: Callable[[Path], AbstractContextManager[Table]]) -> Iterator[Table]:
    """The parts as one table, whose rows are numbered as if the parts were joined end to end."""
    files, whole = parts.listed(path), Table(str(path), path.name, "")
    for file in files:
        with read(file) as part:
            if part.sample and not whole.sample:
                whole = replace(part, where=str(path), name=path.name, notes=[])
                whole.format += f" in {len(files):,} part(s)"
            elif part.sample:
                whole.sample = [*whole.sample, *part.sample][: limits.SAMPLE_ROWS]
            if part.format == "sparse matrix":
                raise InputError(f"{path} holds sparse matrices. Give the one file to read.")
        if len(whole.sample) >= limits.SAMPLE_ROWS:
            break
    whole.limit = limits.for_size(sum(file.stat().st_size for file in files))

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        before = last = 0
        for file in files:
            with read(file) as part:
                if not part.sample:
                    continue
                if part.width != whole.width or part.header not in (None, whole.header):
                    cause = "its columns are not those of the first part"
                    raise part.error(None, f"{cause}. Give every part the same, in one order.")
                for lines, cells in part.batches(columns):
                    last = int(lines[-1])
                    yield before + lines, cells
            before, whole.encoding = before + last, part.encoding
            whole.notes += part.notes[: max(0, 5 - len(whole.notes))]

    whole.batches = batches
    yield whole


def _filled(table: Table, what: str) -> Table:
    if not table.sample:
        raise InputError(f"{table.where} holds no {what}.")
    if table.width > _MOST_COLUMNS:
        raise table.error(None, f"it has more than {_MOST_COLUMNS:,} columns.")
    return table


def _frame(table: Table, frame: pd.DataFrame) -> Table:
    frame = binary_tables.flattened(frame)

    def read(columns: Sequence[int], size: int) -> Iterator[list[list[str]]]:
        for start in range(0, len(frame), size):
            yield [binary_tables.texts(frame.iloc[start : start + size, at]) for at in columns]

    _in_columns(table, [str(name) for name in frame.columns], read)
    return table


def _in_columns(
    table: Table, names: list[str], read: Callable[[Sequence[int], int], Iterator[list[list[str]]]]
) -> None:
    table.width = len(names)
    numbered = names == list(map(str, range(len(names))))
    table.header = None if numbered or (len(names) < 9 and all(map(str.isdigit, names))) else names

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        start = 1
        for cells in read(columns, _batch_rows(len(columns))):
            yield start + np.arange(len(cells[0])), cells
            start += len(cells[0])

    table.batches = batches
    for cells in islice(
        read(range(table.width), min(limits.SAMPLE_ROWS, _batch_rows(len(names)))), 1
    ):
        table.sample = list(enumerate(map(list, zip(*cells, strict=True)), 1))


def _batch_rows(columns: int) -> int:
    return max(10, _BATCH_CELLS // max(columns, 4))


def _json(table: Table, text: Text, path: Path, what: str, least: int) -> None:
    text.whole_lines, table.format, table.unit = False, "JSON" + table.format[4:], "record"
    table.header, rows = json_rows.table(path, iter(text), what)
    head = list(islice(rows, limits.SAMPLE_ROWS))
    if table.header:
        table.sample, table.width = head, len(table.header)
    else:
        _find_start(table, [row for row in head if "".join(row[1]).strip()], least)

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        yield from _batched(table, chain(table.sample, rows), columns)
        _note_encoding(table, text)

    table.batches = batches


def _sheet(table: Table, content: Content, least: int) -> None:
    notes, rows = binary_tables.worksheet(content)
    for note in notes:
        table.warn(note)
    _find_start(table, list(islice(rows, limits.SAMPLE_ROWS)), least)
    padded = ((at, row + [""] * (table.width - len(row))) for at, row in chain(table.sample, rows))
    table.batches = lambda columns: _batched(table, padded, columns)


def _text(table: Table, content: Content, what: str, least: int) -> None:
    path, text = content.path, Text(content)
    if json_rows.OPENING.match(text.opening):
        _json(table, text, path, what, least)
        return
    blocks = iter(text)
    block = ""
    for _, following in blocks:
        if (block := block + following).count("\n") > limits.SAMPLE_ROWS or len(block) > 1 << 22:
            break
    if block.lstrip().lower().startswith(("<?xml", "<!doctype", "<html")):
        raise InputError(f"{path} looks like XML or HTML. Save the table as CSV.")
    if block.startswith("%%MatrixMarket"):
        block = _without_shape(path, block)
    table.unit, delimiter = "line", delimited.sniff(path, block, max(least, 2))
    if least == 1 and delimited.is_one_column(block, delimiter):
        delimiter = "\t"
    if table.layout.delimiter:
        delimiter = table.layout.delimiter(block, delimiter)
    table.delimiter, rest = delimiter, None
    if netflix.holds_ratings(block) and not table.layout.bare:
        table.format, table.delimiter = f"Netflix {table.format}", ","
        table.header, table.width = ["movie", "customer", "rating", "date"], 4
        pieces = (
            delimited.records(path, ",", *part, blocks) for part in chain([(1, block)], blocks)
        )
        rows = netflix.ratings(chain.from_iterable(pieces))
        table.sample = list(islice(rows, limits.SAMPLE_ROWS))
        if all(_numbers(cells[2:]) == 0 and len(cells) < 4 for _, cells in table.sample):
            raise table.error(None, "like Netflix's probe and qualifying files, it has no ratings.")
    else:
        rows = delimited.records(path, delimiter, 1, block, blocks)
        if what == "titles" and netflix.holds_titles(block):
            table.delimiter, rows = ",", netflix.titles(chain([(1, block)], blocks))
        head = list(islice(rows, limits.SAMPLE_ROWS))
        widest = max((len(cells) for _, cells in head[:5] if is_header(cells)), default=0)
        if table.layout.rest is not None and widest <= table.layout.rest + 1:
            rest = table.layout.rest
            head, rows = list(_folded(head, rest)), _folded(rows, rest)
        _find_start(table, head, least)

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        yield from _batched(table, chain(table.sample, rows), columns)
        for first, block in blocks:
            plain = rest is None and not _has_header(table, block)
            if plain and (
                cells := delimited.regular_columns(block, delimiter, table.width, columns)
            ):
                yield first + np.arange(block.count("\n")), cells
            else:
                found = delimited.records(path, delimiter, first, block, blocks)
                yield from _batched(table, found if rest is None else _folded(found, rest), columns)
        _note_encoding(table, text)

    table.batches = batches


def _folded(rows: Iterable[Record], rest: int) -> Iterator[Record]:
    """Each row with its cells from `rest` on as one list."""
    for line, cells in rows:
        last = [cell.strip() for cell in cells[rest:] if cell.strip()]
        if is_comment(cells):
            yield line, cells
        elif rest and role_of(cells[0]) and not _numbers(cells):
            yield line, [*cells[:rest], "items"]
        else:
            yield line, [*cells[:rest], last[0] if len(last) == 1 else as_list(last)]


def _without_shape(path: Path, block: str) -> str:
    """Matrix Market's first row gives the shape, and would pass for a rating."""
    if not re.match(r"%%MatrixMarket matrix coordinate \w+ general", block, re.I):
        raise InputError(f"{path} is Matrix Market, and only 'coordinate general' is read.")
    return re.sub(r"(?m)^ *[0-9].*", "%", block, count=1)


def _has_header(table: Table, block: str) -> bool:
    """Whether a line may be the header again, as in files joined end to end."""
    if not table.header or table.header[-1] not in block:
        return False
    names = "|".join(map(re.escape, table.header[:50]))
    return bool(re.search(f"\n(?:{names}){re.escape(table.delimiter or '')}", "\n" + block))


def _note_encoding(table: Table, text: Text) -> None:
    table.encoding, table.legacy = text.encoding, text.legacy
    if text.warning:
        table.warn(text.warning)


def _batched(table: Table, rows: Iterable[Record], columns: Sequence[int]) -> Iterator[Batch]:
    rows, size = iter(rows), _batch_rows(len(columns))
    # With no header, a short row may as well be the whole one among rows cut at a comma.
    needed = max(columns) + 1 if table.header or table.delimiter == "\t" else table.width
    while True:
        lines: list[int] = []
        taken: list[list[str]] = [[] for _ in columns]
        for line, cells in rows:
            if _is_skipped(table, line, cells):
                continue
            if len(cells) != table.width and _is_ragged(table, cells, needed):
                raise _ragged(table, line, cells)
            lines.append(line)
            for column, at in zip(taken, columns, strict=True):
                column.append(cells[at])
            if len(lines) == size:
                break
        if not lines:
            return
        yield np.array(lines), taken


def _is_skipped(table: Table, line: int, cells: list[str]) -> bool:
    """A comment or a repeated header. The first comment that could be a row gets a warning."""
    header = table.header or ()
    if cells[0] in header and cells != header and sorted(cells) == sorted(header):
        cause = "the header comes again, with its columns in another order"
        raise table.error(line, f"{cause}. Give every row the same order.")
    if table.unit == "record" or not (_is_remark(table, cells) or cells == table.header):
        return False
    table.skipped_lines += 1
    whole = len(cells) == table.width and cells != table.header and cells[-1].strip()
    if whole and not any("for a comment" in note for note in table.notes):
        table.warn(f"took {table.unit} {line}, {excerpt(cells[0])}, and any like it for a comment.")
    return True


def _is_remark(table: Table, cells: list[str]) -> bool:
    return is_comment(cells) and not (table.layout.bare and re.match(r"[#%/]+[^#%/ ]", cells[0]))


def _is_ragged(table: Table, cells: list[str], needed: int) -> bool:
    if len(cells) > table.width:
        return bool("".join(cells[table.width :]).strip())
    # Two stray quotation marks join cells, and move the later ones to the left.
    joined = sum(cell.count(table.delimiter or "\0") for cell in cells)
    return len(cells) < needed or len(cells) + joined == table.width


def _ragged(table: Table, line: int, cells: list[str]) -> InputError:
    found = excerpt((table.delimiter or ",").join(cells))
    if table.delimiter in (None, "::"):
        advice = "Correct the row, or remove it."
    elif len(cells) < table.width:
        advice = "Check its quotation marks, complete it, or remove it."
    else:
        advice = "Put quotes around a title or a decimal that holds the delimiter."
    if table.header and {len(row) for _, row in table.sample} == {table.width + 1}:
        advice += " If the header lacks a name, as for R's row names, add one."
    elif not table.header or len(cells) > table.width:
        advice += table.ragged_advice
    return table.error(line, f"expected {table.width} cells but {found} has {len(cells)}. {advice}")


def _find_start(table: Table, rows: list[Record], least: int) -> None:
    """Tell the title lines and comments, the header and the first rows apart."""
    widths = Counter(len(cells) for _, cells in rows if not _is_remark(table, cells))
    table.width = max(widths, key=lambda width: (widths[width], width), default=0)
    if table.delimiter is None:
        table.width = max(widths, default=0)
    start = next((at for at, row in enumerate(rows) if not _is_prose(table, row[1], least)), 0)
    # A known header may follow lines that pass for rows, such as `Exported,2024,by Ann`.
    known = [at for at, (_, cells) in enumerate(rows[: start + 5]) if _is_heading(table, cells)]
    known = [at for at in known if not any(_numbers(cells) > 1 for _, cells in rows[start:at])]
    if known:
        start = next((at for at in known if at >= start), known[-1])
    if (
        known
        or _has_corner(table, rows[start:])
        or _is_unknown_header([cells for _, cells in rows[start:]])
    ):
        table.header_line, table.header = rows[start]
        if table.delimiter == " " and table.header[0] in ("#", "%"):
            table.header = table.header[1:]
        table.width = len(table.header)
    table.skipped_lines = start
    for line, cells in rows[:start]:
        table.skipped_lines -= _numbers(cells) > 0 and _is_skipped(table, line, cells)
    if prose := [row for row in rows[:start] if not is_comment(row[1])]:
        line, cells = prose[-1]
        table.warn(f"skipped the text down to {table.unit} {line}, {excerpt(' '.join(cells))}.")
    body = rows[start + (table.header is not None) :]
    table.sample = [row for row in body if not _is_skipped(table, *row)]
    if table.header and not known and not any(map(role_of, table.header)):
        table.warn(f"took {table.unit} {table.header_line} for a header.")
    if table.header is None and table.sample and not table.layout.bare:
        _check_first_row(table)


def _check_first_row(table: Table) -> None:
    """Refuse a first row that could as well be a header."""
    (line, first), *rest = table.sample
    numbered = [cell.strip() for cell in first if cell.strip()]
    by_pandas = len(numbered) > 1 and numbered == list(map(str, range(len(numbered))))
    # A heading occurs once, in a column whose ids recur.
    apart = (
        len(rest) >= 10
        and not _numbers(first)
        and all(
            cells[0] not in cells[1:] and 2 * len(set(cells)) < len(cells)
            for cells in map(table.sampled, range(min(table.width, 2)))
        )
    )
    if by_pandas or apart:
        raise table.error(
            line,
            f"{excerpt(','.join(first))} could be a header or a row. If it is a header, replace "
            "it with the columns' names, such as user,item,rating. If not, put those above it.",
        )


def _numbers(cells: list[str]) -> int:
    return sum(number(cell) is not None for cell in cells)


def _is_heading(table: Table, cells: list[str]) -> bool:
    if is_comment(cells):
        cells = cells[cells[0] in ("#", "%") :]
        return len(cells) == table.width and is_header(cells)
    if table.width == 1 == len(cells):
        return role_of(cells[0]) in ("item", "title", "id")
    return is_header(cells) and not _numbers(cells)


def _is_prose(table: Table, cells: list[str], least: int) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    if _is_remark(table, cells):
        return True
    if (
        number(filled[0]) is not None
        or table.width == least == 1
        or _has_corner(table, [(0, cells)])
    ):
        return False
    if len(filled) > table.width:
        return table.delimiter == " " or not _numbers(cells)
    return len(filled) == 1 or len(cells) < least or (len(filled) < least and not _numbers(cells))


def _has_corner(table: Table, rows: list[Record]) -> bool:
    """Whether an array begins with a header whose first cell is empty, as an index leaves it."""
    first = rows[0][1] if rows and table.layout.bare else []
    fractions = any((number(cell) or 0) % 1 for cell in first)
    return len(first) == table.width > 1 and not first[0].strip() and not fractions


def _is_unknown_header(rows: list[list[str]]) -> bool:
    """A row of words above a row with numbers or dates, or the top of a matrix."""
    if len(rows) < 2:
        return False
    first = rows[0]
    # pandas numbers the columns of a frame without names, after an empty cell for its index.
    if len(first) > 2 and first == ["", *map(str, range(len(first) - 1))]:
        return True
    if len(first) > 2 and role_of(first[0]) in ("user", "item", "id", "title"):
        # A user may be called `member`, and then her row has a rating where a header has a name.
        return len(first) > 4 or _numbers(first[1:]) in (0, 3) or bool(role_of(first[1]))
    if len(first) == 2 and role_of(first[0]) in ("item", "title") and not _numbers(first):
        return True
    below = [
        at
        for at, (above, cell) in enumerate(zip(first, rows[1], strict=False))
        if number(cell) is not None or (_DATED.match(cell) and not re.search("[0-9]", above))
    ]
    return not _numbers(first) and any(not is_empty(first[at]) for at in below)
