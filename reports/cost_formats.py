"""The cost tables for a terminal, a document and a spreadsheet."""

import csv
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import msgspec
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.text import Text

from reports.cost_record import CostRecord
from reports.cost_tables import preamble, sheets
from reports.layout import measured_on, note, table, verdict
from reports.text import escaped, inert


@dataclass(frozen=True)
class _Verbatim:
    """Text for another program to read. rich would wrap or crop it to the terminal's width."""

    text: str

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        console.file.write(self.text)
        return ()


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
    def plain(text: str) -> str:
        return escaped(text).replace("|", r"\|").replace("*", r"\*")

    blocks = [" ".join(preamble(record))]
    for sheet in sheets(record):
        rule = ["---", *["---:"] * (len(sheet.headings) - 1)]
        lines = (
            f"| {' | '.join(plain(cell.strip()) for cell in row)} |"
            for row in (sheet.headings, rule, *sheet.rows)
        )
        blocks += [f"### {plain(sheet.title)}", "\n".join(lines), plain(sheet.note)]
    blocks.append(plain(measured_on(record).plain))
    return _Verbatim("\n\n".join(filter(None, blocks)) + "\n")


def _csv(record: CostRecord) -> RenderableType:
    """One line for each query, with the JSON's keys and units."""
    scaled = (record.scaling.small, record.scaling.large) if record.scaling else ()
    lines = [
        dict(_flattened(msgspec.to_builtins(row) | {"weights": record.weights}))
        for row in (*record.rows, *scaled)
    ]
    text = io.StringIO()
    columns = dict.fromkeys(column for line in lines for column in line)
    writer = csv.DictWriter(text, list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows(lines)
    return _Verbatim(text.getvalue())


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
