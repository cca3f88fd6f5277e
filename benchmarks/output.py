"""How a benchmark reports: progress on standard error, a table, and JSON if it is asked for."""

import sys
from argparse import ArgumentParser
from pathlib import Path

from data.errors import InputError
from data.files import write_atomically
from reports.records import Record, to_json
from reports.sheets import Sheet, as_markdown


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the record here")


def tell(step: str) -> None:
    print(step, file=sys.stderr, flush=True)


def finish(record: Record, sheet: Sheet, path: Path | None) -> int:
    """The exit code: 1 if an output was wrong. A missed target fails nothing."""
    print(as_markdown([], [sheet]).text)
    if path:
        try:
            with write_atomically(path) as file:
                file.write(to_json(record))
        except InputError as error:
            tell(str(error))
            return 2
    for failure in record.failures:
        tell(failure)
    return 1 if record.failures else 0
