"""Which column holds what: as `--columns` says, as the header says, or as the cells show."""

import re
from collections.abc import Mapping, Sequence

from data.columns import events, headings
from data.columns.doubts import TIME, check_rivals
from data.errors import InputError
from data.inputs import Columns
from data.ratings import Feedback
from data.tables.cells import is_empty, number, year
from data.tables.json_rows import SEVERAL
from data.tables.table import Table
from data.tables.text import excerpt

Roles = dict[str, int]

_OUTCOME = re.compile(r"label|(?:is|has|was)click(?:ed)?")
_SKIPS = ("_", "-", "", "skip")
_LISTS = {"items": "item", "users": "user"}
LIST_ADVICE = " If each line is a user and then her items, give --columns user,items."
_HER_LIST = " If each line lists items, give --columns items."


def of_ratings(table: Table, columns: Columns | None, feedback: Feedback) -> Roles:
    """The user, item and rating, and perhaps a title and year. The title may serve as the item.

    The `rating` of clicks and counts is their number, and without one each row counts once.
    """
    usual = ("user", "item", "rating")
    if columns is None and table.header is None:
        return _in_usual_order(table) if feedback == "ratings" else _events(table, feedback, usual)
    roles = _named(table, columns, usual, ("title", "year"), feedback)
    # Beside a user, a bare `name` may well be hers.
    bare = table.header and "title" in roles and headings.plain(table.header[roles["title"]])
    if bare == "name" and columns is None:
        del roles["title"]
    if "title" in roles and _lacks_item(table, roles, columns):
        roles["item"] = roles["title"]
    if missing := [role for role in ("user", "item") if role not in roles]:
        wanted = usual if feedback != "clicks" else usual[:2]
        cause = f"no column is named as the {' or '.join(missing)}"
        plain = [at for at in _filled(table) if SEVERAL.strip() not in table.sampled(at)]
        if len(plain) < 2 or (len(plain) == 2 and feedback == "ratings" and "rating" in roles):
            raise table.error(
                table.header_line,
                f"{cause}; found {_outline(table)}. Save one row for each user and item, with "
                "each in a plain column of its own.",
            )
        raise _unsettled(table, cause, wanted)
    _check_value(table, roles, columns, feedback, usual)
    check_rivals(table, roles, guessed(table, roles, columns, feedback))
    if feedback != "ratings" and _runs_on(
        table, max([*roles.values(), *_skipped(columns)]), roles["item"]
    ):
        table.warn(f"read one item on each line, and no later column.{LIST_ADVICE}")
    return roles


def of_my_ratings(table: Table, columns: Columns | None, feedback: Feedback) -> Roles:
    """The rating, an item or a title or both, and perhaps a year, a type and a user."""
    usual = ("item", "rating")
    if columns is None and table.header is None:
        filled = _filled(table)
        numeric = [_is_numeric(table, at) for at in filled]
        dated = len(filled) > 1 and all(map(year, filter(None, table.sampled(filled[1]))))
        if len(filled) == 1:
            _check_value(table, {"item": filled[0]}, columns, feedback, usual)
            return {"item": filled[0]}
        if feedback == "clicks" and numeric == [False, True] and dated:
            return {"title": filled[0], "year": filled[1]}
        if len(filled) == 2:
            swapped = numeric == [True, False] and not any(map(number, table.sampled(filled[1])))
            return dict(zip(usual, filled[::-1] if swapped else filled, strict=True))
        if numeric == [False, True, True] and dated:
            return dict(zip(("title", "year", "rating"), filled, strict=True))
        error = _unsettled(table, "there is no header, and the rows are not item,rating", usual)
        raise InputError(f"{error}{_HER_LIST * (feedback != 'ratings')}")
    optional = ("title", "original title", "year", "user", "id", "type")
    roles = _named(table, columns, usual, optional, feedback)
    if (bare_id := roles.pop("id", None)) is not None and "title" not in roles:
        roles.setdefault("item", bare_id)
    if not roles.keys() & {"item", "title"}:
        raise _unsettled(table, "no column is named as the item or title", usual)
    _check_value(table, roles, columns, feedback, usual)
    check_rivals(table, roles, guessed(table, roles, columns, feedback) & {"rating", "count"})
    _find_people(table, roles, columns)
    last = max([*roles.values(), *_skipped(columns)])
    if feedback != "ratings" and "item" in roles and _runs_on(table, last, roles["item"]):
        table.warn(f"read one item on each line, and no later column.{_HER_LIST}")
    return roles


