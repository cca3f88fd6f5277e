"""The Server process of a metered run: it loads the model and answers one query."""

import os
from pathlib import Path
from typing import BinaryIO

from msgspec.structs import asdict

from data.errors import InputError
from parties import control
from parties.phases import Meter
from parties.server import Offer, Server
from protocols.descriptor import Declaration
from protocols.models import storage
from protocols.models.kinds import KINDS


def main(inbox: BinaryIO, outbox: BinaryIO) -> None:
    control.Link(inbox, outbox).run(_serve)


def _serve(link: control.Link) -> control.ServerDone:
    job = link.expect(control.ServerJob)
    with _offer(job, link.meter) as offer, Server([offer]) as server:
        link.tell(control.Listening(server.endpoint))
        server.serve(queries=1)
        link.expect(control.Finish)
        readings = control.Readings.of(link.meter, offer.workers)
    return control.ServerDone(readings, {kind: int(n) for kind, n in server.operations.items()})


def _offer(job: control.ServerJob, meter: Meter) -> Offer:
    """The float model is freed when this returns."""
    protocol = control.load_protocol(job.protocol)
    with meter.phase("load"):
        model = storage.load(Path(os.fsdecode(job.model_path)), KINDS[protocol.kind])
        tightest = protocol.declare(model)
    fields = asdict(tightest)
    fields["output_noise"] = job.output_noise
    try:
        declared = Declaration(**fields)
    except ValueError as error:
        raise InputError(f"Cannot add that noise: {error}.") from None
    return Offer(
        protocol,
        model,
        declared=declared,
        cores=job.cores,
        max_ram=job.max_ram,
        coins=lambda: job.noise_seed,
        meter=meter,
    )
