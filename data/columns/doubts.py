"""Whether the cells bear out a column that was chosen by its heading."""

import re
from collections import defaultdict

import numpy as np

from data.columns import headings
from data.errors import InputError
from data.ratings import Floats, Indices
from data.tables.cells import is_empty, number
from data.tables.table import Table
from data.tables.text import excerpt

_RATING_WORD = re.compile(r"rating|score|stars|grade")
_SUMMARY_WORD = re.compile(
    r"av(?:g|erage)|mean|median|count|num|total|imdb|tmdb|meta|critic|global|community|"
    r"date|time|id$|scored|predict|(?:age|content)rating"
)
_SIDE_WORD = re.compile(r"helpful|useful|funny|cool|vote|status|episode|day|month")
_COUNT_WORD = re.compile(r"play|count$|listen|hours|minutes|views|times$|visits|qty|quantity|^num")
_ENOUGH_REPEATS = 5
TIME = re.compile(r"[0-9]{9,}(?:\.[0-9]*)?$|[0-9]{4}-[0-9]{2}-[0-9]{2}")


def check_rivals(table: Table, roles: dict[str, int], guessed: set[str]) -> None:
    """Refuse if a spare column could as well hold one of the `guessed` roles."""
    header = table.header or []
    for at, heading in enumerate(header):
        if at in roles.values():
            continue
        role = headings.role_of(heading)
        if "rating" in guessed and _rivals_rating(table, roles, at):
            raise _both(table, "rating", roles["rating"], at)
        if "count" in guessed and _rivals_count(table, roles, at):
            raise _both(table, "count", roles["rating"], at)
        if "item" in guessed and role in (None, "id") and _rivals_title(table, roles, at):
            raise _both(table, "item", roles["item"], at, "the titles may head reviews, so ")
        rival = (
            role in ("user", "item") and role in guessed and not headings.is_last_resort(heading)
        )
        if "item" in guessed and role is None and _numbers_rows(table, roles, at):
            raise _both(table, "item", roles["item"], at, "its items only number the rows, so ")
        if role and rival and "user" in roles and not _same_things(table, roles[role], at):
            raise _both(table, role, roles[role], at)


def check_ratings_vary(
    table: Table, roles: dict[str, int], role: str, owners: Indices, values: Floats, what: str
) -> None:
    """One value for each item, or for each user, is an average and not a user's rating."""
    some = np.full(owners.max() + 1, np.nan)
    some[owners] = values
    repeats = len(values) - np.count_nonzero(~np.isnan(some))
    if repeats < _ENOUGH_REPEATS or np.ptp(values) == 0 or (some[owners] != values).any():
        return
    cause = f"column {roles['rating'] + 1} has one value for each {role}, as an average has"
    for at in range(table.width):
        if at not in roles.values() and _small_numbers(table, at):
            raise _both(table, what, roles["rating"], at, f"{cause}, so ")
    table.warn(f"{cause}. It may not hold the users' {what}s.")


def _rivals_rating(table: Table, roles: dict[str, int], at: int) -> bool:
    header = table.header or []
    name, chosen = headings.plain(header[at]), roles["rating"]
    theirs = _small_numbers(table, at)
    if not theirs or _SUMMARY_WORD.search(name) or table.sampled(at) == table.sampled(chosen):
        return False
    if headings.is_her_own(header[chosen]):
        return False
    if any(_follows(table, at, roles[role]) for role in ("item", "user") if role in roles):
        return False
    if _RATING_WORD.search(name) or name == "overall":
        return True
    ours = _small_numbers(table, chosen)
    unknown = headings.role_of(name) is None and not _SIDE_WORD.search(name)
    if unknown and len(set(ours)) > 2 and set(theirs) == set(ours):
        if "rating" not in headings.plain(header[chosen]):
            return True
        table.warn(
            f"{excerpt(header[at])} looks like ratings too, and is not read (see --columns)."
        )
    # People rate in whole or half steps, and averages fall between them.
    coarse = not any(value % 0.5 for value in theirs) and 0 <= min(theirs) <= max(theirs) <= 10
    return (
        coarse
        and 2 * sum(value % 0.5 > 0 for value in ours) > len(ours)
        and (headings.role_of(name) is None)
    )


