"""Anyone's table of ratings, and the table that gives its items their titles."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from msgspec import UNSET

from data.columns import doubts, events, exports, lists, matrix, roles, scales
from data.columns import feedback as implicit
from data.columns.ids import IdColumn
from data.inputs import Columns, Input, Missing, ScaleLike
from data.ratings import Catalogue, Ratings
from data.tables import cells
from data.tables.delimited import DELIMITERS
from data.tables.table import Layout, Table, open_table
from data.tables.text import RESAVE, excerpt, is_garbled

RATING_MEMBERS = ("ratings.csv", "ratings.dat", "u.data")
_TITLE_MEMBERS = ("movies.csv", "movies.dat", "u.item")
_ENOUGH_TO_RECUR = 200


@dataclass(frozen=True)
class Reading:
    """How a table was read. `columns` has each role's number, from 1, and heading."""

    format: str
    encoding: str | None
    delimiter: str | None
    header: bool
    header_line: int | None
    columns: dict[str, tuple[int, str | None]]
    scale_stated: bool
    skipped_lines: int
    empty_ratings: int
    repeated_ratings: int
    titled_items: int
    feedback: str


def read_ratings(
    source: Input,
    columns: Columns | None,
    scale: ScaleLike | None,
    titles: Input | None,
    *,
    feedback: str | None = None,
    missing: Missing | None = None,
    published: bool = False,
) -> tuple[Ratings, Reading, list[str]]:
    """The ratings, how they were read, and warnings. The order of the rows changes nothing.

    A `published` file has no empty or repeated rating, so either is damage.
    """
    stated, kind = scales.stated(scale), implicit.stated(feedback, scale) or "ratings"
    listed, title_notes = ({}, []) if titles is None else read_titles(titles)
    line_parts, value_parts, count = [], [], 0
    beside: set[tuple[str, ...]] = set()
    plural, rest = roles.listing(columns)
    least = 2 if kind != "ratings" else 3
    with open_table(source, "ratings", least, RATING_MEMBERS, Layout(rest)) as table:
        if long := matrix.melted(table, columns):
            table, columns = long, ",".join(long.header or ())
        found = roles.of_ratings(table, columns, kind)
        guessed, remedy = (
            roles.guessed(table, found, columns, kind),
            roles.other_value(table, found, kind),
        )
        if kind != "ratings":
            table.ragged_advice = roles.LIST_ADVICE
            events.sift(table, found, missing)
        lists.spread(table, found, plural)
        if titles is not None or "title" not in found:
            found = {role: at for role, at in found.items() if role not in ("title", "year")}
        used = [role for role in ("user", "item", "rating", "title", "year") if role in found]
        user_cells, item_cells = IdColumn(table, "user"), IdColumn(table, "item")
        export = exports.recognised(table, found.get("rating"))
        rating_cells = scales.RatingCells(table, stated, missing, export, kind)
        # Two films may share a title, so where it serves as the id, the year is part of that.
        dated_id = "year" in found and found["item"] == found["title"]
        for lines, (user, item, *named) in table.batches([found[role] for role in used]):
            table.check_size(count := count + len(lines))
            counted = rating_cells.parse(lines, named.pop(0)) if "rating" in found else None
            value_parts.append(np.ones(len(lines)) if counted is None else counted)
            line_parts.append(lines)
            if dated_id:
                item = list(map(_dated, *named, strict=False))
            user_cells.add(user)
            item_cells.add(item)
            if named:
                beside.update(zip(item, *named, strict=True))
    if not line_parts:
        raise table.error(None, f"every {kind[:-1]} is empty.")
    rating_cells.finish()
    lines, values = np.concatenate(line_parts), np.concatenate(value_parts)
    del line_parts, value_parts

    rows = np.flatnonzero(np.isnan(values))
    blank = rows[user_cells.is_blank(rows) & item_cells.is_blank(rows)]
    if published and len(gaps := np.setdiff1d(rows, blank)):
        raise table.error(int(lines[gaps[0]]), "the rating is empty. Restore the original.")
    kept = scales.without_empty(table, lines, values, remedy, blank)
    if kind != "ratings":
        kept = kept[implicit.happened(table, lines[kept], values[kept], kind, remedy)]
    lines, values, empty = lines[kept], values[kept], len(values) - len(kept) - len(blank)
    user_ids, keys = user_cells.settle(kept, lines)
    item_ids, items = item_cells.settle(kept, lines)
    for role, ids, owners in ("item", item_ids, items), ("user", user_ids, keys):
        _check_single(table, found, role, ids, role in guessed)
        if kind[:-1] in guessed:
            doubts.check_ratings_vary(table, found, role, owners, values, kind[:-1])
    if len(user_ids) == len(keys) > 1 and table.header and not table.heading(found["user"]):
        table.warn(f"no user occurs twice, so column {found['user'] + 1} may number the rows.")
    if len(item_ids) == len(items) > _ENOUGH_TO_RECUR:
        table.warn(f"no item occurs twice, so column {found['item'] + 1} may number the rows.")
    keys = keys * len(item_ids) + items
    del kept, items
    if kind == "ratings":
        settled = scales.settle(table, lines, values, stated)
        if published:
            scales.refuse_repeats(table, lines, keys)
        keys, values = scales.merge_repeats(table, lines, keys, values, settled.low, settled.step)
    else:
        settled, (keys, values) = implicit.SCALES[kind], implicit.merged(keys, values, kind)
    if kind == "counts":
        implicit.check_levels(table, values)

    if titles is None:
        listed = _titles_beside(beside)
    titled = sum(item in listed for item in item_ids)
    if titles is not None:
        _check_titles(table, listed, user_ids, titled / len(item_ids), columns is None)
    if listed and titled < len(item_ids):
        table.warn(f"{len(item_ids) - titled:,} item(s) have no title, and are shown by id.")
    names = tuple(listed.get(item) or untitled(item) for item in item_ids)
    starts = np.searchsorted(keys, np.arange(len(user_ids) + 1) * len(item_ids))
    catalogue = Catalogue(item_ids, names, settled, UNSET if kind == "ratings" else kind)
    reading = Reading(
        format=table.format,
        encoding=table.encoding,
        delimiter=DELIMITERS.get(table.delimiter or ""),
        header=table.header is not None,
        header_line=table.header_line,
        columns={r: (found[r] + 1, table.header[found[r]] if table.header else None) for r in used},
        scale_stated=stated is not None,
        skipped_lines=table.skipped_lines,
        empty_ratings=empty,
        repeated_ratings=len(lines) - len(keys),
        titled_items=titled,
        feedback=kind,
    )
    ratings = Ratings(catalogue, user_ids, starts, keys % len(item_ids), values)
    return ratings, reading, table.notes + title_notes


