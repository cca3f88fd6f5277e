"""Cutting text into cells, and finding the delimiter that does it.

A quoted cell may span lines, unless those lines look like rows: that is an error, and between tabs
the mark is plain text. A row that is quoted whole is unwrapped.
"""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from data.columns.headings import is_header
from data.errors import InputError
from data.ratings import Indices
from data.tables.cells import is_empty, number
from data.tables.text import damaged

Record = tuple[int, list[str]]
"""A line's number and its cells."""

# Ties go to the earlier: a comma also occurs in titles and decimals, and a space anywhere.
DELIMITERS = {"::": "::", "\t": "tab", ";": "semicolon", ",": "comma", "|": "|", " ": "spaces"}
_SNIFFED_LINES = 200
_MASKS = np.array([*((1 << 8 * size) - 1 for size in range(8)), -1])


@dataclass(frozen=True, eq=False)
class Packed:
    """Cells of at most eight bytes, each as a number of 0 or more, so no string need be made."""

    keys: Indices

    def __iter__(self) -> Iterator[str]:
        return map(unpacked, self.keys.tolist())


Cells = list[str] | Packed


def unpacked(key: int) -> str:
    return key.to_bytes(8, "little").rstrip(b"\0").decode()


def is_comment(cells: list[str]) -> bool:
    """`#Alive,4` is a row, while `#Alive` and `# a remark, with a comma` are comments."""
    first = cells[0].lstrip()
    if first.startswith("```"):
        return not any(cells[1:])
    if not first.startswith(("#", "%", "//")):
        return False
    return first.lstrip("#%/")[:1] in ("", " ") or not any(cells[1:])


def records(
    path: Path, delimiter: str, first: int, block: str, more: Iterator[tuple[int, str]]
) -> Iterator[Record]:
    """A block's rows, less the blank ones. A quoted cell that runs past it draws on `more`."""
    waiting = deque(block[:-1].split("\n") if block.strip() else ())
    if delimiter == "::":
        for at, line in enumerate(waiting, first):
            if line.strip(": \t\xa0"):
                yield at, line.split(delimiter)
        return
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while True:
            if not waiting:
                if (following := next(more, None)) is None:
                    return
                waiting.extend(following[1][:-1].split("\n"))
            line = waiting.popleft()
            taken.append(line.replace("\t", " ").strip() if delimiter == " " else line)
            yield taken[-1] + "\n"

    def parser() -> Iterator[list[str]]:
        return csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=True)

    reader, at = parser(), first
    while waiting:
        if not waiting[0]:
            waiting.popleft()
            at += 1
            continue
        taken.clear()
        try:
            cells = next(reader)
        except csv.Error:
            cells, reader = [], parser()
        if not cells and len(taken[0]) > csv.field_size_limit():
            raise damaged(path, at, "the line is far too long")
        if len(taken) > 1 or not cells:
            own = _split(taken[0], delimiter)
            swallowed = any(_alike(own, _split(line, delimiter)) for line in taken[1:])
            # Tab-separated files seldom quote, so there a mark that makes no sense is just text.
            if delimiter == "\t" and (swallowed or not cells):
                waiting.extendleft(reversed(taken[1:]))
                del taken[1:]
                cells = own
            elif swallowed or (not cells and len(taken) > 1):
                raise damaged(path, at, "a quotation mark opens here and is not closed on its line")
            elif not cells and any(c.count('"') == 1 and c.startswith('"') for c in own):
                raise damaged(path, at, "a quotation mark opens here and is not closed")
            cells = cells or own
        if delimiter != " " and taken[0].startswith('"') and not any(cells[1:]):
            cells = _unwrapped(cells, delimiter)
        if "".join(cells).strip():
            yield at, cells
        at += len(taken)


def _split(line: str, delimiter: str) -> list[str]:
    """One line's cells. Marks that do not enclose a whole cell are part of its text."""
    gap = re.escape(delimiter)
    end = rf"(?:{gap}|\Z)" if delimiter == " " else rf" *(?:{gap}|\Z)"
    cell = re.compile(rf' *(?:"((?:[^"]|"")*+)"{end}|"((?:[^"\\]|\\.)*+)"{end}|([^{gap}]*){gap})')
    return [
        doubled.replace('""', '"') or escaped.replace('\\"', '"') or bare
        for doubled, escaped, bare in cell.findall(line + delimiter)
    ]


