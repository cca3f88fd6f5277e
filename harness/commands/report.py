"""Turn records of run, costs, security, accuracy and sweep into one comparison: a row for each
protocol, with its costs, its error and its privacy verdicts. Make the records with --json."""

from argparse import ArgumentParser, Namespace

from rich.console import Group

from harness import output
from harness.commands import Report, runs
from harness.commands.overwriting import refuse_to_overwrite
from harness.progress import Progress
from reports.sheets import Verbatim

FORMATS = ("rich", "html", "markdown", "latex", "junit")
_BY_SUFFIX = {"html": "html", "htm": "html", "md": "markdown", "tex": "latex", "xml": "junit"}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("records", nargs="+", metavar="RECORD", help="a file that --json wrote")
    parser.add_argument(
        "--format",
        choices=FORMATS,
        help="(default: by the suffix of --out, .html, .md, .tex or .xml; otherwise rich)",
    )
    parser.add_argument("--out", metavar="FILE", help="write it here (default: standard output)")
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.studies import comparison
    from reports.comparison.formats import rendered

    out = arguments.out
    for name in arguments.records:
        refuse_to_overwrite("--out", out, {"a record to compare": name})
        refuse_to_overwrite("--json", arguments.json, {"a record to compare": name})
    refuse_to_overwrite("--out", out, {"the --json file": arguments.json})
    path = None if out is None else output.destination(out, "--out")
    suffix = path.suffix[1:].lower() if path else ""

    record, sources = comparison.study(arguments.records)
    shown = rendered(arguments.format or _BY_SUFFIX.get(suffix, "rich"), record, sources)
    if path is None:
        return record, shown
    output.save(path, (shown.text if isinstance(shown, Verbatim) else output.plain(shown)).encode())
    progress.note(f"Wrote {out}")
    return record, Group()
