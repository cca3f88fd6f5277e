"""The cost tables for a terminal, a document and a spreadsheet."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import msgspec
from rich.console import Group, RenderableType
from rich.text import Text

from reports.comparison import screen as comparison_screen
from reports.comparison.documents import markdown
from reports.comparison.record import Source
from reports.comparison.rows import rows
from reports.comparison.table import Grid, grids
from reports.costs.record import CostRecord
from reports.costs.tables import preamble, sheets
from reports.layout import measured_on, note, table, verdict
from reports.sheets import Verbatim, as_csv, as_markdown
from reports.text import inert


def _compared(record: CostRecord) -> list[Grid]:
    """The table that `report` gives, if there are several protocols."""
    sources = [Source("costs", record)]
    found = rows(sources)
    return list(grids(found, sources)) if len({row.identity for row in found}) > 1 else []


def _rich(record: CostRecord) -> RenderableType:
    parts: list[RenderableType] = [*map(inert, preamble(record)), Text()]
    for sheet in sheets(record):
        shown = table(*sheet.headings)
        for row in sheet.rows:
            shown.add_row(
                *(verdict(c == "PASS") if c in ("PASS", "FAIL") else inert(c) for c in row)
            )
        parts += [inert(sheet.title, "bold"), shown]
        parts += [note(sheet.note), Text()] if sheet.note else [Text()]
    if compared := _compared(record):
        # Last, where it stays in sight. Its notes name the machine.
        return Group(*parts, comparison_screen.render(compared))
    return Group(*parts, measured_on(record))


def _markdown(record: CostRecord) -> RenderableType:
    details = as_markdown(preamble(record), sheets(record), measured_on(record).plain)
    if compared := _compared(record):
        return Verbatim(f"{markdown(compared)}\n{details.text}")
    return details


def _csv(record: CostRecord) -> RenderableType:
    """One line for each query, with the JSON's keys and units."""
    lines = [
        dict(_flattened(msgspec.to_builtins(row) | {"weights": record.weights}))
        for row in record.all_rows
    ]
    columns = dict.fromkeys(column for line in lines for column in line)
    return as_csv(columns, (map(line.get, columns) for line in lines))


def _flattened(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, list | tuple):
            # Stages go by their names, and samples by their numbers from 1.
            for number, each in enumerate(value, 1):
                key = each.get("name", number) if isinstance(each, dict) else number
                yield from _flattened({str(key): each}, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, value


FORMATS: dict[str, Callable[[CostRecord], RenderableType]] = {
    "rich": _rich,
    "csv": _csv,
    "markdown": _markdown,
}
