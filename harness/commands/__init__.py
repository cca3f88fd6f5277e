"""One module for each command, named in `harness.cli.COMMANDS`.

A module's `configure(parser)` adds its flags and calls `runs`. Every module is imported for
`--help`, so each imports NumPy and the protocols only inside the function that does its work.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable

from rich.console import RenderableType

from harness.progress import Progress
from reports.records import Record

Report = tuple[Record, RenderableType]
"""What `--json` writes, and what the screen shows."""
Execute = Callable[[Namespace, Progress], Report]


def runs(parser: ArgumentParser, execute: Execute) -> None:
    """Have this parser's command call `execute`, and give it `--json`."""
    parser.add_argument(
        "--json", metavar="FILE", help="write the result as JSON; - is standard output"
    )
    parser.set_defaults(execute=execute)