def guessed(table: Table, roles: Roles, columns: Columns | None, feedback: Feedback) -> set[str]:
    """The roles that `--columns` did not give, and that another column could have."""
    words, by_position = _words(columns)
    if by_position:
        return set()
    found = roles.keys() & {"user", "item", "rating"} - set(map(_role, words))
    if "user" not in roles:
        found -= {"item"}
    return {feedback[:-1] if role == "rating" else role for role in found} - {"click"}


def listing(columns: Columns | None) -> tuple[str | None, int | None]:
    """The role that `--columns` says is a list, and its column if it takes the rest of a line."""
    words, by_position = _words(columns)
    role = next((_LISTS[word] for word in words if word in _LISTS), None)
    return role, len(words) - 1 if by_position and words and words[-1] in _LISTS else None


def flag(roles: Roles, **changes: int | str) -> str:
    """The `--columns` that gives these roles, with some changed."""
    kept = {
        role: at + 1 for role, at in roles.items() if role in ("user", "item", "title", "rating")
    }
    if kept.get("title") == kept.get("item"):
        kept.pop("title", None)
    replaced = set(map(_role, changes))
    pairs = {role: at for role, at in kept.items() if role not in replaced} | changes
    return "--columns " + ",".join(f"{role}={at}" for role, at in pairs.items())


def other_value(table: Table, roles: Roles, feedback: Feedback) -> str:
    """What to say if the column of ratings or counts turns out to hold none."""
    if "rating" not in roles:
        return ""
    said = f"That is {table.named(roles['rating'])}."
    if feedback != "ratings":
        return f"{said} To count each row once, give {flag(roles, count='_')}."
    for at in _filled(table):
        if at not in roles.values() and _size(table, at) < 2:
            return f"{said} If {table.named(at)} holds them, give {flag(roles, rating=at + 1)}."
    return said


def _words(columns: Columns | None) -> tuple[list[str], bool]:
    """The roles as `--columns` spells them, and whether it lists them in the columns' order."""
    if columns is None or isinstance(columns, Mapping):
        return [str(word).lower() for word in columns or ()], False
    words = columns.split(",") if isinstance(columns, str) else columns
    return [w.partition("=")[0].strip().lower() for w in words], not all("=" in w for w in words)


def _skipped(columns: Columns | None) -> set[int]:
    words, by_position = _words(columns)
    return {at for at, word in enumerate(words) if by_position and word in _SKIPS}


def _runs_on(table: Table, last: int, item: int) -> bool:
    """Whether the columns after the `last` that is accounted for could hold more items."""
    stem = headings.plain(table.heading(item)).rstrip("0123456789")
    return any(
        headings.plain(table.heading(at)).rstrip("0123456789") == stem
        and _is_numeric(table, at) == _is_numeric(table, item)
        and (_size(table, at) > 0 or _size(table, item) == 0)
        and not all(map(TIME.match, table.sampled(at)))
        and len(set(table.sampled(at))) >= min(3, len(table.sample))
        for at in _filled(table)
        if at > last
    )


def _find_people(table: Table, roles: Roles, columns: Columns | None) -> None:
    """An account may hold several profiles, so the column that names most people is the user."""
    if "user" in map(_role, _words(columns)[0]):
        return
    taken = {at for role, at in roles.items() if role != "user"}
    people = {
        at: len(set(table.sampled(at)) - {""})
        for at in range(table.width)
        if headings.role_of(table.heading(at)) == "user" and at not in taken
    }
    if people and people[at := max(people, key=people.__getitem__)] > 1:
        if at in _skipped(columns):
            table.warn(f"{table.named(at)} names several people, and all are read as one.")
        else:
            roles["user"] = at


def _lacks_item(table: Table, roles: Roles, columns: Columns | None) -> bool:
    """A track's title names the item better than its artist does."""
    if "item" not in roles:
        return True
    return columns is None and headings.is_last_resort((table.header or [])[roles["item"]])


def _role(word: str) -> str | None:
    role = _LISTS.get(word.lower()) or headings.role_of(word)
    return "rating" if role == "count" else role


