"""The Client's own ratings, matched to the Server's catalogue on her own machine.

A Server can time whatever she does between its catalogue and her query. So all work that grows with
her file is done before there is a catalogue (`MyRatings`) or after the query (`MyRatings.match`).
In between, `MyRatings.row` looks only at the entries that name something in the catalogue.

A file with no known scale is taken to be on the catalogue's, and a rating outside that is an error.
So are five or more ratings that all look like stars, where the catalogue runs to 10 or beyond (or
like marks out of ten, where it runs to 20 or beyond); fewer get a warning. Half stars are kept on a
scale of whole ones.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice

import numpy as np

from data.columns import events, exports, headings, lists, roles, scales
from data.columns import feedback as implicit
from data.columns.rating_files import RATING_MEMBERS
from data.errors import InputError
from data.inputs import Columns, Input, Missing, ScaleLike
from data.personal.matching import Match, Name, Titles, hashed
from data.ratings import Catalogue, Feedback, Floats, Indices, Row, Scale
from data.tables import cells
from data.tables.table import Batch, Layout, Table, open_table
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
_KINDS: tuple[Feedback, ...] = ("ratings", "counts", "clicks")
_NAMING = ("item", "title", "original title")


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
    _check_feedback(catalogue.feedback, feedback, scale)
    mine = MyRatings(source, columns, scale, feedback, missing, kinds=[catalogue.feedback])
    return mine.match(Index(catalogue))


class Index:
    """A catalogue, made ready for matching. Making it takes nothing of hers."""

    def __init__(self, catalogue: Catalogue, titles: Titles | None = None) -> None:
        self.catalogue, self.titles = catalogue, titles or Titles(catalogue)


class MyRatings:
    """Her whole file, read as each kind of feedback that a catalogue may turn out to take.

    Raises InputError if it can be read as none.
    """

    def __init__(
        self,
        source: Input,
        columns: Columns | None,
        scale: ScaleLike | None,
        feedback: str | None,
        missing: Missing | None,
        kinds: Sequence[Feedback] = _KINDS,
    ) -> None:
        self._feedback, self._scale, self._stated = feedback, scale, scales.stated(scale)
        if only := implicit.stated(feedback, scale) or (None if scale is None else _KINDS[0]):
            kinds = [only]
        self._readings: dict[Feedback, _Reading | InputError] = {}
        name, (plural, rest) = cache(Name), roles.listing(columns)
        with _opener(source, min(map(_least_columns, kinds)), Layout(rest)) as opened:
            for kind in kinds:
                try:
                    with opened(_least_columns(kind)) as table:
                        found = roles.of_my_ratings(table, columns, kind)
                        if kind != "ratings":
                            events.sift(table, found, missing)
                        lists.spread(table, found, plural)
                        rows = islice(table.rows(found), _MOST_ROWS)
                        numbered = [row for row in rows if any(row[1].values())]
                    lines, values, kept = self._values(table, found, numbered, kind, missing)
                except InputError as error:
                    self._readings[kind] = error
                    continue
                headed = table.header is not None or columns is not None
                entries = _Entries([numbered[at][1] for at in kept], headed, name)
                self._readings[kind] = _Reading(table, found, lines[kept], values[kept], entries)
        if not any(isinstance(each, _Reading) for each in self._readings.values()):
            self._reading(kinds[0])

    def row(self, index: Index) -> Row:
        """The `row` of `match`, or its error, with no Python step for each line of her file."""
        reading = self._reading(index.catalogue.feedback)
        table, values = self._scaled(reading, index.catalogue)
        matches = reading.entries.match(index, reading.entries.named_in(index))
        if all(match.item is None for match in matches.values()):
            return self.match(index).row
        return _merged(table, reading, values, matches, index.catalogue)

    def match(self, index: Index) -> Matched:
        """Raises InputError if no row matches."""
        catalogue = index.catalogue
        reading = self._reading(catalogue.feedback)
        (table, values), entries = self._scaled(reading, catalogue), reading.entries
        matches = entries.match(index, range(len(entries.distinct)))
        outcomes = [
            (line, _as_written(entries.distinct[at]), matches[at])
            for line, at in zip(reading.lines.tolist(), entries.of_row.tolist(), strict=True)
        ]
        unmatched = [Unmatched(at, text, m.remark) for at, text, m in outcomes if m.item is None]
        if len(unmatched) == len(outcomes):
            listed = "; ".join(
                f"{table.unit} {row.line}, {excerpt(row.text)}: {row.reason}"
                for row in unmatched[:_SHOWN]
            )
            raise table.error(
                None,
                f"none of its {len(outcomes):,} rating(s) matches the catalogue ({listed}). Items "
                f"there look like {excerpt(catalogue.item_ids[0])}, {excerpt(catalogue.titles[0])}."
                + _why_none(table, reading.found),
            )
        for line, text, match in outcomes:
            if match.item is not None and match.remark:
                table.warn(f"took {excerpt(text)} on {table.unit} {line} for {match.remark}.")
        row = _merged(table, reading, values, matches, catalogue)
        return Matched(row, tuple(unmatched), tuple(table.notes))

    def _values(
        self,
        table: Table,
        found: roles.Roles,
        numbered: list[tuple[int, dict[str, str]]],
        kind: Feedback,
        missing: Missing | None,
    ) -> tuple[Indices, Floats, Indices]:
        """Each row's line and value, and the rows that count."""
        _refuse_many_people(table, found, numbered)
        export = exports.recognised(table, found.get("rating"))
        if export and kind == "counts":
            raise table.error(None, f"these are {export.site} ratings, and the model takes counts.")
        lines = np.array([line for line, _ in numbered], np.int64)
        rating_cells = scales.RatingCells(table, self._stated, missing, export, kind, fixed=True)
        values = rating_cells.parse(lines, [row.get("rating", "1") for _, row in numbered])
        rating_cells.finish()
        remedy = roles.other_value(table, found, kind)
        kept = scales.without_empty(table, lines, values, remedy)
        if kind != "ratings":
            kept = kept[implicit.happened(table, lines[kept], values[kept], kind, remedy)]
            if kind == "counts":
                implicit.check_levels(table, implicit.damped(values[kept]))
            heading = table.header[found["rating"]] if table.header and "rating" in found else ""
            if not self._feedback and "rating" in found and headings.role_of(heading) != "count":
                taken = "each is one click" if kind == "clicks" else "they are read as counts"
                table.warn(f"the Server's model takes {kind}, so if these are ratings, {taken}.")
        return lines, values, kept

    def _reading(self, kind: Feedback) -> _Reading:
        _check_feedback(kind, self._feedback, self._scale)
        if isinstance(reading := self._readings[kind], InputError):
            raise reading
        return reading

    def _scaled(self, reading: _Reading, catalogue: Catalogue) -> tuple[Table, Floats]:
        """Her values on the catalogue's scale, and a table that holds this catalogue's notes."""
        table, values = replace(reading.table, notes=list(reading.table.notes)), reading.values
        if catalogue.feedback == "ratings":
            export = exports.recognised(table, reading.found.get("rating"))
            values = _on_scale(table, reading.lines, values, self._stated, export, catalogue.scale)
        return table, values


