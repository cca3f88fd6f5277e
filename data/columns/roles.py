"""Which column holds what: as `--columns` says, as the header says, or as the cells show."""

from collections.abc import Mapping, Sequence

from data.columns import headings
from data.errors import InputError
from data.inputs import Columns
from data.tables.cells import is_empty, number, year
from data.tables.table import Table
from data.tables.text import excerpt

Roles = dict[str, int]

_SKIPS = ("_", "-", "", "skip")


def of_ratings(table: Table, columns: Columns | None) -> Roles:
    """The user, item and rating, and perhaps a title and year. The title may serve as the item."""
    usual = ("user", "item", "rating")
    if columns is None and table.header is None:
        return _in_usual_order(table)
    roles = _named(table, columns, usual, ("title", "year"))
    # Beside a user, a bare `name` may well be hers.
    bare = table.header and "title" in roles and headings.plain(table.header[roles["title"]])
    if bare == "name" and columns is None:
        del roles["title"]
    if "item" not in roles and "title" in roles:
        roles["item"] = roles["title"]
    if missing := [role for role in usual if role not in roles]:
        _refuse_matrix(table)
        raise _unsettled(table, f"no column is named as the {' or '.join(missing)}", usual)
    return roles


def of_my_ratings(table: Table, columns: Columns | None) -> Roles:
    """The rating, an item or a title or both, and perhaps a year and a user."""
    usual = ("item", "rating")
    if columns is None and table.header is None:
        filled = [at for at in range(table.width) if any(table.sampled(at))]
        numeric = [_is_numeric(table, at) for at in filled]
        if len(filled) == 2:
            swapped = numeric == [True, False] and not any(map(number, table.sampled(filled[1])))
            return dict(zip(usual, filled[::-1] if swapped else filled, strict=True))
        if numeric == [False, True, True] and all(map(year, filter(None, table.sampled(1)))):
            return dict(zip(("title", "year", "rating"), filled, strict=True))
        raise _unsettled(table, "there is no header, and the rows are not item,rating", usual)
    roles = _named(table, columns, usual, ("title", "original title", "year", "user", "id"))
    if (bare_id := roles.pop("id", None)) is not None and "title" not in roles:
        roles.setdefault("item", bare_id)
    if "rating" not in roles or not roles.keys() & {"item", "title"}:
        missing = "item or title" if "rating" in roles else "rating"
        raise _unsettled(table, f"no column is named as the {missing}", usual)
    return roles


def of_titles(table: Table) -> Roles:
    """The item, its title, and perhaps a year."""
    if table.header and headings.is_header(table.header):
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
    table: Table, columns: Columns | None, usual: Sequence[str], optional: Sequence[str]
) -> Roles:
    roles = {} if columns is None else _chosen(table, columns, usual, (*usual, *optional))
    header = table.header or []
    for role in (*usual, *optional):
        found = [at for at in headings.candidates(header, role) if at not in roles.values()]
        if role in roles or not found:
            continue
        if len(found) == 1:
            roles[role] = found[0]
        elif role in usual:
            names = " and ".join(f"{excerpt(header[at])} (column {at + 1})" for at in found)
            raise _unsettled(table, f"both {names} could be the {role}", usual)
    return roles


def _chosen(table: Table, columns: Columns, usual: Sequence[str], known: Sequence[str]) -> Roles:
    if isinstance(columns, Mapping):
        pairs = [(role, str(column)) for role, column in columns.items()]
    else:
        words = [w.strip() for w in (columns.split(",") if isinstance(columns, str) else columns)]
        if all("=" in word for word in words):
            pairs = [(role, column) for role, _, column in (w.partition("=") for w in words)]
        elif all(word.lower() in _SKIPS or headings.role_of(word) for word in words):
            pairs = _by_position(table, words, known)
        elif len(words) == len(usual):
            pairs = list(zip(usual, words, strict=True))
        else:
            raise _bad_flag(f"{excerpt(','.join(words))} is not understood", usual)
    roles: Roles = {}
    for word, column in pairs:
        if (role := headings.role_of(word)) is None or role not in known:
            raise _bad_flag(f"{excerpt(word)} is not a role", usual)
        at = _position(table, column.strip())
        if role in roles or at in roles.values():
            raise _bad_flag(f"the {role}, or its column, is given twice", usual)
        roles[role] = at
    return roles


def _by_position(table: Table, words: list[str], known: Sequence[str]) -> list[tuple[str, str]]:
    pairs = []
    for at, word in enumerate(words):
        if (role := headings.role_of(word)) not in known:
            continue
        heading = table.header[at] if table.header and at < table.width else ""
        if headings.role_of(heading) not in (None, role, "id") and {
            role,
            headings.role_of(heading),
        } != {"item", "title"}:
            raise table.error(
                table.header_line,
                f"--columns puts the {role} in column {at + 1}, which is headed "
                f"{excerpt(heading)}. If that is meant, write {role}={at + 1}, and so on.",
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
    filled = [at for at in range(table.width) if any(table.sampled(at))]
    if len(filled) < 3:
        raise _unsettled(table, "a rating takes three columns", usual)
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
        _refuse_matrix(table)
        doubt = "does not look like ratings (it may hold ids or timestamps)"
        if sizes[rating] < 2:
            doubt = f"is no more likely to hold the ratings than column {rivals[-1] + 1}"
        raise _unsettled(table, f"there is no header, and column {rating + 1} {doubt}", usual)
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


def _refuse_matrix(table: Table) -> None:
    if table.header and any(headings.role_of(name) == "rating" for name in table.header):
        return
    body = [cells for _, cells in table.sample[table.header is None :]]
    values = [number(cell) for cells in body for cell in cells[1:] if not is_empty(cell)]
    small = all(value is not None and abs(value) <= 100 for value in values)
    one_row_each = len({cells[0] for cells in body}) == len(body) > 1
    if table.width > 3 and values and small and one_row_each:
        raise table.error(
            table.header_line or table.sample[0][0],
            "this looks like a user-by-item matrix. Give one user,item,rating row for each rating "
            "(in pandas, `melt`), or, if it is no matrix, name the columns with --columns.",
        )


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