def _filled(table: Table) -> list[int]:
    return [at for at in range(table.width) if any(table.sampled(at))]


def _check_value(
    table: Table, roles: Roles, columns: Columns | None, feedback: Feedback, usual: Sequence[str]
) -> None:
    """Refuse a table that lacks its ratings, with the one remedy that fits it."""
    if "rating" in roles:
        return
    if feedback == "clicks":
        if not _words(columns)[1] and "rating" not in map(_role, _words(columns)[0]):
            _find_outcome(table, roles, roles if columns else {})
        return
    header = table.header or [""] * table.width
    spare = [
        at
        for at in _filled(table)
        if at not in roles.values()
        and _is_numeric(table, at)
        and headings.role_of(header[at]) in (None, "count")
        and (feedback == "ratings" or at not in events.columns(table, roles))
    ]
    if feedback == "counts":
        if spare and columns is None:
            raise _unsettled(table, "no column is named as the count", (*usual[:-1], "count"))
        table.warn("no column holds a count, so each row counts once.")
        return
    counts = [at for at in spare if headings.role_of(header[at])]
    if spare and not counts:
        raise _unsettled(table, "no column is named as the rating", usual)
    if "user" not in usual:
        advice = "The Server's model takes ratings, so add a column of them, headed rating."
    elif counts:
        advice = f"If {excerpt(header[counts[0]])} is a count, give --feedback counts."
    else:
        advice = "If each row is a click, a view or a purchase, give --feedback clicks."
    cause = f"no column is named as the rating; found {_outline(table)}"
    raise table.error(table.header_line or table.sample[0][0], f"{cause}. {advice}")


def _find_outcome(table: Table, roles: Roles, given: Roles) -> None:
    """A log may list what was shown, with a column of 0 and 1 for whether she took it."""
    kinds = events.columns(table, roles)
    for at, heading in enumerate(table.header or ()):
        seen = {cell.lower().removesuffix(".0") for cell in table.sampled(at)} - {""}
        if at in roles.values() or not seen or not seen <= {"0", "1", "true", "false"}:
            continue
        if "rating" not in roles and _OUTCOME.fullmatch(headings.plain(heading)):
            roles["rating"] = at
        elif len(seen) > 1 and at not in kinds:
            table.warn(
                f"{excerpt(heading)} is not read. If it says whether a row is a click, give "
                f"{flag(given, count=at + 1)}."
            )


def _events(table: Table, feedback: Feedback, usual: Sequence[str]) -> Roles:
    """Clicks or counts without a header: user, item, and perhaps a number and a time."""
    filled = _filled(table)
    times = [at for at in filled[2:] if all(map(TIME.match, table.sampled(at)))]
    filled = [at for at in filled if at not in times]
    numbered = len(filled) == 3 and _is_numeric(table, filled[2])
    if numbered and feedback == "clicks":
        numbered = _size(table, filled[2]) == 0
    if len(filled) != 2 and not numbered:
        wanted = (*usual[:2], "count") if feedback == "counts" else usual[:2]
        cause = f"there is no header, and the rows are not {','.join(wanted)}"
        if len(filled) > 3 and _runs_on(table, 2, 1):
            raise table.error(
                table.sample[0][0],
                f"{cause}.{LIST_ADVICE} If not, name every column in order, with _ to skip one.",
            )
        raise InputError(f"{_unsettled(table, cause, wanted)}{LIST_ADVICE * _runs_on(table, 1, 1)}")
    names = ", ".join(("user", "item", "count")[: len(filled)])
    table.warn(f"there is no header, so the columns are read as {names} (see --columns).")
    return dict(zip(usual, filled, strict=False))


