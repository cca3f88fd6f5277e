"""A table of ids, or of numbers beside which there may be a header and ids."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from data.columns import headings, lists
from data.ratings import Floats, Indices
from data.tables import cells
from data.tables.table import Layout, Table, open_table
from data.tables.text import RESAVE, excerpt
from data.weights.files import Weights

_ODD = re.compile("[,_\u2212]")
"""Characters that Python reads in a number otherwise than a person does."""
_INDEX = re.compile(r"|unnamed|index(?:level0)?|idx|row")


def ids(path: Path) -> tuple[list[str], list[str]]:
    """The one column of ids, and warnings."""
    with open_table(path, "ids", 1, layout=Layout(delimiter=_between_ids, bare=True)) as table:
        filled = [at for at in range(table.width) if any(table.sampled(at))]
        rows = [row for _, row in table.rows({str(at): at for at in filled})]
    # A wrong guess at the code page would change an id.
    if table.legacy:
        raise table.error(table.legacy[0], f"{excerpt(table.legacy[1])} is not UTF-8. {RESAVE}")
    columns = {at: [row[str(at)] for row in rows] for at in filled}
    numbering = [at for at in filled if row_numbers(columns[at]) is not None]
    if table.format.startswith("JSON") and not table.header and len(filled) == 2:
        if len(numbering) == 1:  # An object that maps ids to rows, or rows to ids.
            order = np.argsort(np.array(columns.pop(numbering.pop()), int))
            columns = {at: [column[row] for row in order] for at, column in columns.items()}
    elif table.header:
        for role in ("title", "id", "item"):
            filled = headings.candidates(table.header, role) or filled
        filled = [at for at in filled if at not in numbering or not _is_index(table, at)] or filled
        for at in set(numbering) - set(filled):
            if columns[at] != sorted(columns[at], key=int):
                cause = f"{table.named(at)} may number the rows, and is not in order"
                raise table.error(None, f"{cause}. Sort by it if it does, and else remove it.")
        columns = {at: columns[at] for at in filled}
    if len(columns) != 1:
        raise table.error(
            table.sample[0][0],
            f"it has {len(columns)} cells. Give one id on each line, in quotes if it holds a "
            "delimiter, or put a header above them, with item over the ids.",
        )
    [found] = columns.values()
    odd = [name for name in found if not re.fullmatch(r"[0-9]+(?:[.,]0)?", name)]
    if 0 < len(odd) < len(found) and all(map(cells.GROUPED.fullmatch, odd)):
        raise table.error(None, f"the id {excerpt(odd[0])} seems to hold a thousands separator.")
    if example := lists.several(found):
        table.warn(f"took {excerpt(example)} for one id. Give just one on each line.")
    return found, table.notes


def row_numbers(texts: Sequence[str]) -> Indices | None:
    """The rows that these texts name, if they are 0, 1, 2... or 1, 2, 3... in any order."""
    for start in 0, 1:
        if set(texts) == set(map(str, range(start, start + len(texts)))):
            return np.array(texts, np.int64) - start
    return None


def _is_index(table: Table, at: int) -> bool:
    return bool(table.header and _INDEX.fullmatch(headings.plain(table.heading(at))))


def _between_ids(head: str, sniffed: str) -> str:
    """An id may be a title, so a space, or a comma with a space after it, is part of it."""
    lines = [line for line in head.split("\n", 200)[:200] if line.strip()]
    if any(headings.is_header(line.split(sniffed)) for line in lines[:1]):
        return sniffed
    lines = [re.sub(r'"[^"]*"', "_", line) for line in lines if not line.startswith("# ")]
    for mark, pattern in ((";", ";"), (",", r",(?! )|^[0-9]+, "), ("|", r"\|")):
        if all(re.search(pattern, line) for line in lines[-100:]):
            return mark
    return "\t"


def _between_numbers(head: str, sniffed: str) -> str:
    """In `0,5 0,25` the spaces part the numbers, and the commas are decimal ones."""
    lines = [line for line in head[:1_000_000].split("\n")[:-1][-20:] if line[:1] not in "#"]
    if len(tabs := {line.strip().count("\t") for line in lines}) == 1 and tabs != {0}:
        return "\t"
    words = [line.split() for line in lines]
    pieces = [word.strip('"') for line in words[-1:] for word in line[1:]]
    spaced = pieces and all(cells.number(w) is not None and w[-1] != "," for w in pieces)
    if spaced and not any(re.search(r",$|,.*\.", line[0]) for line in words if line):
        return "\t" if "\t" in head and not re.search(r"[0-9] +[-+.0-9]", head) else " "
    return sniffed


def numbers(path: Path, flag: str) -> Weights:
    layout = Layout(delimiter=_between_numbers, bare=True)
    with open_table(path, "numbers", 1 if flag == "--biases" else 2, layout=layout) as table:
        promised = _take_first_row(table)
        filled = [at for at in range(table.width) if any(table.sampled(at))]
        for at in set(range(table.width)) - set(filled):
            if filled and (table.heading(at).strip() or at < filled[-1]):
                table.warn(f"{table.named(at)} is empty, and is not read.")
        naming = _naming_columns(table, filled)
        held = [at for at in filled if at not in naming]
        if not held:
            raise table.error(None, "it holds no numbers.")
        labels: dict[str, list[str]] = {f"{table.named(at)} of {table.name}": [] for at in naming}
        parser, blocks = _Numbers(table), []
        for lines, read in table.batches([*naming, *held]):
            for label, column in zip(labels.values(), read, strict=False):
                label += (cell.strip() for cell in column)
            columns = read[len(naming) :]
            blocks.append(np.hstack([parser.parse(lines, list(column)) for column in columns]))
        parser.finish()
    if len({block.shape[1] for block in blocks}) > 1:
        raise table.error(None, "its lists are not all of one length.")
    found = Weights(np.vstack(blocks), labels, notes=table.notes)
    found.may_have_header = not table.header and table.sample[0][1] == ["0"]
    if promised not in (None, found.values.shape):
        raise table.error(1, f"it promises {promised}, and holds {found.values.shape} numbers.")
    if flag == "--biases" and min(found.values.shape) > 1:
        raise table.error(None, f"{flag} takes one number on each line, with a decimal point.")
    if table.header and found.values.shape[1] == len(held):
        found.column_labels = [table.heading(at).strip() for at in held]
    biases = [n for n, at in enumerate(held) if "bias" in table.heading(at).lower()]
    if flag == "--factors" and len(biases) == 1 and len(held) > 1:
        at = -1 if held[biases[0]] == held[-1] else biases[0]
        found.biases = f"{table.named(held[biases[0]])} of {table.name}", found.values[:, at]
        found.values = np.delete(found.values, at, axis=1)
    return found


def _take_first_row(table: Table) -> tuple[int, ...] | None:
    """Take off a first row that is a header in numbers, or word2vec's shape, which is returned."""
    if table.header or len(table.sample) < 2:
        return None
    (line, first), (_, second) = table.sample[:2]
    first = [cell.strip() for cell in first]
    if len(first) == 2 and all(map(str.isdigit, first)) and int(first[1]) == len(second) - 1 > 1:
        del table.sample[0]
        return tuple(map(int, first))
    cornered = len(first) > 1 and headings.role_of(first[0]) is not None
    cornered |= len(first) == 1 and "bias" in first[0].lower()
    numbered = [cell for cell in first if cells.number(cell) is not None]
    if len(numbered) > 2:
        numbered = [f"{cells.number(cell):g}" for cell in numbered]
    fractions = any(re.search("[.,]", cell) for _, row in table.sample[1:20] for cell in row)
    if cornered or (fractions and len(numbered) > 1 and _counts_up(numbered)):
        table.header_line, table.header = line, first
        del table.sample[0]
        table.warn(f"took {table.unit} {line} for a header.")
    return None