def _rivals_count(table: Table, roles: dict[str, int], at: int) -> bool:
    """A `weight` or a `rating` says too little to win against any other column of amounts."""
    name, chosen = (headings.plain(table.heading(each)) for each in (at, roles["rating"]))
    theirs = [cell for cell in table.sampled(at) if not is_empty(cell)]
    if len(set(theirs)) < 2 or any(number(cell) is None or TIME.match(cell) for cell in theirs):
        return False
    if headings.role_of(name) or name.endswith("id") or theirs == table.sampled(roles["rating"]):
        return False
    if any(_follows(table, at, roles[role]) for role in ("item", "user") if role in roles):
        return False
    return bool(_COUNT_WORD.search(name)) or not _COUNT_WORD.search(chosen)


def _rivals_title(table: Table, roles: dict[str, int], at: int) -> bool:
    """Whether titles stand in for the items, while this column recurs across users as items do."""
    if roles["item"] != roles.get("title") or len(table.sample) < 2 * _ENOUGH_REPEATS:
        return False
    theirs = table.sampled(at)
    pairs = set(zip(table.sampled(roles["user"]), theirs, strict=True))
    if not 1 < len(set(theirs)) <= 0.9 * len(theirs) or len(pairs) < 0.95 * len(theirs):
        return False
    if not all(theirs) or any(map(TIME.match, theirs)) or _has_fractions(theirs):
        return False
    return not _follows(table, at, roles["item"]) and not _same_things(table, roles["item"], at)


def _has_fractions(cells: list[str]) -> bool:
    return any((number(cell) or 0) % 1 for cell in cells)


def _numbers_rows(table: Table, roles: dict[str, int], at: int) -> bool:
    """Whether the items count up by one across users, while this column recurs as items do."""
    items, others = table.sampled(roles["item"]), table.sampled(at)
    if len(items) < 10 or len(set(table.sampled(roles["user"]))) < 2:
        return False
    start = int(number(items[0]) or 0)
    counting = items == list(map(str, range(start, start + len(items))))
    return counting and 1 < len(set(others)) < len(others)


def _small_numbers(table: Table, at: int) -> list[float]:
    """The column's sampled numbers, if they could be ratings."""
    found = [number(cell) for cell in table.sampled(at) if not is_empty(cell)]
    values = [value for value in found if value is not None and abs(value) <= 100]
    varied = len(set(values)) > 1 or len(table.sample) == 1
    return values if varied and len(values) == len(found) else []


def _follows(table: Table, at: int, key: int) -> bool:
    """Whether the sample shows one value for each key."""
    seen = defaultdict(set)
    for name, cell in zip(table.sampled(key), table.sampled(at), strict=True):
        seen[name].add(cell)
    enough = len(table.sample) - len(seen) >= _ENOUGH_REPEATS
    return enough and all(len(cells) == 1 for cells in seen.values())


def _same_things(table: Table, one: int, other: int) -> bool:
    """Whether two columns name the same things, as an id and an ISBN do, bar a few namesakes."""
    pairs = {p for p in zip(table.sampled(one), table.sampled(other), strict=True) if all(p)}
    return len(pairs) <= 1.1 * min(len({p[0] for p in pairs}), len({p[1] for p in pairs}))


def _both(table: Table, role: str, one: int, other: int, why: str = "") -> InputError:
    if not table.header:
        return table.error(
            None,
            f"{why}column {other + 1} could as well be the {role}. Say which column is which, "
            f"like --columns user=1,item=2,{role}={other + 1}.",
        )
    names = f"{table.named(one)} and {table.named(other)}"
    return table.error(
        table.header_line,
        f"{why}both {names} could be the {role}. Say which, with --columns {role}={one + 1} or "
        f"--columns {role}={other + 1}.",
    )
