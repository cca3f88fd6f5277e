"""Tables of text, and their forms for other programs: Markdown and CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rich.console import Console, ConsoleOptions, RenderResult

from reports.text import escaped

# Where the list separator is a semicolon, a spreadsheet begins a new cell after each one.
_FORMULA = re.compile(r"(^|;)(?=[\s\"\u200b\ufeff]*[-=+@\uff0d\uff1d\uff0b\uff20])")
_MARKUP = re.compile(
    r"[\\`*\[\]|~$&#]|<(?![=\s\d])|(?<![^\W_])_|_(?![^\W_])"
    # GitHub makes links of addresses too.
    r"|:(?=//)|(?<=www)\.",
    re.I,
)


@dataclass(frozen=True)
class Sheet:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


@dataclass(frozen=True)
class Verbatim:
    """Text for another program to read. rich would wrap or crop it to the terminal's width."""

    text: str

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        console.file.write(self.text)
        return ()


def markdown_text(text: str) -> str:
    """Text that Markdown shows as it is, in a cell or within a line."""
    return _MARKUP.sub(r"\\\g<0>", escaped(text))


def as_markdown(preamble: Iterable[str], sheets: Iterable[Sheet], footer: str = "") -> Verbatim:
    blocks = [markdown_text(" ".join(preamble))]
    for sheet in sheets:
        rule = ["---", *["---:"] * (len(sheet.headings) - 1)]
        lines = (
            f"| {' | '.join(markdown_text(cell.strip()) for cell in row)} |"
            for row in (sheet.headings, rule, *sheet.rows)
        )
        blocks += [f"### {markdown_text(sheet.title)}", "\n".join(lines), markdown_text(sheet.note)]
    blocks.append(markdown_text(footer))
    return Verbatim("\n\n".join(filter(None, blocks)) + "\n")


def as_csv(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> Verbatim:
    """No cell can start a formula in a spreadsheet. None is left empty."""

    def cell(value: object) -> object:
        return _FORMULA.sub(r"\1'", escaped(value)) if isinstance(value, str) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(headings)
    writer.writerows(map(cell, row) for row in rows)
    return Verbatim(text.getvalue())
