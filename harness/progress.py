"""Progress on standard error: a live line in a terminal, and plain lines in a log."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console
from rich.table import Column

from harness.output import unless_unwritable
from reports.text import escaped

_LOG_INTERVAL_S = 5.0


class Progress:
    """What a study tells whoever is waiting. This one shows nothing."""

    def step(self, description: str) -> None:
        """A new piece of work begins."""

    def advance(self, done: int, total: int | None, detail: str) -> None:
        """How far the present step has come."""

    def note(self, message: str) -> None:
        """A line that stays on the screen."""

    def end(self) -> None:
        """The command writes its own lines from here on."""


class _Log(Progress):
    def __init__(self, console: Console) -> None:
        self._console = console
        self._began = self._last = time.monotonic()

    def step(self, description: str) -> None:
        self.note(description)

    def advance(self, done: int, total: int | None, detail: str) -> None:
        if done == total or time.monotonic() - self._last >= _LOG_INTERVAL_S:
            self.note(f"  {detail}")

    def note(self, message: str) -> None:
        self._last = time.monotonic()
        line = f"[{self._last - self._began:6.1f} s] {escaped(message)}"
        with unless_unwritable(self._console.file):
            self._console.print(line, soft_wrap=True)


class _Live(Progress):
    def __init__(self, display: bars.Progress) -> None:
        self._display = display
        self._task = display.add_task("", total=None, detail="")

    def step(self, description: str) -> None:
        # rich cannot make a task's total unknown again, so each step has its own task.
        self._display.remove_task(self._task)
        self._task = self._display.add_task(escaped(description), total=None, detail="")

    def advance(self, done: int, total: int | None, detail: str) -> None:
        self._display.update(self._task, completed=done, total=total, detail=escaped(detail))

    def note(self, message: str) -> None:
        self._display.console.print(escaped(message), style="dim")

    def end(self) -> None:
        self._display.stop()


@contextmanager
def shown_on(console: Console) -> Iterator[Progress]:
    # FORCE_COLOR makes rich call a CI log a terminal, so ask the stream itself.
    if not (console.file.isatty() and console.is_interactive):
        yield _Log(console)
        return
    cropped = Column(no_wrap=True, overflow="crop")
    with bars.Progress(
        bars.SpinnerColumn("line"),
        bars.TextColumn("{task.description}", markup=False, table_column=cropped),
        bars.BarColumn(bar_width=12),
        bars.TextColumn("{task.fields[detail]}", markup=False, table_column=cropped),
        bars.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        # Drawing competes with the metered parties for the same cores.
        refresh_per_second=4,
    ) as display:
        yield _Live(display)
