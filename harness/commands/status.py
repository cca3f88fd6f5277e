"""Ask a running Server how it is. It exits 0 if the Server is serving, 1 if it is stopping or
queries would fail, and 3 if it does not answer. It costs the key no budget."""

from argparse import ArgumentParser, Namespace

from harness.commands import Report, options, runs
from harness.commands.overwriting import refuse_to_overwrite
from harness.progress import Progress
from reports.serve.screen import render_status


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--server", default=options.ADDRESS, metavar="ADDRESS", help="(default: %(default)s)"
    )
    options.add_client_keys(parser)
    parser.add_argument(
        "--timeout",
        type=options.seconds,
        default=5.0,
        metavar="SECONDS",
        help="how long to wait for its response (default: %(default)g)",
    )
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.service import status
    from parties.net.transport import Route

    keys = {"your key": arguments.key, "the Server's key": arguments.server_key}
    refuse_to_overwrite("--json", arguments.json, keys)
    route = Route.with_key_files(arguments.server, arguments.server_key, arguments.key)
    record = status.study(route, arguments.timeout)
    return record, render_status(record)
