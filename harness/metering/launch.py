"""Run one query between two metered processes."""

import math
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from data.errors import InputError
from data.ratings import Row
from harness.metering.outcome import MeteredQuery
from harness.metering.supervisor import Party, Supervisor
from parties import coins
from parties.errors import PartyError
from parties.process import control
from parties.process.resources import DEFAULT_MAX_RAM
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.kind import AnyModel
from reports.meters import PREPARATION, PartyUsage


def run_query(
    protocol: Protocol,
    model_path: Path,
    row: Row,
    *,
    workers: int | None = None,
    max_ram: int = DEFAULT_MAX_RAM,
    timeout: float | None = None,
    on_phase: Callable[[str, str], None] | None = None,
    output_noise: float = 0.0,
) -> MeteredQuery:
    """Start a Server on the model and a Client on the row, and meter their one query.

    `workers` is the most that each party may use, by default one for each core. `timeout` caps the
    whole run's seconds. `on_phase` is called with ("client" or "server", phase) as each phase
    begins: load, start, prepare, keygen, encrypt, evaluate, sanitise, decrypt. Raises
    `PartyError`, or `InputError` for a party's bad input.
    """
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers must be at least 1, not {workers}.")
    if not math.isfinite(output_noise):
        raise InputError(f"The output noise must be a number of stars, not {output_noise}.")
    packed = control.pack_protocol(protocol)
    # As the trusted party, the harness tosses the Server's coins, so that it can check the output.
    seed = coins.fresh_seed()
    path = os.fsencode(model_path)
    with _sigterm_as_error(), Supervisor(timeout, on_phase) as run:
        run.server.tell(control.ServerJob(packed, path, workers, int(max_ram), output_noise, seed))
        endpoint = run.expect(run.server, control.Listening).endpoint
        run.client.tell(control.ClientJob.of(packed, endpoint, workers, row))
        client = run.expect(run.client, control.ClientDone)
        run.server.tell(control.Finish())
        server = run.expect(run.server, control.ServerDone)
    return MeteredQuery(
        descriptor=client.descriptor,
        output=client.output,
        noise=coins.output_noise(protocol, client.descriptor.declared, seed),
        traffic=client.traffic,
        rounds=client.rounds,
        operations=server.operations,
        client=_usage(run.client, client.readings),
        server=_usage(run.server, server.readings),
        backend=server.backend,
    )


def run_unsaved(protocol: Protocol, model: AnyModel, row: Row, workers: int | None) -> MeteredQuery:
    """`run_query` on a model that has no file."""
    with tempfile.TemporaryDirectory(prefix="cryptorec-") as folder:
        path = Path(folder, "model.npz")
        storage.save(model, path)
        return run_query(protocol, path, row, workers=workers)


def _usage(party: Party, readings: control.Readings) -> PartyUsage:
    costs, samples = readings.costs.items(), tuple(party.tree.timeline.samples)
    phases = {phase: cost for phase, cost in costs if phase not in PREPARATION}
    return PartyUsage(
        pid=party.child.pid,
        workers=readings.workers,
        wall_s=sum(cost.wall_s for cost in phases.values()),
        cpu_s=sum(cost.cpu_s for cost in phases.values()),
        # Only the samples see a process that a plug-in starts for itself.
        peak_rss_bytes=max([readings.peak_rss_bytes, *(size for _, size in samples)]),
        phases=phases,
        preparation={phase: cost for phase, cost in costs if phase not in phases},
        timeline=samples,
    )


@contextmanager
def _sigterm_as_error() -> Iterator[None]:
    """Give SIGTERM a message and an orderly end, unless the caller handles it herself."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def fail(*_: object) -> None:
        raise PartyError("The run was ended by SIGTERM.")

    signal.signal(signal.SIGTERM, fail)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
