"""Run one Client's queries between two metered processes.

A run that fails ends as follows.

- A party dies, or a worker dies at work: At once, naming the process and the signal or exit code.
- A party or worker is suspended, or an idle worker dies: After about 3 s.
- No process of either party works (a deadlock): After about 10 s.
- Ctrl-C or SIGTERM to the harness: At once; it ends both parties first.
- SIGKILL to the harness: At once; the kernel kills each child when its parent's pipe closes (off
  Linux, a thread does).

A party that keeps using CPU is never taken for hung; `--timeout` caps the whole run.
"""

import math
import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from data.errors import InputError
from data.ratings import Row
from harness.metering.outcome import MeteredQuery, split_by_stage, with_keys_apart
from harness.metering.relay import Relay
from harness.metering.supervisor import Party, Supervisor
from parties import coins
from parties.errors import PartyError
from parties.process import control
from parties.process.resources import DEFAULT_MAX_RAM
from protocols.interface import Protocol, Session
from protocols.models import storage
from protocols.models.kind import AnyModel
from reports.meters import PREPARATION, Account, Link, PartyUsage

_LAST_WORD_S = 3.0
"""Beyond the timeout, for the party of an outside program to say which it was."""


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
    emulate: Link | None = None,
    later_rows: Sequence[Row] = (),
) -> MeteredQuery:
    """Start a Server on the model and a Client on the row, and meter their one query.

    `workers` is the most that each party may use, by default one for each core. `timeout` caps the
    whole run's seconds. `on_phase` is called with ("client" or "server", phase) as each phase
    begins: load, start, prepare, keygen, encrypt, evaluate, sanitise, decrypt. With `emulate`, the
    traffic goes through a relay that acts as that link. The same Client then asks each of
    `later_rows`. Raises `PartyError`, or `InputError` for a party's bad input.
    """
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers must be at least 1, not {workers}.")
    if not math.isfinite(output_noise):
        raise InputError(f"The output noise must be a number of stars, not {output_noise}.")
    rows, deadline = [row, *later_rows], timeout and time.monotonic() + timeout
    packed = control.pack_protocol(protocol.within(Session(bool(later_rows), deadline=deadline)))
    if timeout and protocol.external:
        timeout += _LAST_WORD_S
    # As the trusted party, the harness tosses the Server's coins, so that it can check the output.
    seed = coins.fresh_seed()
    path = os.fsencode(model_path)
    job = control.ServerJob(packed, path, workers, int(max_ram), output_noise, seed, len(rows))
    with _sigterm_as_error(), ExitStack() as stack, Supervisor(timeout, on_phase) as run:
        run.server.tell(job)
        endpoint = run.expect(run.server, control.Listening).endpoint
        if emulate:
            relay = stack.enter_context(Relay(emulate, endpoint))
            endpoint, run.link_is_busy = relay.endpoint, relay.is_busy
        run.client.tell(control.ClientJob.of(packed, endpoint, workers, rows))
        client = run.expect(run.client, control.ClientDone)
        run.server.tell(control.Finish())
        server = run.expect(run.server, control.ServerDone)

    def query(asked: control.Asked, hers: Account, its: Account) -> MeteredQuery:
        usage = _usage(run.client, client.readings, hers), _usage(run.server, server.readings, its)
        start_up_s = sum(cost.wall_s for cost in usage[0].preparation.values())
        return MeteredQuery(
            descriptor=client.descriptor,
            output=asked.output,
            noise=coins.output_noise(protocol, client.descriptor.declared, seed),
            traffic=with_keys_apart(asked.traffic, hers, its),
            rounds=asked.rounds,
            operations=server.operations,
            client=usage[0],
            server=usage[1],
            backend=server.backend,
            stages=split_by_stage((hers, its), usage, asked.rounds),
            exchanges=asked.exchanges,
            connections=asked.connections,
            elapsed_s=asked.elapsed_s - start_up_s,
            emulated=emulate,
        )

    accounts = client.readings.accounts, server.readings.accounts
    first, *later = map(query, client.asked, *accounts, strict=True)
    return replace(first, later=tuple(later))


def run_unsaved(protocol: Protocol, model: AnyModel, row: Row, workers: int | None) -> MeteredQuery:
    """`run_query` on a model that has no file."""
    with saved(model) as path:
        return run_query(protocol, path, row, workers=workers)


@contextmanager
def saved(model: AnyModel) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="cryptorec-") as folder:
        storage.save(model, path := Path(folder, "model.npz"))
        yield path


def _usage(party: Party, readings: control.Readings, account: Account) -> PartyUsage:
    costs, samples = account.phases.items(), tuple(party.tree.timeline.samples)
    phases = {phase: cost for phase, cost in costs if phase not in PREPARATION}
    return PartyUsage(
        pid=party.child.pid,
        workers=readings.workers,
        wall_s=sum(cost.wall_s for cost in phases.values()),
        cpu_s=sum(cost.cpu_s for cost in phases.values()),
        # Only the samples see a plug-in's process that ends within a phase.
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
