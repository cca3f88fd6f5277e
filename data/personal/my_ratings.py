"""The Client's own ratings, matched to the Server's catalogue on her own machine."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from data.columns import exports, headings, roles, scales
from data.columns import feedback as implicit
from data.columns.rating_files import RATING_MEMBERS
from data.errors import InputError
from data.inputs import Columns, Input, Missing, ScaleLike
from data.personal.matching import Match, Titles
from data.ratings import Catalogue, Feedback, Floats, Indices, Row, Scale
from data.tables import cells
from data.tables.table import Table, open_table
from data.tables.text import RESAVE, excerpt

# A catalogue's titles do not say what they are, so a namesake of these kinds is not taken.
# IMDb writes them in the language of her account.
_GAMES = re.compile(r".*(?:game|spiel|juego|gioco|jogo)|jeuvid[eé]o")
_NOT_FILMS = re.compile(
    r".*(?:[eé]pis[oó]d|podcast|musi[ck]video|season|folge).*"
    r"|(?:tv|fernseh)?(?:s[eé]rie|show).*"
)
_PERHAPS_FILMS = re.compile(r"(?:tv)?minis[eé]rie.*|tv")
_FILMS = re.compile(r".*(?:movie|film|feature|short|video|special|documentar|pel[ií]cula).*")
_SERIAL = re.compile(r"\b(?:series|season|episode)\b", re.I)
_MOST_ROWS = 200_000
_ENOUGH_TO_DOUBT = 5
_SHOWN = 5


@dataclass(frozen=True)
class Unmatched:
    """`text` is the id or title as the file has it. In a frame, `line` counts rows from 1."""

    line: int
    text: str
    reason: str


@dataclass(frozen=True)
class Matched:
    """`row` is on the catalogue's scale, in the catalogue's order. `notes` are warnings."""

    row: Row
    unmatched: tuple[Unmatched, ...]
    notes: tuple[str, ...]


def read_my_ratings(
    source: Input,
    catalogue: Catalogue,
    *,
    columns: Columns | None = None,
    scale: ScaleLike | None = None,
    feedback: str | None = None,
    missing: Missing | None = None,
) -> Matched:
    """`scale` is the one that she rated on. Raises InputError if no row matches.

    The catalogue says whether these are ratings, counts or clicks, and `feedback` must agree.
    """
    kind = catalogue.feedback
    if implicit.stated(feedback, scale) not in (None, kind):
        raise InputError(
            f"The Server's model takes {kind}, and --feedback says {feedback}. Give a file of "
            f"{kind} and leave out --feedback, or query a model of {feedback}."
        )
    implicit.stated(kind, scale)
    stated = scales.stated(scale)
    with _opened(source, columns, kind) as (table, found):
        numbered = [row for row in islice(table.rows(found), _MOST_ROWS) if any(row[1].values())]
    _refuse_many_people(table, numbered)
    export = exports.recognised(table, found.get("rating"))
    if export and kind == "counts":
        raise table.error(None, f"these are {export.site} ratings, and the model takes counts.")
    lines = np.array([line for line, _ in numbered], np.int64)
    rating_cells = scales.RatingCells(table, stated, missing, export, kind)
    values = rating_cells.parse(lines, [row.get("rating", "1") for _, row in numbered])
    rating_cells.finish()
    kept = scales.without_empty(table, lines, values)
    if kind == "ratings":
        values = _on_scale(table, lines[kept], values[kept], stated, export, catalogue.scale)
    else:
        kept = kept[implicit.happened(table, lines[kept], values[kept], kind)]
        values = values[kept]
        heading = table.header[found["rating"]] if table.header and "rating" in found else ""
        if feedback is None and "rating" in found and headings.role_of(heading) != "count":
            taken = "each is one click" if kind == "clicks" else "they are read as counts"
            table.warn(f"the Server's model takes {kind}, so if these are ratings, {taken}.")
    lines, rows = lines[kept], [numbered[at][1] for at in kept]

    matches = _match(rows, catalogue, headed=table.header is not None or columns is not None)
    mixed = any(_FILMS.fullmatch(headings.plain(row.get("type", ""))) for row in rows)
    matches = [_of_its_type(*each, catalogue, mixed) for each in zip(rows, matches, strict=True)]
    outcomes = list(zip(lines.tolist(), map(_as_written, rows), matches, strict=True))
    unmatched = tuple(Unmatched(at, text, m.remark) for at, text, m in outcomes if m.item is None)
    if len(unmatched) == len(rows):
        listed = "; ".join(
            f"{table.unit} {row.line}, {excerpt(row.text)}: {row.reason}"
            for row in unmatched[:_SHOWN]
        )
        raise table.error(
            None,
            f"none of its {len(rows):,} rating(s) matches the catalogue ({listed}). Items there "
            f"look like {excerpt(catalogue.item_ids[0])}, {excerpt(catalogue.titles[0])}."
            + _why_none(table, found),
        )
    for line, text, match in outcomes:
        if match.item is not None and match.remark:
            table.warn(f"took {excerpt(text)} on {table.unit} {line} for {match.remark}.")
    hit = np.array([match.item is not None for match in matches])
    items = np.array([match.item for match in matches if match.item is not None], np.int64)
    low, step = catalogue.scale.low, _finest(catalogue.scale)
    if kind == "ratings":
        row = Row(*scales.merge_repeats(table, lines[hit], items, values[hit], low, step))
    else:
        row = Row(*implicit.merged(items, values[hit], kind))
    return Matched(row, unmatched, tuple(table.notes))


def check_readable(
    source: Input, columns: Columns | None, scale: ScaleLike | None, feedback: str | None
) -> None:
    """Raise what can be told without a catalogue. Until then, it may hold any kind of feedback."""
    kind = implicit.stated(feedback, scale)
    if kind is None and scale is None:
        with suppress(InputError), _opened(source, columns, "clicks"):
            return
    with _opened(source, columns, kind or "ratings"):
        return


@contextmanager
def _opened(
    source: Input, columns: Columns | None, kind: Feedback
) -> Iterator[tuple[Table, roles.Roles]]:
    with open_table(source, "ratings", 2 if kind == "ratings" else 1, RATING_MEMBERS) as table:
        yield table, roles.of_my_ratings(table, columns, kind)


def _of_its_type(row: dict[str, str], match: Match, catalogue: Catalogue, mixed: bool) -> Match:
    """An episode, a series or a game may share its title and year with a film.

    If the file is `mixed`, with films among its rows, any other type is in doubt.
    """
    if match.item is None or catalogue.item_ids[match.item] == row.get("item"):
        return match
    kind, title = headings.plain(row.get("type", "")), catalogue.titles[match.item]
    if _GAMES.fullmatch(kind) or (_NOT_FILMS.fullmatch(kind) and not _SERIAL.search(title)):
        return Match(
            None,
            f"its type is {excerpt(row['type'])}, and {excerpt(title)} may be a film. If they "
            f"are the same, give the item's id, {excerpt(catalogue.item_ids[match.item])}",
        )
    if _PERHAPS_FILMS.fullmatch(kind) or (mixed and kind and not _FILMS.fullmatch(kind)):
        return Match(match.item, f"{excerpt(title)}, though its type is {excerpt(row['type'])}")
    return match


def _why_none(table: Table, found: roles.Roles) -> str:
    if table.encoding == "Windows-1252":
        return f" The file is not UTF-8, and was read as Windows-1252. If that is wrong: {RESAVE}"
    spare = table.width > len(found) or (table.header is None and table.width > 1)
    return " If the wrong column was read, give --columns." * spare


def _refuse_many_people(table: Table, rows: list[tuple[int, dict[str, str]]]) -> None:
    users = {row["user"]: line for line, row in reversed(rows) if row.get("user")}
    if len(users) > 1:
        cause = "a second user's ratings begin here"
        raise table.error(sorted(users.values())[1], f"{cause}. Give one person's ratings.")
    if len(rows) == _MOST_ROWS:
        raise table.error(rows[-1][0], "these are too many rows to be one person's ratings.")


def _as_written(row: dict[str, str]) -> str:
    text, year = row.get("title") or row.get("item", ""), row.get("year")
    return f"{text} ({year})" if year and f"({year})" not in text else text


def _finest(scale: Scale) -> float:
    """A query carries half stars exactly, even on a scale of whole ones."""
    return 0.5 if scale.step % 1 == 0 and scale.low % 0.5 == 0 else scale.step


def _on_scale(
    table: Table,
    lines: Indices,
    values: Floats,
    stated: scales.Stated | None,
    export: exports.Export | None,
    theirs: Scale,
) -> Floats:
    whose = "the stated"
    if stated is None and export:
        whose, stated = export.site, export.scale
    if stated is None:
        _check_shared_scale(table, lines, values, theirs)
    else:
        mine = scales.settle(table, lines, values, stated)
        if (mine.low, mine.high) != (theirs.low, theirs.high):
            table.warn(
                f"mapped {whose} scale, {scales.spelled(mine)}, onto the catalogue's, "
                f"{scales.spelled(theirs)}, end to end and to the nearest {theirs.step:g}."
            )
            share = (values - mine.low) / (mine.high - mine.low)
            spread = theirs.low + share * (theirs.high - theirs.low)
            return np.clip(scales.nearest(spread, theirs.low, theirs.step), theirs.low, theirs.high)
    step = _finest(theirs)
    rounded = np.clip(scales.nearest(values, theirs.low, step), theirs.low, theirs.high)
    if moved := np.count_nonzero(np.abs(rounded - values) > 1e-6):
        table.warn(f"rounded {moved:,} rating(s) to the nearest {step:g}.")
    return rounded


def _check_shared_scale(table: Table, lines: Indices, values: Floats, theirs: Scale) -> None:
    """A file that names no scale is taken to be on the catalogue's, unless it looks otherwise."""
    scale = scales.spelled(theirs)
    if (off := (values < theirs.low) | (values > theirs.high)).any():
        raise table.error(
            int(lines[off.argmax()]),
            f"the rating {values[off.argmax()]:.12g} is off the catalogue's scale, {scale}. Give "
            "the scale that you rated on, such as --scale 1,10." + scales.code_advice(values[off]),
        )
    top = 5 if values.max() <= 5 else 10
    if values.min() > 0 and values.max() <= top <= theirs.high / 2:
        doubt = (
            f"no rating is above {top}, so they may be out of {top} or on the catalogue's {scale}. "
            f"Say which, with --scale 1,{top} or --scale {theirs.low:g},{theirs.high:g}."
        )
        if len(values) >= _ENOUGH_TO_DOUBT:
            raise table.error(int(lines[values.argmax()]), doubt)
        table.warn(f"{doubt} They were read on the catalogue's.")


