"""A Server as an operator runs it: with signals, a log and metrics, until it is stopped."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager, nullcontext

from data.errors import InputError
from harness.metering import machine
from harness.service import metrics
from harness.service.log import Log
from harness.service.offering import Offering
from harness.service.serve import Admission, Service
from parties.process.worker_group import Capacity
from reports import units
from reports.serve.record import Offered, ServeRecord
from reports.serve.screen import offer_line

_POLL_S = 0.5
_MOST_KEY_FAULTS = 20


def study(
    offering: Offering,
    bind: str,
    capacity: Capacity,
    admission: Admission,
    log: Log,
    *,
    metrics_at: tuple[str, int] | None,
    on_ready: Callable[[str], None],
) -> ServeRecord:
    """`on_ready` is told the address, once the Server listens there."""
    # Each has its own thread, so that a slow model or a locked ledger delays no withdrawal.
    hung_up = {each: threading.Event() for each in (_reload_keys, _restore_ledger, _reload_models)}

    def hang_up(_: int) -> None:
        for event in hung_up.values():
            event.set()

    with (
        _handled(hang_up, signal.SIGHUP),
        Service(offering, bind, capacity, admission, log.add, operated=True) as service,
        metrics.exposed(*metrics_at, service.server, log) if metrics_at else nullcontext() as page,
        _handled(
            lambda n: service.server.stop(finish=n == signal.SIGTERM), signal.SIGTERM, signal.SIGINT
        ),
    ):
        began = time.monotonic()
        for line in _opening_lines(service, capacity, admission, page):
            log.note(line)
        on_ready(service.endpoint)
        for action, event in hung_up.items():
            threading.Thread(target=_on, args=[event, action, service, log], daemon=True).start()
        # Python runs a handler only once this thread wakes, and the signal may go to another.
        while not wait([service.ended], _POLL_S).done:
            pass
    allowed, server = service.access.allowed, service.server
    return ServeRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        offers=_offered(service),
        curve=admission.key is not None,
        allowed_clients=None if allowed is None else len(allowed),
        workers=server.workers,
        concurrent=server.concurrent,
        queue=capacity.queue,
        max_ram_bytes=capacity.max_ram,
        timeout_s=capacity.timeout or 0.0,
        output_noise=offering.output_noise,
        uptime_s=time.monotonic() - began,
        requests=log.totals,
    )


def _on(
    event: threading.Event, action: Callable[[Service, Log], None], service: Service, log: Log
) -> None:
    while event.wait() and not service.ended.done():
        event.clear()
        action(service, log)


def _reload_keys(service: Service, log: Log) -> None:
    for fault in service.reload_keys()[:_MOST_KEY_FAULTS]:
        log.note(f"Any key that cannot be read is withdrawn. {fault}", "unreadable key")
    if (keys := service.access.allowed) is not None:
        log.note(f"Now allowing {units.counted(len(keys), 'key')}.", "keys", count=len(keys))


def _restore_ledger(service: Service, log: Log) -> None:
    if not service.budget:
        return
    try:
        service.budget.restore()
    except Exception as error:
        log.note(_cause(error), "no ledger")
    else:
        log.note("The budget's ledger is sound.", "ledger")


def _reload_models(service: Service, log: Log) -> None:
    try:
        service.reload_keys()  # Scripts take either line below to mean that the keys are in force.
        service.reload_models()
    except Exception as error:
        log.note(f"Not reloaded, so the old models still serve. {_cause(error)}", "not reloaded")
        return
    for line in _offer_lines(service):
        log.note(line)
    log.note("Reloaded the models.", "reloaded")


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else type(error).__name__


def _offered(service: Service) -> list[Offered]:
    return [
        Offered(
            catalogue=offer.catalogue,
            protocol=offer.protocol,
            scheme=offer.scheme,
            model=offer.kind,
            items=offer.items,
            synthetic=offer.synthetic,
            epsilon=guarantee.epsilon if guarantee else None,
            delta=guarantee.delta if guarantee else None,
        )
        for offer, guarantee in service.guarantees.items()
    ]


def _offer_lines(service: Service) -> list[str]:
    return [*map(offer_line, _offered(service)), *service.skipped]


def _opening_lines(
    service: Service, capacity: Capacity, admission: Admission, page: str | None
) -> Iterator[str]:
    server = service.server
    yield from _offer_lines(service)
    yield (
        f"Up to {units.counted(server.workers, 'worker')}; {server.concurrent} at a time, and "
        f"{capacity.queue} waiting; {server.most_connections} connections; messages of up to "
        f"{units.size(server.frame_limit)}."
    )
    if capacity.ram < capacity.max_ram:
        yield f"Workers are planned within {units.size(capacity.ram)}, to fit this container."
    if admission.budget:
        queries, period_s = admission.budget
        yield (
            f"Budget: {queries:,} for each key in {units.duration(period_s)}, counted in "
            f"{admission.ledger}"
        )
        if all(service.most_revealed):
            most = queries * max(filter(None, service.most_revealed))
            yield f"In that time one key can get {units.size(most)} of replies about the models."
    if admission.insecure and not admission.allow:
        yield "INSECURE: anyone who reaches this address can query the model."
    if page:
        yield f"Metrics on {page}"
        yield "Whoever reaches that page can tell when each query comes, and for which offer."
    yield f"Listening on {service.endpoint}"


@contextmanager
def _handled(handler: Callable[[int], None], *numbers: signal.Signals) -> Iterator[None]:
    before = {n: signal.signal(n, lambda number, _: handler(number)) for n in numbers}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)
