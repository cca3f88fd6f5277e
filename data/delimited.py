"""Cutting text into cells, and finding the delimiter that does it."""

import csv
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from data.cells import number
from data.errors import InputError
from data.headings import is_header
from data.text import damaged

Record = tuple[int, list[str]]
"""A line's number and its cells."""

# Ties go to the earlier: a comma also occurs in titles and decimals, and a space anywhere.
DELIMITERS = {"::": "::", "\t": "tab", ";": "semicolon", ",": "comma", "|": "|", " ": "spaces"}
_SNIFFED_LINES = 200


def is_comment(cells: list[str]) -> bool:
    """`#Alive,4` is a row, while `#Alive` and `# a remark, with a comma` are comments."""
    first = cells[0].lstrip()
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


def regular_cells(block: str, delimiter: str, width: int) -> list[str] | None:
    """Every cell in order, if each line has `width` of them and needs no closer look."""
    if delimiter == "::":
        block, delimiter = block.replace("::", "\0"), "\0"
    if '"' in block or (delimiter == " " and any(gap in block for gap in ("  ", "\t", " \n"))):
        return None
    raw = np.frombuffer(block.encode(), np.uint8)
    marks = np.flatnonzero((raw == ord(delimiter)) | (raw == ord("\n")))
    ends = marks[width - 1 :: width]
    if len(marks) != width * block.count("\n") or (raw[ends] != ord("\n")).any():
        return None
    openings = raw[np.concatenate([[0], ends[:-1] + 1])]
    if np.isin(openings, list(f"#%/ \t{delimiter}".encode())).any():
        return None
    return block[:-1].replace("\n", delimiter).split(delimiter)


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