def _match(rows: list[dict[str, str]], catalogue: Catalogue, headed: bool) -> list[Match]:
    ids = {item: at for at, item in enumerate(catalogue.item_ids)}
    titles = cache(lambda: Titles(catalogue))

    def by_id(cell: str) -> Match:
        try:
            item = ids.get(cells.identifier(cell))
        except ValueError as error:
            return Match(None, f"the id {error}")
        return Match(item, "no such item id in the catalogue" if item is None else "")

    def by_title(row: dict[str, str], role: str) -> Match:
        return titles().find(row[role], cells.year(row.get("year", "")))

    def by_both(row: dict[str, str]) -> Match:
        match = by_title(row, "title")
        if match.item is None and row.get("original title"):
            original = by_title(row, "original title")
            match = match if original.item is None else original
        if (item := by_id(row.get("item", "")).item) is None:
            return match
        # Her numbers may be another site's, so a title beside one must bear it out.
        untitled = catalogue.titles[item].endswith("(no title)")
        agrees = titles().agrees(item, row["title"], cells.year(row.get("year", "")))
        return Match(item) if agrees or untitled or cells.number(row["item"]) is None else match

    # One column may hold ids or titles. Among titles, 300 is a film and not an id.
    among_titles = any(
        cells.number(row["item"]) is None and by_title(row, "item").item is not None
        for row in rows
        if "title" not in row
    )

    def by_either(row: dict[str, str]) -> Match:
        as_id = by_id(row["item"])
        if cells.number(row["item"]) is None:
            return by_title(row, "item") if as_id.item is None else as_id
        if not among_titles:
            return as_id
        as_title = by_title(row, "item")
        if as_title.item is None and as_id.item is not None:
            if headed:
                return Match(as_id.item, f"the id of {excerpt(catalogue.titles[as_id.item])}")
            return Match(None, "no such title. If it is an id, give --columns item,rating")
        if as_title.item is not None and as_id.item not in (None, as_title.item):
            return Match(as_title.item, f"{excerpt(catalogue.titles[as_title.item])}, not an id")
        return as_title

    return [
        by_both(row)
        if row.get("title")
        else (by_id(row["item"]) if "item" in row else Match(None, "the title is empty"))
        if "title" in row
        else by_either(row)
        for row in rows
    ]
