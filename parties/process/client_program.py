"""The Client process of a metered run: it makes one query for each row that it is given."""

import time
from typing import BinaryIO

from data.ratings import Row
from parties.client import Client
from parties.process import control


def main(inbox: BinaryIO, outbox: BinaryIO) -> None:
    control.Pipes(inbox, outbox).run(_query)


def _query(link: control.Pipes) -> control.ClientDone:
    job = link.expect(control.ClientJob)
    protocol = control.load_protocol(job.protocol)
    # The harness keeps the time limit.
    with Client(protocol, job.endpoint, cores=job.cores, timeout=None, meter=link.meter) as client:
        asked, accounts = [], []
        for row in job.rows:
            asked.append(_ask(client, row))
            accounts.append(link.meter.take())
        readings = control.Readings(client.workers, accounts, link.meter.peak_rss_bytes())
        return control.ClientDone(readings, client.descriptor, asked)


def _ask(client: Client, row: Row) -> control.Asked:
    began = time.perf_counter()
    result = client.query(row)
    elapsed_s = time.perf_counter() - began
    counts = result.rounds, result.exchanges, result.connections
    return control.Asked(result.output, result.traffic, *counts, elapsed_s)
