"""One row of the tables: a metered, checked query on a synthetic model."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from harness.metering.launch import run_unsaved
from harness.studies.costs import unit_costs
from harness.studies.costs.shapes import Shape, row_for
from parties.process.pool import Pool
from parties.process.resources import available_cores
from protocols.interface import Protocol
from protocols.models.kind import AnyModel
from protocols.workers import InlineWorkers, Workers
from reports import paper
from reports.costs.record import Bytes, CostRow, PaperFigures, Usage
from reports.meters import Cost, Link, PartyUsage


def measure(
    protocol: Protocol, model: AnyModel, shape: Shape, workers: int, link: Link | None = None
) -> CostRow:
    """With `workers` given, nothing but the times depends on this machine's cores."""
    row = row_for(shape)
    outcome = run_unsaved(protocol, model, row, workers)
    traffic = outcome.traffic
    return CostRow(
        protocol=protocol.name,
        scheme=protocol.scheme,
        dataset=shape.name,
        items=shape.items,
        dim=model.dim,
        workers=workers,
        iterations=protocol.iterations,
        backend=outcome.backend,
        key_bits=protocol.key_bits,
        model=other_model(protocol),
        density=model.density,
        tolerance=protocol.tolerance,
        mismatches=outcome.mismatches(protocol, model, row),
        bytes=Bytes(
            setup=traffic.setup,
            client_to_server=traffic.client_to_server,
            server_to_client=traffic.server_to_client,
            total=traffic.total,
            keys=traffic.to_server.keys + traffic.to_client.keys,
        ),
        rounds=outcome.rounds,
        operations=dict(sorted(outcome.operations.items())),
        client=_usage(outcome.client),
        server=_usage(outcome.server),
        paper=_paper(protocol, shape),
        latency=outcome.latency(link) if link else None,
    )


def other_model(protocol: Protocol) -> str | None:
    return None if protocol.kind == type(protocol).kind else protocol.kind


@contextmanager
def as_busy_as(workers: int) -> Iterator[Workers]:
    """Workers that fill as many cores as a party with so many workers did."""
    cores = min(workers, available_cores())
    if cores == 1:
        yield InlineWorkers()
        return
    with Pool(cores) as pool:
        yield pool


@cache
def _rotation_s(workers: int) -> float:
    with as_busy_as(workers) as busy:
        return unit_costs.rotation_s(busy)


def _usage(party: PartyUsage) -> Usage:
    keygen = party.phases.get("keygen", Cost(0.0, 0.0))
    return Usage(
        workers=party.workers,
        wall_s=party.wall_s - keygen.wall_s,
        cpu_s=party.cpu_s - keygen.cpu_s,
        keygen_wall_s=keygen.wall_s,
        keygen_cpu_s=keygen.cpu_s,
        preparation_wall_s=sum(cost.wall_s for cost in party.preparation.values()),
        preparation_cpu_s=sum(cost.cpu_s for cost in party.preparation.values()),
        peak_rss_bytes=party.peak_rss_bytes,
        rotation_s=_rotation_s(party.workers),
    )


def _paper(protocol: Protocol, shape: Shape) -> PaperFigures | None:
    if paper.ITEMS.get(shape.name) != shape.items or shape.model or other_model(protocol):
        return None
    if protocol.name == paper.ITEM_KNN_PROTOCOL:
        return PaperFigures(query_wall_s=paper.ITEM_KNN_QUERY_S[shape.name])
    theirs = paper.costs(protocol.name, shape.name)
    if theirs is None or theirs.dim != shape.dim:
        return None
    return PaperFigures(
        total_bytes=theirs.total_bytes,
        server_wall_s=theirs.server_wall_s,
        client_wall_s=theirs.client_wall_s,
    )
