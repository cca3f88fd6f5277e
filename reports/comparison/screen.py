"""The comparison for a terminal of 80 columns."""

from collections.abc import Iterator, Sequence

from rich.cells import cell_len
from rich.console import Group, RenderableType
from rich.text import Text

from reports import layout
from reports.comparison.table import UNKNOWN, Grid, Section, TableCell, Tone
from reports.text import inert

_WIDTH, _GAP, _LEAST_FOR_NAMES = 80, 2, 16
_STYLES: dict[Tone, str] = {
    "": "",
    "good": "green",
    "bad": "bold red",
    "open": "yellow",
    "faint": "dim",
}


def render(grids: Sequence[Grid], failed: Sequence[str] = ()) -> RenderableType:
    parts: list[RenderableType] = []
    for grid in grids:
        parts += [Text()] * bool(parts) + [inert(grid.title, "bold")]
        for columns in _bands(grid):
            parts += [*_band(grid, columns), Text()]
        parts += map(layout.note, grid.notes)
    if failed:
        parts += [Text(), Text("Failed checks", "bold red"), *map(inert, failed)]
    return Group(*parts)


def _text(cell: TableCell) -> Text:
    return inert(cell.text, _STYLES[cell.tone]) + Text(
        f"\n+/-{cell.spread}" * bool(cell.spread), "dim"
    )


def _width(grid: Grid, column: int) -> int:
    """Headings wrap, and cells do not."""
    cells = [line[column] for section in grid.sections for line in section.lines]
    texts = [part for cell in cells for part in _text(cell).plain.split("\n")]
    return max(map(cell_len, (*texts, *grid.headings[column].split())))


def _bands(grid: Grid) -> list[range]:
    """The columns after the names, cut where they no longer fit side by side."""
    bands, start, used = [], 1, _LEAST_FOR_NAMES
    for column in range(1, len(grid.headings)):
        if used + _GAP + _width(grid, column) > _WIDTH:
            # Where it can, the cut keeps the output and the verdicts together.
            cuts = [at for at in range(start + 1, column) if grid.headings[at] == "Output"]
            cut = cuts[0] if cuts else column
            bands.append(range(start, cut))
            start = cut
            used = _LEAST_FOR_NAMES + sum(_GAP + _width(grid, at) for at in range(cut, column))
        used += _GAP + _width(grid, column)
    return [*bands, range(start, len(grid.headings))]


def _band(grid: Grid, columns: range) -> Iterator[RenderableType]:
    widths = [_width(grid, column) for column in columns]
    widths.insert(0, min(_width(grid, 0), _WIDTH - sum(widths) - _GAP * len(widths)))

    def table(section: Section | None) -> RenderableType:
        made = layout.table(*(grid.headings[at] for at in (0, *columns)))
        made.show_header, made.padding = section is None, (0, 0, 0, 0)
        for position, (column, width) in enumerate(zip(made.columns, widths, strict=True)):
            # The table's own rule takes one space of each gap.
            column.width = width + (_GAP - 1) * bool(position)
        for line in section.lines if section else ():
            made.add_row(*(_text(line[at]) for at in (0, *columns)))
        return made

    yield table(None)
    for section in grid.sections:
        if any(line[at] != UNKNOWN for line in section.lines for at in columns):
            yield inert(section.title, "cyan")
            yield table(section)
