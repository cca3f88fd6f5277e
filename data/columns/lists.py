"""Cells and lines that hold several items, or several users."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from data.tables import cells
from data.tables.table import Batch, Table
from data.tables.text import excerpt

_SEPARATORS = "|;,\t "
_JUDGED = 2000
_PAIR = re.compile(r"[0-9]+:[0-9.]+")


def spread(table: Table, roles: dict[str, int], stated: str | None) -> None:
    """Make the table give a row for each member of a list. Ratings may be a list as long.

    A column of lists in brackets shows itself. Any other is the role that `--columns` `stated`.
    """
    role = stated or next((r for r in ("item", "user") if _all_lists(table, roles.get(r))), None)
    if role is None or role not in roles:
        return
    inner, listing, rating = table.batches, roles[role], roles.get("rating")
    sample = "".join(cell for cell in table.sampled(listing) if cells.members(cell) is None)
    usual = next((mark for mark in _SEPARATORS if mark in sample), None)

    def members(cell: str) -> list[str]:
        if (found := cells.members(cell)) is not None:
            return found
        mark = usual or next((mark for mark in _SEPARATORS if mark in cell), "\n")
        return [part.strip() for part in cell.split(mark if stated else "\n") if part.strip()]

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        for lines, read in inner(columns):
            named = dict(zip(columns, map(list, read), strict=True))
            lists = list(map(members, named[listing]))
            table.check_size(sum(sizes := list(map(len, lists))))
            parted = {
                at: [[cell] * n for cell, n in zip(named[at], sizes, strict=True)] for at in named
            }
            parted[listing] = lists
            for row, line in enumerate(lines.tolist()):
                if "..." in lists[row]:
                    raise table.error(line, "its list was cut short to '...'. Save it as Parquet.")
                if lists[row] and all(map(_PAIR.fullmatch, lists[row])):
                    cause = f"{excerpt(lists[row][0])} seems to pair an id with a number"
                    raise table.error(line, f"{cause}. Save one row for each user and item.")
                if rating is not None and rating in named:
                    cell = named[rating][row]
                    if cells.number(cell) is None or len(members(cell)) == sizes[row]:
                        parted[rating][row] = members(cell) or [""] * sizes[row]
                    if len(parted[rating][row]) != sizes[row]:
                        cause = f"it lists {sizes[row]} {role}(s), and their values are"
                        raise table.error(line, f"{cause} {excerpt(cell)}. Give one for each.")
            if any(sizes):
                flat = [[cell for row in parted[at] for cell in row] for at in columns]
                yield np.repeat(lines, sizes), flat

    table.batches = batches


def _all_lists(table: Table, column: int | None) -> bool:
    sample = [] if column is None else list(filter(None, table.sampled(column)))
    return bool(sample) and all(cells.members(cell) is not None for cell in sample)


def several(ids: Sequence[str]) -> str | None:
    """One of these distinct ids that seems to be a list of ids. A title may hold any separator."""
    odd = [name for name in ids if not name.isalnum()]
    if listed := next((name for name in odd if len(cells.members(name) or ()) > 1), None):
        return listed
    for mark in _SEPARATORS:
        if not (joined := [name for name in odd if mark in name][:_JUDGED]):
            continue
        lists = [[part.strip() for part in name.split(mark) if part.strip()] for name in joined]
        if not (lists := [parts for parts in lists if len(parts) > 1]):
            continue
        seen = Counter(part for parts in lists for part in parts)
        # Codes have digits and no spaces, but so have the groups of 1,234,567.
        pieces = (*seen, *(name for name in ids[:_JUDGED:50] if mark not in name))
        codes = all(" " not in piece and re.search("[0-9]", piece) for piece in pieces)
        codes &= any(len(name) > 11 or not cells.GROUPED.fullmatch(name) for name in joined)
        # In a title, the words that open it are seldom those that follow, and most are rare.
        first, later = {parts[0] for parts in lists}, {p for parts in lists for p in parts[1:]}
        shuffled = len(lists) > 4 and 2 * len(first & later) >= len(first)
        shuffled &= mark != " " or 5 * sum(n == 1 for n in seen.values()) < len(seen)
        whole = set(ids) if mark in "|;" else set()
        if codes or shuffled or any(whole.issuperset(parts) for parts in lists):
            return max(joined, key=lambda name: name.count(mark))
    return None
