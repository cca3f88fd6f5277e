"""A user-by-item matrix, turned into one row for each filled cell."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from data.columns.headings import plain, role_of
from data.inputs import Columns
from data.tables.cells import is_empty, number
from data.tables.table import Batch, Table
from data.tables.text import excerpt

_BY_USER, _BY_ITEM = "users-by-items", "items-by-users"
_SUMMARIES = {"total", "sum", "average", "avg", "mean", "all", "grandtotal"}
_JESTER_UNRATED = "99"
_NO_INDEX = "its first column does not hold ids. Name the frame's index user or item."


def melted(table: Table, columns: Columns | None) -> Table | None:
    """The table of user, item and rating, or None if this is no matrix."""
    stated = columns if isinstance(columns, str) and columns in (_BY_USER, _BY_ITEM) else None
    if table.format == "sparse matrix":
        if stated == _BY_ITEM:
            table.header = ["item", "user", "value"]
        if columns is None:
            table.warn(
                "read its rows as users and its columns as items, with ids from 0. If its rows are "
                f"items, give --columns {_BY_ITEM}."
            )
        return table if stated else None
    if columns is not None and not stated:
        return None
    if _is_jester(table):
        table.warn("read as Jester's: a user's count, and then her ratings, with 99 for not rated.")
        return _melt(table, ["", *map(str, range(1, table.width))], _BY_USER, 0, jester=True)
    header, skipped = table.header, 0
    numbered = header is None and number(table.sample[0][1][0]) is not None
    if stated and numbered and table.format.startswith(("frame", "Parquet")):
        raise table.error(None, _NO_INDEX)
    if header is None and (stated or not table.sample[0][1][0].strip()):
        header, skipped = table.sample[0][1], 1
    if not stated and not _looks_like_one(table, header, skipped):
        return None
    line = table.header_line or table.sample[0][0]
    if header is None:
        raise table.error(
            line,
            "this looks like a user-by-item matrix with no ids. Put the items' ids in a first "
            "row and the users' in a first column. If each line is a user and her items, give "
            "--feedback clicks --columns user,items.",
        )
    _check_ids(table, header, line)
    corner = role_of(header[0])
    way = stated or {"user": _BY_USER, "item": _BY_ITEM, "title": _BY_ITEM}.get(corner or "")
    gaps = any(is_empty(cell) for _, cells in table.sample for cell in cells[1 : table.width])
    if not way or not (stated or gaps or table.width > 8 or all(map(str.isdigit, header[1:]))):
        raise table.error(
            line,
            f"this looks like a matrix. If its rows are users, give --columns {_BY_USER}, and if "
            f"they are items, --columns {_BY_ITEM}. If it is none, name the columns, like "
            f"--columns {'user=1,item=2,rating=3' if header[0] else '_,user,item,rating'}.",
        )
    for name in (*header[1:], *table.sampled(0)):
        if plain(name) in _SUMMARIES and name in (header[-1], table.sampled(0)[-1]):
            raise table.error(None, f"{excerpt(name)} seems to sum the matrix up. Remove it.")
    if not stated:
        table.warn(f"read as a matrix of {way.replace('-', ' ')} (see --columns).")
    return _melt(table, header, way, skipped)


def _check_ids(table: Table, header: list[str], line: int) -> None:
    """Without ids in its first row and column, ratings would be taken for them."""
    names = [name.strip() for name in header[1:] if name.strip()]
    if len(header) == table.width - 1:
        raise table.error(line, "the first row has no corner. Begin it with a cell, user or item.")
    if len(set(names)) < len(names):
        raise table.error(line, "an id occurs twice in the first row. Give each column its own.")
    in_columns = table.header is not None and table.header_line is None
    if in_columns and not role_of(header[0]):
        first = table.sampled(0)
        unnamed = "__index_level_0__" in header or all(map(str.isdigit, header))
        if unnamed or len(set(first)) < len(first):
            raise table.error(None, _NO_INDEX)


def _looks_like_one(table: Table, header: list[str] | None, skipped: int) -> bool:
    if table.width <= (3 if header else 8):
        return False
    if header and 5 * sum(role_of(name) is not None for name in header[1:]) >= len(header) - 1:
        return False
    if header and any(plain(name) == "rating" for name in header):
        return False
    body = [cells for _, cells in table.sample[skipped:]]
    values = list(map(number, {cell for cells in body for cell in cells[1:] if not is_empty(cell)}))
    if not values or None in values or (not header and max(v or 0 for v in values) > 100):
        return False
    return len({cells[0] for cells in body}) == len(body) > 1 or (not header and len(body) > 1)


def _is_jester(table: Table) -> bool:
    """Each row begins with the number of its other cells that are not 99."""
    rows = [cells for _, cells in table.sample[:50]]
    return (
        table.header is None
        and table.width > 8
        and any(number(cell) == 99 for cells in rows for cell in cells[1:])
        and all(number(row[0]) == sum(number(cell) != 99 for cell in row[1:]) for row in rows)
    )


def _melt(table: Table, names: list[str], way: str, skipped: int, jester: bool = False) -> Table:
    unrated = {"", _JESTER_UNRATED, "99.0", "99.00"} if jester else {"", "NA", "NaN"}
    header_line = table.sample[0][0] if skipped else table.header_line

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        users = 0
        for lines, (first, *rest) in table.batches(range(table.width)):
            ids = [str(users + at + 1) for at in range(len(lines))] if jester else list(first)
            users += len(lines)
            filled = [
                (line, one, other, cell)
                for other, cells in zip(names[1:], rest, strict=False)
                for line, one, cell in zip(lines.tolist(), ids, cells, strict=True)
                if cell.strip() not in unrated and line != header_line
            ]
            if filled:
                at, *cells = map(list, zip(*filled, strict=True))
                order = (0, 1, 2) if way == _BY_USER else (1, 0, 2)
                yield np.array(at), [cells[order[column]] for column in columns]
        long.encoding, long.skipped_lines = table.encoding, table.skipped_lines

    long = replace(table, header=["user", "item", "rating"], header_line=header_line, width=3)
    long.format, long.sample = f"{table.format}, a matrix", [(0, ["", "", ""])]
    long.batches = batches
    return long