def of_titles(table: Table) -> Roles:
    """The item, its title, and perhaps a year."""
    if table.header and headings.is_header(table.header):
        for role in ("item", "title"):
            if len(found := headings.candidates(table.header, role)) > 1:
                cause = f"both {table.named(found[0])} and {table.named(found[1])} could be the"
                raise table.error(table.header_line, f"{cause} {role}. Remove one of them.")
        roles = _named(table, None, ("item", "title"), ("year", "id"))
        if "title" not in roles and "id" in roles and "item" in roles:
            roles["title"] = roles.pop("item")
        if (bare_id := roles.pop("id", None)) is not None:
            roles.setdefault("item", bare_id)
        if roles.keys() >= {"item", "title"}:
            return roles
    elif table.width > 2 and _is_numeric(table, 1):
        if any(map(year, table.sampled(1))) and not _is_numeric(table, 2):
            return {"item": 0, "year": 1, "title": 2}
    elif table.width >= 2 and not (table.header and "genre" in table.header[1].lower()):
        if table.header:
            table.warn(f"took the columns {_outline(table)} to begin with the id and the title.")
        swapped = _is_numeric(table, 1) and not _is_numeric(table, 0)
        return {"item": int(swapped), "title": int(not swapped)}
    line = table.header_line or table.sample[0][0]
    raise table.error(line, "found no columns of ids and titles. Head them id and title.")


def _named(
    table: Table,
    columns: Columns | None,
    usual: Sequence[str],
    optional: Sequence[str],
    feedback: Feedback = "ratings",
) -> Roles:
    roles = {} if columns is None else _chosen(table, columns, usual, (*usual, *optional))
    header = ["" if at in _skipped(columns) else name for at, name in enumerate(table.header or ())]
    for role in (*usual, *optional):
        found = [at for at in headings.candidates(header, role) if at not in roles.values()]
        if role == "rating" and feedback != "ratings":
            counts = [at for at in headings.candidates(header, "count") if at not in roles.values()]
            # A click needs no number, so it takes only one that says whether it happened.
            clicked = [at for at in counts if headings.plain(header[at]).startswith("click")]
            found = clicked or (found[:1] if feedback == "clicks" else counts or found)
            if feedback == "clicks" and not found and len(counts) == 1:
                found = counts
            found = [
                at for at in found if _is_numeric(table, at) or not events.are_named(table, at)
            ]
        if role in roles or not found:
            continue
        if len(found) == 1:
            roles[role] = found[0]
        elif role in usual:
            word = feedback[:-1] if role == "rating" and feedback == "counts" else role
            choices = " or ".join(flag(roles, **{word: at + 1}) for at in found[:2])
            raise table.error(
                table.header_line,
                f"both {table.named(found[0])} and {table.named(found[1])} could be the {word}. "
                f"Say which, with {choices}.",
            )
    return {role: at for role, at in roles.items() if at >= 0}


def _chosen(table: Table, columns: Columns, usual: Sequence[str], known: Sequence[str]) -> Roles:
    if isinstance(columns, Mapping):
        pairs = [(role, str(column)) for role, column in columns.items()]
    else:
        words = [w.strip() for w in (columns.split(",") if isinstance(columns, str) else columns)]
        if all("=" in word for word in words):
            pairs = [(role, column) for role, _, column in (w.partition("=") for w in words)]
        elif all(word.lower() in _SKIPS or _role(word) for word in words):
            pairs = _by_position(table, words, known)
        elif len(words) in (len(usual), len(usual) - 1):
            pairs = list(zip(usual, words, strict=False))
        else:
            raise _bad_flag(f"{excerpt(','.join(words))} is not understood", usual)
    roles: Roles = {}
    for word, column in pairs:
        if (role := _role(word)) is None or role not in known:
            raise _bad_flag(f"{excerpt(word)} is not a role", usual)
        at = -1 if column.strip() == "_" else _position(table, column.strip())
        if role in roles or (at in roles.values() and at >= 0):
            raise _bad_flag(f"the {role}, or its column, is given twice", usual)
        roles[role] = at
    return roles


def _by_position(table: Table, words: list[str], known: Sequence[str]) -> list[tuple[str, str]]:
    pairs = []
    numbered = ",".join(f"{w}={at}" for at, w in enumerate(words, 1) if _role(w) in known)
    for at, word in enumerate(words):
        if (role := _role(word)) not in known:
            continue
        heading = table.header[at] if table.header and at < table.width else ""
        if _role(heading) not in (None, role, "id") and {
            role,
            headings.role_of(heading),
        } != {"item", "title"}:
            raise table.error(
                table.header_line,
                f"--columns puts the {role} in column {at + 1}, which is headed "
                f"{excerpt(heading)}. If that is meant, give --columns {numbered}.",
            )
        pairs.append((word, str(at + 1)))
    return pairs


