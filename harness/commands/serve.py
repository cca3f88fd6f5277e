"""Serve models to any number of Clients. SIGTERM stops it once the accepted queries are answered,
and Ctrl-C stops it at once. The log holds sizes and times only."""

import os
import signal
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from data.errors import InputError
from harness import output
from harness.commands import Report, options, runs
from harness.commands.overwriting import refuse_to_overwrite
from harness.progress import Progress
from parties.process.resources import DEFAULT_MAX_RAM
from reports import units
from reports.serve import screen as serve_screen
from reports.serve.record import Offered, Requests, ServeRecord

if TYPE_CHECKING:
    from harness.service.serve import Service
    from parties.server import Entry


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
        default="tcp://127.0.0.1:5555",
        metavar="ADDRESS",
        help="where to listen; port 0 takes a free one (default: %(default)s)",
    )
    add(
        "--protocol",
        action="append",
        default=[],
        metavar="NAME",
        help="offer only this; may be repeated (default: all that suit the model, but heavy ones)",
    )
    add(
        "--scheme",
        action="append",
        default=[],
        metavar="NAME",
        help="offer only this encryption scheme; may be repeated (default: all)",
    )
    options.add_iterations(parser)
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
        "--insecure",
        action="store_true",
        help="listen beyond loopback without --curve-key and --allow",
    )
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.metering import machine
    from harness.service import serve
    from parties.net import keyfiles

    models = _by_catalogue(arguments.models)
    for path in [*models.values(), arguments.curve_key, *(arguments.allow or ())]:
        refuse_to_overwrite("--json", arguments.json, {"a model or a key": path})
    key = None if arguments.curve_key is None else keyfiles.load_secret(arguments.curve_key)
    allow = arguments.allow and frozenset().union(*map(keyfiles.load_allowed, arguments.allow))
    log = _Log(progress)
    progress.step("Reading the models")
    with serve.serving(
        models,
        arguments.bind,
        protocols=arguments.protocol,
        schemes=arguments.scheme,
        iterations=arguments.iterations,
        workers=arguments.workers,
        queue=arguments.queue,
        max_ram=arguments.max_ram,
        timeout=arguments.timeout,
        output_noise=arguments.output_noise,
        key=key,
        allow=allow,
        insecure=arguments.insecure,
        log=log.add,
    ) as service:
        began = time.monotonic()
        offers = _offered(service)
        with _stopped_by_signals(service):
            for line in [*map(serve_screen.offer_line, offers), *service.skipped]:
                progress.note(line)
            _announce(service, arguments, progress)
            service.wait()
    record = ServeRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        offers=offers,
        curve=key is not None,
        allowed_clients=len(allow) if allow else None,
        workers=service.workers,
        concurrent=service.concurrent,
        queue=arguments.queue,
        max_ram_bytes=arguments.max_ram,
        timeout_s=arguments.timeout,
        output_noise=arguments.output_noise,
        uptime_s=time.monotonic() - began,
        requests=log.totals,
    )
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


def _offered(service: "Service") -> list[Offered]:
    return [
        Offered(
            catalogue=offer.catalogue,
            protocol=offer.protocol,
            scheme=offer.scheme,
            model=offer.kind,
            items=offer.items,
            synthetic=offer.synthetic,
        )
        for offer in service.offers
    ]


def _announce(service: "Service", arguments: Namespace, progress: Progress) -> None:
    progress.note(
        f"Up to {units.counted(service.workers, 'worker')}; {service.concurrent} at a time, and "
        f"{arguments.queue} waiting; messages of up to {units.size(service.frame_limit)}."
    )
    if arguments.insecure and not arguments.allow:
        progress.note("INSECURE: anyone who reaches this address can query the model.")
    line = f"Listening on {service.endpoint}"
    progress.step(line)
    # For a script that started the Server on port 0.
    if not sys.stdout.isatty() and arguments.json not in ("-", "/dev/stdout"):
        output.console().print(line, soft_wrap=True)


@contextmanager
def _stopped_by_signals(service: "Service") -> Iterator[None]:
    def stop(number: int, _: object) -> None:
        service.stop(finish=number == signal.SIGTERM)

    before = {number: signal.signal(number, stop) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class _Log:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.totals: dict[str, Requests] = {}

    def add(self, entry: "Entry") -> None:
        total = self.totals.setdefault(entry.outcome, Requests())
        total.count += 1
        total.request_bytes += entry.request_bytes
        total.response_bytes += entry.response_bytes
        total.waited_s += entry.waited_s
        total.worked_s += entry.worked_s
        self._progress.note(
            f"{entry.outcome}: {units.size(entry.request_bytes)} in, "
            f"{units.size(entry.response_bytes)} out, waited {units.duration(entry.waited_s)}, "
            f"worked {units.duration(entry.worked_s)}. {entry.fault}".rstrip()
        )
