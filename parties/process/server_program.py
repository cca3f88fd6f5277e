"""The Server process of a metered run: it loads the model and answers one Client's queries."""

import os
from pathlib import Path
from typing import BinaryIO

from parties.offer import Offer, declare
from parties.process import control
from parties.process.phases import Meter
from parties.process.worker_group import Capacity
from parties.server import Server
from parties.serving.outcomes import Entry
from protocols.models import storage
from protocols.models.kinds import KINDS


def main(inbox: BinaryIO, outbox: BinaryIO) -> None:
    control.Pipes(inbox, outbox).run(_serve)


def _serve(link: control.Pipes) -> control.ServerDone:
    job = link.expect(control.ServerJob)
    # The harness keeps the time limit.
    capacity = Capacity(job.cores, max_ram=job.max_ram, timeout=None)
    meter, accounts = link.meter, []

    def log(entry: Entry) -> None:
        if entry.outcome == "answered":
            accounts.append(meter.take())

    with Server([_offer(job, meter)], capacity=capacity, meter=meter, log=log) as server:
        backend = server.prepare().backend
        link.tell(control.Listening(server.endpoint))
        server.serve(queries=job.queries, recover=False)
        link.expect(control.Finish)
        readings = control.Readings(server.workers, accounts, meter.peak_rss_bytes())
    operations = {kind: int(n) for kind, n in server.operations.items()}
    return control.ServerDone(readings, operations, backend)


def _offer(job: control.ServerJob, meter: Meter) -> Offer:
    """The float model is freed once the offer has been prepared."""
    protocol = control.load_protocol(job.protocol)
    with meter.phase("load"):
        model = storage.load(Path(os.fsdecode(job.model_path)), KINDS[protocol.kind])
        declared = declare(protocol, model, job.output_noise)
    return Offer(
        protocol, model, declared=declared, coins=lambda: job.noise_seed, fetch=[model].pop
    )
