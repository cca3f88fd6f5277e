"""Serve models to any number of Clients. SIGTERM stops it once the accepted queries are answered,
Ctrl-C stops it at once, and SIGHUP reads the allowed keys, the budget's ledger and the models
again. The log holds sizes and times only."""

import os
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import closing
from pathlib import Path

from data.errors import InputError
from harness import output
from harness.commands import Report, options, runs
from harness.commands.overwriting import refuse_to_overwrite
from harness.progress import Progress
from parties.process.resources import DEFAULT_MAX_RAM
from reports.serve import screen as serve_screen

_PERIODS_S = {"s": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hour": 3600}
_PERIODS_S |= {"d": 86_400, "day": 86_400, "w": 604_800, "week": 604_800, "month": 2_592_000}


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "models",
        nargs="+",
        metavar="[NAME=]MODEL",
        help="a model file; NAME= names its catalogue, and one may go without a name",
    )
    add(
        "--bind",
        default=options.ADDRESS,
        metavar="ADDRESS",
        help="where to listen; port 0 takes a free one (default: %(default)s)",
    )
    add(
        "--protocol",
        action="append",
        default=[],
        metavar="NAME",
        help=options.protocols_help(
            "offer only this; may be repeated (default: all that suit the model, but heavy ones)"
        ),
    )
    add(
        "--scheme",
        action="append",
        default=[],
        metavar="NAME",
        help="offer only this encryption scheme; may be repeated (default: all)",
    )
    options.add_iterations(parser)
    options.add_scheme_settings(parser)
    options.add_workers(
        parser, "the most worker processes, over all offers (default: about one for each core)"
    )
    add(
        "--queue",
        type=options.whole_number(0),
        default=8,
        metavar="N",
        help='queries that may wait; more are told "busy" (default: %(default)s)',
    )
    add(
        "--max-ram",
        type=options.byte_count,
        default=DEFAULT_MAX_RAM,
        metavar="SIZE",
        help="the RAM that workers are planned to fit in, such as 2e9 or 500MB (default: 2GB)",
    )
    add(
        "--timeout",
        type=options.seconds,
        default=600.0,
        metavar="SECONDS",
        help="refuse a query that runs for longer, and replace its workers (default: %(default)g)",
    )
    options.add_output_noise(parser)
    add("--curve-key", metavar="FILE", help="the Server's .secret file, from `cryptorec keys`")
    add(
        "--allow",
        action="append",
        metavar="PATH",
        help="admit only these Clients: a file of public keys, or a folder of .pub files; "
        "may be repeated",
    )
    add(
        "--monitor",
        action="append",
        default=[],
        metavar="PATH",
        help="let only these keys see the load in `status`; a file or folder, as for --allow",
    )
    add(
        "--insecure",
        action="store_true",
        help="listen beyond loopback without --curve-key and --allow",
    )
    add(
        "--budget",
        type=_budget,
        metavar="N/PERIOD",
        help="the queries that each allowed key may make, such as 20/day or 5/12h",
    )
    add(
        "--budget-file",
        type=Path,
        metavar="FILE",
        help="where the counts are kept (default: the user's state folder, by the Server's key)",
    )
    add("--log-format", choices=["text", "json"], default="text", help="(default: %(default)s)")
    add(
        "--metrics",
        type=_host_and_port,
        metavar="[HOST:]PORT",
        help="show Prometheus metrics there, on 127.0.0.1 unless HOST is given; needs "
        "cryptorec[metrics]",
    )
    runs(parser, _execute)


def _budget(text: str) -> tuple[int, float]:
    parts = re.fullmatch(r"([0-9]{1,12})/([0-9]{1,9})? ?([a-z]+)", text.strip().lower())
    unit = parts and (_PERIODS_S.get(parts[3]) or _PERIODS_S.get(parts[3].removesuffix("s")))
    if not (parts and unit and parts[3] != "ms" and int(parts[1]) and int(parts[2] or 1)):
        raise ArgumentTypeError(f"{text!r} is not N/PERIOD, such as 20/day, 5/12h or 1/30s")
    return int(parts[1]), float(int(parts[2] or 1) * unit)


def _host_and_port(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65_535:
        raise ArgumentTypeError(f"{text!r} is not PORT or HOST:PORT")
    return host or "127.0.0.1", int(port)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.service import operating
    from harness.service.log import Log, to_standard_error
    from harness.service.offering import Offering
    from harness.service.serve import Admission
    from parties.net import keyfiles
    from parties.process.worker_group import Capacity

    models, allow = _by_catalogue(arguments.models), arguments.allow or ()
    monitor = arguments.monitor
    for path in [*models.values(), arguments.curve_key, *allow, *monitor, arguments.budget_file]:
        refuse_to_overwrite("--json", arguments.json, {"a model, a key or the budget": path})
    key = None if arguments.curve_key is None else keyfiles.load_secret(arguments.curve_key)
    admission = Admission(
        key, allow, arguments.insecure, arguments.budget, arguments.budget_file, monitor
    )
    offering = Offering(
        models,
        arguments.protocol,
        arguments.scheme,
        arguments.iterations,
        arguments.output_noise,
        arguments.backend,
        arguments.key_bits,
    )
    capacity = Capacity(arguments.workers, arguments.queue, arguments.max_ram, arguments.timeout)

    def on_ready(endpoint: str) -> None:
        # For a script that started the Server on port 0.
        if not sys.stdout.isatty() and arguments.json not in ("-", "/dev/stdout"):
            output.announce(f"Listening on {endpoint}")

    progress.end()
    with closing(Log(to_standard_error, as_json=arguments.log_format == "json")) as log:
        log.note("Reading the models")
        record = operating.study(
            offering,
            arguments.bind,
            capacity,
            admission,
            log,
            metrics_at=arguments.metrics,
            on_ready=on_ready,
        )
    output.drop_if_unread()
    return record, serve_screen.render(record)


def _by_catalogue(words: list[str]) -> dict[str, str]:
    models: dict[str, str] = {}
    for word in words:
        name, equals, path = word.partition("=")
        if not equals or os.sep in name or os.path.isfile(word):
            name, path = "", word
        if not path:
            raise InputError(f"{word!r} names no model file. Write NAME=MODEL.")
        if name in models:
            clash = f"are named {name!r}" if name else "have no name"
            raise InputError(f"Two models {clash}. Give each its own, as NAME=MODEL.")
        models[name] = os.path.expanduser(path)
    return models