def _check_single(
    table: Table, found: roles.Roles, role: str, ids: tuple[str, ...], guessed: bool
) -> None:
    """Refuse ids that seem to be lists, or only warn if `--columns` has named their column."""
    if (example := lists.several(ids)) is None:
        return
    one, many = (roles.flag(found, **{word: found[role] + 1}) for word in (role, f"{role}s"))
    doubt = (
        f"{table.named(found[role])} seems to hold several {role}s in a cell, such as "
        f"{excerpt(example)}. To part them, give {many}."
    )
    if guessed:
        raise table.error(None, f"{doubt} If each cell is one id, give {one}.")
    table.warn(doubt)


def untitled(item: str) -> str:
    """An id in words is its own title. The id 1984 must not pass for the film."""
    return f"Item {item} (no title)" if item.isdigit() else cells.title(item)


def _dated(title: str, year: str = "") -> str:
    title, when = cells.title(title), cells.year(year)
    return f"{title} ({when})" if title and when and not re.search(r"\(\d{4}\)$", title) else title


def _titles_beside(rows: set[tuple[str, ...]]) -> dict[str, str]:
    """Titles from the table of ratings. An item with several has none: they may head reviews."""
    found = defaultdict(set)
    for item, *named in rows:
        with suppress(ValueError):
            found[cells.identifier(item)].add(_dated(*named))
    if 10 * sum(len(names - {""}) > 1 for names in found.values()) > max(len(found), 10):
        return {}
    return {item: max(names) for item, names in found.items() if len(names - {""}) == 1}


def read_titles(source: Input) -> tuple[dict[str, str], list[str]]:
    titles: dict[str, str] = {}
    garbled = None
    with open_table(source, "titles", 2, _TITLE_MEMBERS) as table:
        for line, row in table.rows(roles.of_titles(table)):
            if not (title := _dated(row["title"], row.get("year", ""))):
                continue
            if not garbled and not title.isascii() and is_garbled(row["title"]):
                garbled = line, title
            try:
                item = cells.identifier(row["item"])
            except ValueError as error:
                raise table.error(line, f"the id {excerpt(row['item'])} {error}.") from None
            if titles.setdefault(item, title) != title:
                cause = f"item {excerpt(item)} already has the title {excerpt(titles[item])}"
                raise table.error(line, f"{cause}. Keep one of the two.")
    if garbled and table.encoding == "Windows-1252":
        cause = f"the file is not UTF-8, and as Windows-1252 a title reads {excerpt(garbled[1])}"
        raise table.error(garbled[0], f"{cause}. {RESAVE}")
    return titles, table.notes


def _check_titles(
    table: Table, titles: dict[str, str], users: tuple[str, ...], share: float, guessed: bool
) -> None:
    users_fit = all(user in titles for user in users)
    if guessed and table.header is None and users_fit and share < 0.5:
        raise table.error(
            table.sample[0][0],
            "there is no header, and the titles fit the first column better than the second. "
            "Say which is the item: --columns item,user,rating or --columns user,item,rating.",
        )
    if not share:
        raise table.error(
            None,
            "none of its items is among the titles. Ids are text, so 007 is not 7. Check "
            "--titles, or choose the item's column with --columns.",
        )
