"""The meters' readings, in the form that records hold them."""

from collections.abc import Mapping
from dataclasses import asdict

from harness.metering.outcome import Cost, PartyUsage
from parties.traffic import Traffic
from reports.run import record as run_record


def of_traffic(traffic: Traffic) -> run_record.Bytes:
    return run_record.Bytes(
        setup=traffic.setup,
        client_to_server=traffic.client_to_server,
        server_to_client=traffic.server_to_client,
        total=traffic.total,
        sent_by_client=run_record.Direction(**asdict(traffic.to_server)),
        sent_by_server=run_record.Direction(**asdict(traffic.to_client)),
    )


def of_party(usage: PartyUsage) -> run_record.Party:
    def phases(costs: Mapping[str, Cost]) -> dict[str, run_record.Phase]:
        return {name: run_record.Phase(**asdict(cost)) for name, cost in costs.items()}

    return run_record.Party(
        pid=usage.pid,
        workers=usage.workers,
        wall_s=usage.wall_s,
        cpu_s=usage.cpu_s,
        peak_rss_bytes=usage.peak_rss_bytes,
        phases=phases(usage.phases),
        preparation=phases(usage.preparation),
        timeline=usage.timeline,
    )
