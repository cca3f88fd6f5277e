"""The cost tables for a terminal, a document and a spreadsheet."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import msgspec
from rich.console import Group, RenderableType
from rich.text import Text

from reports.costs.record import CostRecord
from reports.costs.tables import preamble, sheets
from reports.layout import measured_on, note, table, verdict
from reports.sheets import as_csv, as_markdown
from reports.text import inert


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
    return Group(*parts, measured_on(record))


def _markdown(record: CostRecord) -> RenderableType:
    return as_markdown(preamble(record), sheets(record), measured_on(record).plain)


def _csv(record: CostRecord) -> RenderableType:
    """One line for each query, with the JSON's keys and units."""
    scaled = (record.scaling.small, record.scaling.large) if record.scaling else ()
    lines = [
        dict(_flattened(msgspec.to_builtins(row) | {"weights": record.weights}))
        for row in (*record.rows, *scaled)
    ]
    columns = dict.fromkeys(column for line in lines for column in line)
    return as_csv(columns, (map(line.get, columns) for line in lines))


def _flattened(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, value


FORMATS: dict[str, Callable[[CostRecord], RenderableType]] = {
    "rich": _rich,
    "csv": _csv,
    "markdown": _markdown,
}
