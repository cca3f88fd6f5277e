"""Measure each checkable claim of the CryptoRec paper, and say whether it holds. A false claim is
a finding and exits 0. Exit 1 means that this project's own code failed a check."""

from argparse import ArgumentParser, Namespace

from harness.commands import Report, options, runs
from harness.progress import Progress
from reports.claims import screen as claims_screen


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        metavar="ID,...",
        help="only these claims; a first word such as ram stands for every ram-... (default: all)",
    )
    options.add_data_dir(
        parser, "where the real datasets are (default: CRYPTOREC_DATA_DIR, then downloads)"
    )
    parser.add_argument(
        "--run-accuracy",
        action="store_true",
        help="compute the cells of the accuracy study that are not cached; it takes many minutes",
    )
    options.add_workers(parser)
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.studies.claims import audit
    from harness.studies.claims.evidence import Evidence

    ids = audit.select(arguments.only)
    evidence = Evidence(arguments.data_dir, arguments.workers, progress, arguments.run_accuracy)
    record = audit.study(ids, evidence)
    return record, claims_screen.render(record)
