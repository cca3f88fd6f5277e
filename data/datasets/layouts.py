"""Rating files in a fixed layout: every line is checked, and then parsed in bulk."""

import io
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from data.errors import InputError
from data.ratings import Catalogue, Floats, Indices, Ratings, Scale
from data.tables.text import blocks, damaged, excerpt

# Short enough to be exact as a float.
WHOLE = r"[0-9]{1,15}"
DECIMAL = r"[0-9]{1,15}(?:\.[0-9]{1,15})?"


@dataclass(frozen=True)
class Layout:
    """`fields` maps each column's name to its pattern. `wanted` are the columns to parse."""

    separator: str
    fields: dict[str, str]
    wanted: tuple[int, ...]
    header: bool = False

    @cached_property
    def _bad_line(self) -> re.Pattern[str]:
        return re.compile(rf"\n(?!{self.separator.join(self.fields.values())}\n|\n|\Z)")

    def tidy(self, text: str) -> str:
        """Drop the quotes, padding and empty cells that editors and spreadsheets add."""
        gap, pad = self.separator, '[ "\xa0]'
        text = re.sub(f"{pad}*({gap}|\n){pad}*", r"\1", "\n" + text)
        return re.sub(f"(?:{gap}|\t)+\n", "\n", text)[1:]

    def check(self, path: Path, first: int, text: str) -> str:
        """These lines ready for `parse`, or an error for the first that breaks the layout."""
        if self._bad_line.search("\n" + text):
            text = self.tidy(text)
            if bad := self._bad_line.search("\n" + text):
                line = text[bad.start() : text.index("\n", bad.start())]
                raise damaged(path, first + text.count("\n", 0, bad.start()), self._fault(line))
        return text

    def parse(self, first: int, text: str) -> tuple[Floats, Indices]:
        """The wanted columns of checked lines, and the line number of each row."""
        raw = text.replace(self.separator, ",").encode()
        ends = np.flatnonzero(np.frombuffer(raw, np.uint8) == ord("\n"))
        numbers = first + np.flatnonzero(np.diff(ends, prepend=-1) > 1)
        if not len(numbers):
            return np.empty((0, len(self.wanted))), numbers
        return np.loadtxt(io.BytesIO(raw), delimiter=",", usecols=self.wanted, ndmin=2), numbers

    @property
    def outline(self) -> str:
        return self.separator.replace("\t", "<tab>").join(self.fields)

    def _fault(self, line: str) -> str:
        cells = line.split(self.separator)
        if len(cells) == len(self.fields):
            for cell, (name, pattern) in zip(cells, self.fields.items(), strict=True):
                if not re.fullmatch(pattern, cell):
                    return f"{excerpt(cell)} is not a valid {name}"
        short = ", so the line may be cut short" if 1 < len(cells) < len(self.fields) else ""
        return f"expected {self.outline} but found {excerpt(line)}{short}"


@dataclass(frozen=True, eq=False)
class Triples:
    """Ratings under the ids that their file gives them, with the line of each."""

    users: Indices
    items: Indices
    values: Floats
    lines: Indices

    def __len__(self) -> int:
        return len(self.values)

    def gather(self, item_ids: Indices, titles: dict[int, str], scale: Scale) -> Ratings:
        """The ratings of these items (in ascending order), from every user who has one."""
        keep = np.isin(self.items, item_ids)
        user_ids, users = np.unique(self.users[keep], return_inverse=True)
        ids = item_ids.tolist()
        names = tuple(titles.get(item) or f"Movie {item} (no title)" for item in ids)
        return Ratings.from_triples(
            Catalogue(tuple(map(str, ids)), names, scale),
            tuple(map(str, user_ids.tolist())),
            users,
            np.searchsorted(item_ids, self.items[keep]),
            self.values[keep],
        )


def read_triples(path: Path, layout: Layout, scale: Scale) -> Triples:
    """Read a file whose wanted columns are user, item and rating."""
    parts = []
    awaits_header = layout.header
    for first, text in blocks(path):
        if awaits_header:
            body = text.lstrip()
            first += text.count("\n", 0, len(text) - len(body))
            header, _, text = body.partition("\n")
            if layout.tidy(header + "\n").strip().lower() != layout.outline.lower():
                cause = f"expected the header {layout.outline} but found {excerpt(header)}"
                raise damaged(path, first, cause)
            first, awaits_header = first + 1, False
        parts.append(layout.parse(first, layout.check(path, first, text)))
    if not any(len(rows) for rows, _ in parts):
        raise InputError(f"{path} holds no ratings. Restore the original.")
    rows, lines = (np.concatenate(column) for column in zip(*parts, strict=True))
    triples = Triples(rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, 2], lines)
    values = triples.values
    off = (values < scale.low) | (values > scale.high) | ((values - scale.low) % scale.step != 0)
    if off.any():
        at = off.argmax()
        steps = f"{scale.low:g} to {scale.high:g} in steps of {scale.step:g}"
        raise damaged(path, lines[at], f"the rating {values[at]:g} is off the scale, {steps}")
    refuse_repeats(path, triples)
    return triples


def refuse_repeats(path: Path, triples: Triples) -> None:
    order = np.lexsort((triples.items, triples.users))
    same = (np.diff(triples.users[order]) == 0) & (np.diff(triples.items[order]) == 0)
    if same.any():
        earlier, later = order[same.argmax()], order[same.argmax() + 1]
        pair = f"user {triples.users[later]} already rated movie {triples.items[later]}"
        raise damaged(path, triples.lines[later], f"{pair} on line {triples.lines[earlier]}")


def size_notes(where: Path, found: int, published: int) -> list[str]:
    """A file cut at the end of a line looks like a subset made on purpose, so it is flagged."""
    if found == published:
        return []
    return [
        f"{where} holds {found:,} ratings where the published set has {published:,}. It is cut "
        "short, edited or another release, so results are not comparable with published ones."
    ]