def _alike(row: list[str], other: list[str]) -> bool:
    """Whether a line inside a quoted cell has the shape of the row in which that cell opens."""
    opens = next((at for at, cell in enumerate(row) if cell.startswith('"')), len(row))
    if len(other) != len(row):
        if opens < 2 or len(other) < opens or not any(map(_is_number, row[:opens])):
            return False
    elif len(row) < 2:
        return False
    pairs = list(zip(row, other, strict=False))
    compared = pairs[:opens] if opens > 1 or len(other) != len(row) else pairs
    return all(
        _is_number(a) == _is_number(b) or is_empty(a) or is_empty(b) or at == opens
        for at, (a, b) in enumerate(compared)
    )


def _unwrapped(cells: list[str], delimiter: str) -> list[str]:
    """A spreadsheet that expected another delimiter saves a whole row as one quoted cell."""
    inner = _split(cells[0], delimiter)
    return inner if is_header(inner) or any(map(_is_number, inner[1:])) else cells


def regular_columns(
    block: str, delimiter: str, width: int, columns: Sequence[int]
) -> list[Cells] | None:
    """These columns, if each line has `width` cells and needs no closer look."""
    if delimiter == "::":
        block, delimiter = block.replace("::", "\0"), "\0"
    if '"' in block or (delimiter == " " and any(gap in block for gap in ("  ", "\t", " \n"))):
        return None
    padded = block.encode() + bytes(8)
    raw = np.frombuffer(padded, np.uint8)[:-8]
    marks = np.flatnonzero((raw == ord(delimiter)) | (raw == ord("\n")))
    ends = marks[width - 1 :: width]
    if len(marks) != width * block.count("\n") or (raw[ends] != ord("\n")).any():
        return None
    openings = raw[np.concatenate([[0], ends[:-1] + 1])]
    if np.isin(openings, list(f"#%/ \t{delimiter}".encode())).any():
        return None
    sizes = np.diff(marks, prepend=-1) - 1
    # The eight bytes from each position on, as one number.
    words: Indices = np.ndarray(len(raw), "<i8", padded, strides=(1,))
    found: list[Cells] = []
    cells: list[str] = []
    for at in columns:
        size = sizes[at::width]
        keys = words[marks[at::width] - size] & _MASKS[np.minimum(size, 8)]
        if size.max() <= 8 and keys.min() >= 0:
            found.append(Packed(keys))
        else:
            cells = cells or block[:-1].replace("\n", delimiter).split(delimiter)
            found.append(cells[at::width])
    return found


def sniff(path: Path, block: str, least: int) -> str:
    """The delimiter that best gives a known header, then even rows of `least` cells or more."""
    head = "\n".join(block.lstrip("\n").split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES]) + "\n"

    def merit(delimiter: str) -> tuple[bool, float, bool]:
        rows: list[list[str]] = []
        with suppress(InputError):
            for _, cells in records(path, delimiter, 1, head, iter(())):
                rows.append(cells)
        body = [cells for cells in rows if not is_comment(cells)]
        widths = Counter(len(cells) for cells in body if len(cells) >= least)
        if not widths:
            return False, 0, any(len(cells) > 1 for cells in body)
        numeric = sum(len(cells) >= least and any(map(_is_number, cells)) for cells in body)
        share = (max(widths.values()) + numeric) / len(body)
        # Words in a title line can pass for a header.
        if delimiter == " ":
            return False, share / 2, True
        return any(map(is_header, rows[:20])), share, True

    return max(DELIMITERS, key=merit)


def is_one_column(block: str, delimiter: str) -> bool:
    """A bare list of ids or titles, in which a comma or a space belongs to a title."""
    lines = [line for line in block.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES] if line.strip()]
    rows = [_split(line.strip(), delimiter[0]) for line in lines if not is_comment([line])]
    if "\t" in block or any(map(is_header, rows[:20])):
        return False
    if delimiter == " ":
        return not all(len(cells) > 1 and _is_number(cells[-1]) for cells in rows)
    return 2 * sum(len(cells) == 1 for cells in rows) >= len(rows)


def _is_number(cell: str) -> bool:
    return number(cell) is not None