class _Entries:
    """What her rows name, each once, however often it is repeated."""

    def __init__(
        self, rows: list[dict[str, str]], headed: bool, name: Callable[[str], Name]
    ) -> None:
        self._headed, self._name = headed, name
        numbers: dict[tuple[tuple[str, str], ...], int] = {}
        naming = (tuple(cell for cell in row.items() if cell[0] != "rating") for row in rows)
        self.of_row = np.array([numbers.setdefault(n, len(numbers)) for n in naming], np.int64)
        self.distinct = list(map(dict, numbers))
        types = {row.get("type", "") for row in self.distinct}
        self._mixed = any(_FILMS.fullmatch(headings.plain(each)) for each in types)
        self._by_key: dict[str, list[int]] = defaultdict(list)
        for at, row in enumerate(self.distinct):
            keys = set[str]().union(*(name(row[role]).keys for role in _NAMING if role in row))
            with suppress(ValueError):
                keys.add(cells.identifier(row.get("item", "")))
            for key in keys:
                self._by_key[key].append(at)
        order = (hashes := hashed(self._by_key)).argsort()
        self._keys, self._hashes = np.array(list(self._by_key), object)[order], hashes[order]

    def named_in(self, index: Index) -> list[int]:
        """No other entry can match."""
        keys = self._keys[index.titles.has(self._hashes)]
        return list({at for key in keys for at in self._by_key[key]})

    def match(self, index: Index, chosen: Sequence[int]) -> dict[int, Match]:
        rows = [self.distinct[at] for at in chosen]
        matches = _match(rows, index, self._name, self._headed)
        return {
            at: _of_its_type(row, match, index.catalogue, self._mixed)
            for at, row, match in zip(chosen, rows, matches, strict=True)
        }


