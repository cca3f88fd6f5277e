"""Cutting text into cells, and finding the delimiter that does it."""

import csv
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from data.columns.headings import is_header
from data.errors import InputError
from data.ratings import Indices
from data.tables.cells import number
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
    waiting = deque(block[:-1].split("\n"))
    line = ""

    def feed() -> Iterator[str]:
        nonlocal line
        while True:
            if not waiting:
                if (following := next(more, None)) is None:
                    return
                waiting.extend(following[1][:-1].split("\n"))
            line = waiting.popleft()
            if delimiter == " ":
                line = line.replace("\t", " ").strip()
            yield line + "\n"

    if delimiter == "::":
        for at, line in enumerate(waiting, first):
            if line.strip(": \t\xa0"):
                yield at, line.split(delimiter)
        return
    reader = csv.reader(feed(), delimiter=delimiter, skipinitialspace=True, strict=True)
    while waiting:
        at = first + reader.line_num
        try:
            cells = next(reader)
        except csv.Error as error:
            if first + reader.line_num > at + 1 or line.count('"') % 2:
                raise damaged(path, at, "a quotation mark opens here and is not closed") from error
            if len(line) > csv.field_size_limit():
                raise damaged(path, at, "the line is far too long") from error
            # Text or padding follows a closing quote, which leaves no doubt where the cell ends.
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if "".join(cells).strip():
            yield at, cells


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


def _is_number(cell: str) -> bool:
    return number(cell) is not None
