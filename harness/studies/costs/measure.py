"""One row of the tables: a metered, checked query on a synthetic model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from harness.metering.launch import run_query, saved
from harness.studies.costs import summaries, unit_costs
from harness.studies.costs.shapes import QueryShape, row_for
from parties.process.pool import Pool
from parties.process.resources import available_cores
from protocols.interface import Protocol
from protocols.models.kind import AnyModel
from protocols.workers import InlineWorkers, Workers
from reports import paper
from reports.costs.record import Bytes, CostRow, PaperFigures, Usage
from reports.meters import NO_COST, Cost, Link, PartyUsage
from reports.run.record import known

MOST_MEASURED_QUERIES = 10
"""Of one Client. The cost of any more is projected."""


@dataclass(frozen=True)
class Method:
    """How each row is measured."""

    link: Link | None = None
    emulate: bool = False
    amortise: int | None = None
    """The queries that one Client asks."""


def measure(
    protocol: Protocol,
    model: AnyModel,
    shape: QueryShape,
    workers: int,
    method: Method | None = None,
) -> CostRow:
    """With `workers` given, nothing but the times depends on this machine's cores."""
    method = method or Method()
    rows = [row_for(shape, n) for n in range(min(method.amortise or 1, MOST_MEASURED_QUERIES))]
    link, emulated = method.link, method.link if method.emulate else None
    with saved(model) as path:
        outcome = run_query(
            protocol, path, rows[0], workers=workers, emulate=emulated, later_rows=rows[1:]
        )
    queries, traffic = zip([outcome, *outcome.later], rows, strict=True), outcome.traffic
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
        top_k=protocol.top_k and len(outcome.output),
        mismatches=max(query.mismatches(protocol, model, row) for query, row in queries),
        bytes=Bytes(
            setup=traffic.setup,
            client_to_server=traffic.client_to_server,
            server_to_client=traffic.server_to_client,
            total=traffic.total,
            keys=known(traffic.to_server.keys + traffic.to_client.keys, protocol.scheme),
        ),
        rounds=outcome.rounds,
        operations=dict(sorted(outcome.operations.items())),
        client=_usage(outcome.client, outcome.client.phases.get("keygen")),
        server=_usage(outcome.server, None if protocol.other_work else NO_COST),
        paper=_paper(protocol, shape),
        latency=outcome.latency(link) if link else None,
        stages=outcome.stages,
        amortised=summaries.amortised(outcome, method.amortise) if method.amortise else None,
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


def _usage(party: PartyUsage, keygen: Cost | None) -> Usage:
    """`keygen` is left out of the party's time."""
    aside = keygen or NO_COST
    own = [cost for phase, cost in party.preparation.items() if phase == "prepare"]
    start_up = [cost for phase, cost in party.preparation.items() if phase != "prepare"]
    return Usage(
        workers=party.workers,
        wall_s=party.wall_s - aside.wall_s,
        cpu_s=party.cpu_s - aside.cpu_s,
        keygen_wall_s=keygen.wall_s if keygen else None,
        keygen_cpu_s=keygen.cpu_s if keygen else None,
        preparation_wall_s=sum(cost.wall_s for cost in own),
        preparation_cpu_s=sum(cost.cpu_s for cost in own),
        start_wall_s=sum(cost.wall_s for cost in start_up),
        peak_rss_bytes=party.peak_rss_bytes,
        rotation_s=_rotation_s(party.workers),
    )


def _paper(protocol: Protocol, shape: QueryShape) -> PaperFigures | None:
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