@dataclass(frozen=True)
class _Reading:
    """The rows that count, if the file holds one kind of feedback."""

    table: Table
    found: roles.Roles
    lines: Indices
    values: Floats
    entries: _Entries


def _check_feedback(kind: Feedback, feedback: str | None, scale: ScaleLike | None) -> None:
    if implicit.stated(feedback, scale) not in (None, kind):
        raise InputError(
            f"The Server's model takes {kind}, and --feedback says {feedback}. Give a file of "
            f"{kind} and leave out --feedback, or query a model of {feedback}."
        )
    implicit.stated(kind, scale)


def _least_columns(kind: Feedback) -> int:
    return 2 if kind == "ratings" else 1


@contextmanager
def _opener(
    source: Input, least: int, layout: Layout
) -> Iterator[Callable[[int], AbstractContextManager[Table]]]:
    """Opens her table any number of times. A pipe can be read only once, so it is kept whole."""
    opened = partial(open_table, source, "ratings", members=RATING_MEMBERS, layout=layout)
    path = os.path.expanduser(source) if isinstance(source, str | os.PathLike) else None
    if path is None or os.path.isfile(path) or os.path.isdir(path):
        yield opened
        return
    kept: list[Batch] = []
    with opened(least) as table:
        for batch in table.batches(range(table.width)):
            kept.append(batch)
            if sum(len(lines) for lines, _ in kept) >= _MOST_ROWS:
                break

    def batches(columns: Sequence[int]) -> Iterator[Batch]:
        return ((lines, [every[at] for at in columns]) for lines, every in kept)

    yield lambda _: nullcontext(replace(table, notes=list(table.notes), batches=batches))


def _merged(
    table: Table, reading: _Reading, values: Floats, matches: dict[int, Match], catalogue: Catalogue
) -> Row:
    found = {at: match.item for at, match in matches.items() if match.item is not None}
    items = np.full(len(reading.entries.distinct), -1, np.int64)
    items[list(found)] = list(found.values())
    items = items[reading.entries.of_row]
    hit = items >= 0
    if catalogue.feedback != "ratings":
        return Row(*implicit.merged(items[hit], values[hit], catalogue.feedback))
    low, step = catalogue.scale.low, _finest(catalogue.scale)
    return Row(*scales.merge_repeats(table, reading.lines[hit], items[hit], values[hit], low, step))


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


def _refuse_many_people(
    table: Table, found: roles.Roles, rows: list[tuple[int, dict[str, str]]]
) -> None:
    users = {row["user"]: line for line, row in reversed(rows) if row.get("user")}
    if len(users) > 1:
        first, second, *_ = sorted(users, key=users.__getitem__)
        raise table.error(
            users[second],
            f"a second user's ratings begin here: {table.named(found['user'])} holds "
            f"{excerpt(first)} and {excerpt(second)}. Keep the rows of one person.",
        )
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


def _match(
    rows: list[dict[str, str]], index: Index, name: Callable[[str], Name], headed: bool
) -> list[Match]:
    catalogue, titles = index.catalogue, index.titles

    def by_id(cell: str) -> Match:
        try:
            item = titles.with_id(cells.identifier(cell))
        except ValueError as error:
            return Match(None, f"the id {error}")
        return Match(item, "no such item id in the catalogue" if item is None else "")

    def by_title(row: dict[str, str], role: str) -> Match:
        return titles.find(name(row[role]), cells.year(row.get("year", "")))

    def by_both(row: dict[str, str]) -> Match:
        match = by_title(row, "title")
        if match.item is None and row.get("original title"):
            original = by_title(row, "original title")
            match = match if original.item is None else original
        if (item := by_id(row.get("item", "")).item) is None:
            return match
        # Her numbers may be another site's, so a title beside one must bear it out.
        untitled = catalogue.titles[item].endswith("(no title)")
        agrees = titles.agrees(item, name(row["title"]), cells.year(row.get("year", "")))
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
