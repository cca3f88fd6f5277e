"""The Client process of a metered run: it makes one query."""

from typing import BinaryIO

from parties.client import Client
from parties.process import control


def main(inbox: BinaryIO, outbox: BinaryIO) -> None:
    control.Link(inbox, outbox).run(_query)


def _query(link: control.Link) -> control.ClientDone:
    job = link.expect(control.ClientJob)
    protocol = control.load_protocol(job.protocol)
    # The harness keeps the time limit.
    with Client(protocol, job.endpoint, cores=job.cores, timeout=None, meter=link.meter) as client:
        result = client.query(job.row)
        readings = control.Readings.of(link.meter, client.workers)
        return control.ClientDone(
            readings, client.descriptor, result.output, result.traffic, result.rounds
        )
