"""From records to rows: one for each protocol and workload, with its error and its verdicts."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from reports import paper
from reports.accuracy.record import AccuracyRecord
from reports.comparison import verdicts
from reports.comparison.record import Identity, Quality, Query, Row, Source, Workload, WorkloadData
from reports.costs.record import CostRecord, CostRow, variant
from reports.meters import NO_COST
from reports.run.record import RunRecord, agreement
from reports.security.record import SECRET_NAMES, SecurityRecord
from reports.sweep.record import SweepRecord

_WITHOUT_RETRAINING = ("pretrained", paper.ITEM_KNN_PROTOCOL)
"""The protocols whose output is the model that a run's `held_out` scores."""
_ACCURACY_ROWS = {
    "pretrained": ("{}-fixed", "{}"),
    "retrain-once": ("{}-retrain-once-fixed", "{}-retrain-once"),
}
"""The rows of `accuracy` that score a protocol's output, the closest first."""


class _Measured(NamedTuple):
    identity: Identity
    query: Query
    quality: Quality | None = None


def unpacked(sources: Iterable[Source]) -> list[Source]:
    """Each distinct record once. A sweep is followed by the records of its jobs."""
    found: list[Source] = []
    for source in sources:
        jobs = source.record.jobs if isinstance(source.record, SweepRecord) else ()
        for each in source, *(Source(job.name, job.record) for job in jobs if job.record):
            if all(each.record != known.record for known in found):
                found.append(each)
    return found


def of_kind[Kind](kind: type[Kind], sources: Iterable[Source]) -> list[tuple[str, Kind]]:
    return [(name, record) for name, record in sources if isinstance(record, kind)]


def rows(sources: Sequence[Source]) -> list[Row]:
    """`sources` must be `unpacked`."""
    measured = [
        _of_costs(name, record, row)
        for name, record in of_kind(CostRecord, sources)
        for row in record.all_rows
    ]
    runs = [_of_run(name, record) for name, record in of_kind(RunRecord, sources)]
    measured = list(_joined(measured, runs))
    security = [record for _, record in of_kind(SecurityRecord, sources)]
    accuracy = [record for _, record in of_kind(AccuracyRecord, sources)]

    def row(identity: Identity, query: Query | None, quality: Quality | None) -> Row:
        privacy = {secret: verdicts.judge(identity, secret, security) for secret in SECRET_NAMES}
        return Row(identity=identity, query=query, quality=quality, privacy=privacy)

    costed = {each.identity for each in measured}
    tested = dict.fromkeys(each for record in security for each in verdicts.identities(record))
    return [
        *(row(m.identity, m.query, _scored(m, accuracy) or m.quality) for m in measured),
        *(row(identity, None, None) for identity in tested if identity not in costed),
    ]


def _joined(costs: Sequence[_Measured], runs: Sequence[_Measured]) -> Iterator[_Measured]:
    """A run lends its error to the row of `costs` that measures the same thing."""

    def setting(each: _Measured) -> tuple[object, ...]:
        query, load = each.query, each.query.workload
        link = query.latency and (query.latency.link, query.latency.measured_s)
        size = load.dataset, load.items, query.dim
        options = query.variant, query.workers, query.output_noise
        return each.identity, query.machine, options, size, link

    left = list(runs)
    for each in costs:
        # A wrong output must keep its own row.
        twins = [run for run in left if setting(run) == setting(each) and run.query.correct]
        if len(twins) == 1:
            left.remove(twins[0])
        yield each._replace(quality=twins[0].quality) if len(twins) == 1 else each
    yield from left


def _query(measured: CostRow | RunRecord, **others: Any) -> Query:
    """With the fields that both kinds of record name alike."""
    return Query(
        dim=measured.dim,
        sparse=measured.density is not None,
        workers=measured.server.workers,
        server_wall_s=measured.server.wall_s,
        server_cpu_s=measured.server.cpu_s,
        total_bytes=measured.bytes.total,
        key_bytes=measured.key_bytes,
        rounds=measured.rounds,
        server_peak_rss_bytes=measured.server.peak_rss_bytes,
        client_peak_rss_bytes=measured.client.peak_rss_bytes,
        latency=measured.latency,
        stages=measured.stages,
        correct=not measured.mismatches,
        tolerance=measured.tolerance,
        top_k=measured.top_k,
        **others,
    )


def _of_costs(name: str, record: CostRecord, row: CostRow) -> _Measured:
    curves = [
        curve
        for curve in record.curves
        if (curve.protocol, curve.scheme) == (row.protocol, row.scheme) and row.items in curve.items
    ]
    data: WorkloadData = "a model file" if record.weights == "file" else "synthetic weights"
    query = _query(
        row,
        source=name,
        machine=record.machine,
        workload=Workload(dataset=row.dataset, items=row.items, data=data),
        variant=variant(row.backend, row.key_bits),
        client_wall_s=row.client.wall_s,
        keygen_wall_s=row.keygen_s,
        amortised=row.amortised,
        repeats=row.repeats,
        intervals=row.intervals,
        fits=curves[0].fits if curves else {},
        check=row.check,
    )
    identity = Identity(
        protocol=row.protocol, scheme=row.scheme, model=row.model, iterations=row.iterations
    )
    return _Measured(identity, query)


def identity_of(run: RunRecord) -> Identity:
    return Identity(
        protocol=run.protocol, scheme=run.scheme, model=run.other_model, iterations=run.iterations
    )


def _of_run(name: str, run: RunRecord) -> _Measured:
    dataset, held_out = run.dataset, run.held_out
    data: WorkloadData = "synthetic ratings" if dataset.synthetic else "real ratings"
    query = _query(
        run,
        source=name,
        machine=run.machine,
        workload=Workload(dataset=dataset.name, items=dataset.items, data=data),
        variant=variant(run.backend, run.parameters.get("key_bits")),
        output_noise=run.output_noise,
        client_wall_s=max(0.0, run.client.wall_s - (run.keygen or NO_COST).wall_s),
        keygen_wall_s=run.keygen.wall_s if run.keygen else None,
        check=agreement(
            run.mismatches, dataset.items, run.tolerance, run.output_noise > 0, run.top_k
        ),
    )
    quality = None
    if run.protocol in _WITHOUT_RETRAINING and held_out.ratings and not run.output_noise:
        quality = Quality(
            rmse=held_out.rmse, ndcg_at_10=held_out.ndcg_at_10, synthetic=dataset.synthetic
        )
    return _Measured(identity_of(run), query, quality)


def _scored(measured: _Measured, records: Sequence[AccuracyRecord]) -> Quality | None:
    identity, query, load = measured.identity, measured.query, measured.query.workload
    if query.output_noise or load.data == "a model file":
        return None
    model = identity.model or paper.MODEL
    for record in records:
        data = record.dataset
        if (data.name, data.items, record.dim) != (load.dataset, load.items, query.dim):
            continue
        # At the paper's d, a record does not say which d the other models had.
        if identity.model and record.dim == paper.DIM:
            continue
        if load.data.endswith("ratings") and data.synthetic != (load.data == "synthetic ratings"):
            continue
        results = {result.model: result for result in record.results}
        for name in _ACCURACY_ROWS.get(identity.protocol, ()):
            if found := results.get(name.format(model)):
                return Quality(
                    rmse=found.rmse, ndcg_at_10=found.ndcg_at_10, synthetic=data.synthetic
                )
    return None