def _position(table: Table, column: str) -> int:
    if column.isdecimal() and len(column) < 9 and 1 <= int(column) <= table.width:
        return int(column) - 1
    names = [name.strip().casefold() for name in table.header or ()]
    if names.count(column.casefold()) == 1:
        return names.index(column.casefold())
    raise table.error(
        table.header_line or table.sample[0][0],
        f"--columns asks for column {excerpt(column)}, but the {table.width} column(s) are "
        f"{_outline(table)}. Give a heading that occurs once, or a number from 1.",
    )


def _in_usual_order(table: Table) -> Roles:
    """Without a header, only user, item, rating is taken, and only if the cells bear it out."""
    usual = ("user", "item", "rating")
    filled = _filled(table)
    if len(filled) < 3 or (len(filled) == 3 and all(map(TIME.match, table.sampled(filled[2])))):
        advice = "If each row is a click, a view or a purchase, give --feedback clicks."
        if len(filled) < 2:
            advice = "Each row needs a user, an item and a rating, with a comma or tab between."
        cause = f"no column holds ratings; found {_outline(table)}"
        raise table.error(table.sample[0][0], f"{cause}. {advice}")
    user, item, rating, *rest = filled
    sizes = {at: _size(table, at) for at in filled}
    rivals = [at for at in (user, item) if sizes[at] < sizes[rating] or _has_fractions(table, at)]
    rivals += [at for at in rest if sizes[at] <= min(sizes[rating], 1) and _varies(table, at)]
    if not _has_fractions(table, rating):
        # Ids tell rows apart, so the rating is the column that can be spared.
        for at, other in ((user, item), (item, user)):
            if sizes[at] < 2 and _pairs(table, other, rating) > 1.2 * _pairs(table, user, item):
                rivals.append(at)
    if rivals or sizes[rating] == 2:
        doubt = "does not look like ratings (it may hold ids or timestamps)"
        if sizes[rating] == 2 and _is_numeric(table, rating):
            doubt = "may hold ids, timestamps or counts (for those, give --feedback counts)"
        if sizes[rating] < 2:
            doubt = f"is no more likely to hold the ratings than column {rivals[-1] + 1}"
        error = _unsettled(table, f"there is no header, and column {rating + 1} {doubt}", usual)
        listed = LIST_ADVICE.replace("give", "give --feedback clicks") * _runs_on(table, 2, 1)
        raise InputError(f"{error}{listed}")
    table.warn("there is no header, so the columns are read as user, item, rating (see --columns).")
    return {"user": user, "item": item, "rating": rating}


def _values(table: Table, column: int) -> list[float]:
    return [value for value in map(number, table.sampled(column)) if value is not None]


def _is_numeric(table: Table, column: int) -> bool:
    return all(is_empty(cell) or number(cell) is not None for cell in table.sampled(column))


def _size(table: Table, column: int) -> int:
    """0 for numbers the size of stars, 1 for percentages, and 2 for anything else."""
    values = sorted(map(abs, _values(table, column)))
    if 2 * len(values) <= sum(not is_empty(cell) for cell in table.sampled(column)):
        return 2
    return 0 if values[-1] <= 10 else 1 if values[-1] <= 100 else 2


def _has_fractions(table: Table, column: int) -> bool:
    return _size(table, column) < 2 and any(value % 1 for value in _values(table, column))


def _varies(table: Table, column: int) -> bool:
    return len(set(table.sampled(column))) > 1


def _pairs(table: Table, one: int, other: int) -> int:
    return len(set(zip(table.sampled(one), table.sampled(other), strict=True)))


def _outline(table: Table) -> str:
    cells = table.header or table.sample[0][1]
    return ", ".join(map(excerpt, cells[:8])) + (", ..." if len(cells) > 8 else "")


def _forms(usual: Sequence[str]) -> str:
    numbered = ",".join(f"{role}={at}" for at, role in enumerate(usual, 1))
    return f"--columns {','.join(usual)} (in the file's order; _ skips one) or --columns {numbered}"


def _bad_flag(cause: str, usual: Sequence[str]) -> InputError:
    return InputError(f"--columns: {cause}. Write it like {_forms(usual)}.")


def _unsettled(table: Table, cause: str, usual: Sequence[str]) -> InputError:
    return table.error(
        table.header_line or (None if table.header else table.sample[0][0]),
        f"{cause}; found {_outline(table)}. Say which column is which, like {_forms(usual)}.",
    )
