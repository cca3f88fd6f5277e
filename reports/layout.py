"""The pieces that every screen is built from. Each also works where only ASCII can be written."""

from collections.abc import Sequence
from dataclasses import dataclass

from rich import box
from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.table import Table
from rich.text import Text

from reports import units
from reports.records import Record
from reports.text import inert

_RULE_UNDER_HEAD = ["    ", "    ", " -- ", "    ", "    ", "    ", "    ", "    "]
_PLAIN = box.Box("\n".join(_RULE_UNDER_HEAD), ascii=True)


def table(*headings: str, left: Sequence[int] = (0,)) -> Table:
    """Columns are right-aligned, but for those at the `left` positions."""
    made = Table(box=_PLAIN, show_edge=False, pad_edge=False, header_style="bold")
    for position, heading in enumerate(headings):
        # Folding loses no text, and needs no ellipsis character.
        made.add_column(heading, justify="left" if position in left else "right", overflow="fold")
    return made


def labelled(*rows: tuple[RenderableType, RenderableType]) -> Table:
    """Short labels, each with text that wraps beside it."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(no_wrap=True, overflow="crop")
    grid.add_column(overflow="fold")
    for row in rows:
        grid.add_row(*row)
    return grid


def verdict(passed: bool) -> Text:
    return Text("PASS", "bold green") if passed else Text("FAIL", "bold red")


def note(text: str) -> Text:
    return inert(text, "dim")


def measured_on(record: Record) -> Text:
    machine = record.machine
    return note(
        f"Measured on {units.counted(machine.cores, 'core')} of {machine.cpu}, "
        f"{units.size(machine.ram_bytes)} RAM, {machine.system}."
    )


@dataclass(frozen=True)
class Timeline:
    """One line of bars over time. Each is the highest sample in its span, so no spike is lost."""

    samples: Sequence[tuple[float, int]]
    width: int = 32

    def _heights(self) -> list[int]:
        start, end = self.samples[0][0], self.samples[-1][0]
        spans: list[list[int]] = [[] for _ in range(self.width)]
        for moment, value in self.samples:
            position = int((moment - start) / ((end - start) or 1) * self.width)
            spans[min(position, self.width - 1)].append(value)
        heights, last = [], 0
        for span in spans:
            heights.append(max(span, default=last))
            last = span[-1] if span else last
        return heights

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        if not self.samples:
            yield note("no samples")
            return
        bars = "_.:-=+*#" if options.ascii_only else "▁▂▃▄▅▆▇█"
        heights = self._heights()
        top = max(heights)
        line = "".join(bars[round(height / (top or 1) * (len(bars) - 1))] for height in heights)
        seconds = self.samples[-1][0] - self.samples[0][0]
        caption = f" 0 to {units.size(top)} over {units.duration(seconds)}"
        yield Text.assemble((line, "cyan"), (caption, "dim"))
