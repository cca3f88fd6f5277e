"""Rating files in a fixed layout: every line is checked, and then parsed in bulk."""

import io
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from data.ratings import Catalogue, Floats, Indices, Ratings, Scale
from data.tables.text import damaged, excerpt


@dataclass(frozen=True)
class Layout:
    """`fields` maps each column's name to its pattern. `wanted` are the columns to parse."""

    separator: str
    fields: dict[str, str]
    wanted: tuple[int, ...]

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
    """Ratings under the ids that their file gives them."""

    users: Indices
    items: Indices
    values: Floats

    def gather(self, item_ids: Indices, titles: dict[str, str], scale: Scale) -> Ratings:
        """The ratings of these items (in ascending order), from every user who has one."""
        keep = np.isin(self.items, item_ids)
        user_ids, users = np.unique(self.users[keep], return_inverse=True)
        ids = tuple(map(str, item_ids.tolist()))
        names = tuple(titles.get(item) or f"Movie {item} (no title)" for item in ids)
        return Ratings.from_triples(
            Catalogue(ids, names, scale),
            tuple(map(str, user_ids.tolist())),
            users,
            np.searchsorted(item_ids, self.items[keep]),
            self.values[keep],
        )


def size_notes(where: Path, found: int, published: int) -> list[str]:
    """A file cut at the end of a line looks like a subset made on purpose, so it is flagged."""
    if found == published:
        return []
    return [
        f"{where} holds {found:,} ratings where the published set has {published:,}. It is cut "
        "short, edited or another release, so results are not comparable with published ones."
    ]