def _counts_up(texts: list[str]) -> bool:
    return texts in (list(map(str, range(start, start + len(texts)))) for start in (0, 1))


def _naming_columns(table: Table, filled: list[int]) -> list[int]:
    """By their headings, or since their cells all differ and are words or, alone, whole numbers."""
    if len(filled) < 2:
        return []

    def is_whole(at: int) -> bool:
        return not any(
            (cells.number(cell) or 0) % 1 or _vector(cell) or cell[:1] in "-"
            for cell in (row[at].strip() if at < len(row) else "" for _, row in table.sample)
        )

    whole = set(filter(is_whole, filled))

    def names_rows(at: int) -> bool:
        if headings.role_of(table.heading(at)) in ("item", "id", "title"):
            return True
        if at not in whole:
            return False
        sample = table.sampled(at)
        if table.header and all(re.search(r"[^\W\d]{4}", cell) for cell in sample):
            return True
        if len(set(sample)) < len(sample):
            return False
        if any(cells.number(cell) is None and cell.lower() != "nan" for cell in sample):
            return True
        if _is_index(table, at) or (at == filled[0] and _counts_up(sample) and len(sample) > 2):
            return True
        return len(sample) > 2 and len(whole) < len(filled)

    return list(filter(names_rows, filled))


def _vector(cell: str) -> list[str]:
    """The numbers of a list in brackets or, as RecBole saves one, between spaces."""
    spaced = "." in cell and len(words := cell.split()) > 1 and None not in map(cells.number, words)
    return cells.members(cell) or (words if spaced else [])


class _Numbers:
    """Turns cells into numbers. A cell may be a list of them, as Spark and pandas save a vector."""

    def __init__(self, table: Table) -> None:
        self._table, self._marks = table, set[str]()
        self._grouped: tuple[int, str] | None = None

    def parse(self, lines: Indices, column: list[str]) -> Floats:
        texts = column
        if width := len(_vector(column[0])):
            rows = list(map(_vector, column))
            if uneven := [at for at, row in enumerate(rows) if len(row) != width]:
                cause = f"{excerpt(column[uneven[0]])} is not a list of {width} numbers"
                raise self._table.error(int(lines[uneven[0]]), f"{cause}, as the first is.")
            texts, lines = [text for row in rows for text in row], np.repeat(lines, width)
        plain, joined = texts, "".join(texts)
        self._marks |= {"."} if "." in joined else set()
        if _ODD.search(joined):
            plain = [t.replace(",", ".").replace("\u2212", "-").replace("_", "?") for t in texts]
            for line, text in zip(lines.tolist(), texts, strict=True):
                if "," in text and cells.GROUPED.fullmatch(text.strip().lstrip("+-")):
                    self._grouped = self._grouped or (line, text)
                elif "," in text:
                    self._marks.add(",")
        try:
            return np.array(plain, float).reshape(len(column), -1)
        except ValueError:
            at = next((at for at, text in enumerate(texts) if cells.number(text) is None), 0)
            cause = f"{excerpt(texts[at])} is not a number"
            advice = "If it is an id, head its column item. If not, correct it."
            raise self._table.error(int(lines[at]), f"{cause}. {advice}") from None

    def finish(self) -> None:
        if self._grouped and self._marks != {","}:
            line, text = self._grouped
            cause = f"the comma in {text} may mark decimals or thousands"
            raise self._table.error(line, f"{cause}. Write decimal points, and no separators.")
