"""The flat table of a sweep: a row for each result. Every figure in it is measured."""

from collections.abc import Iterator, Sequence

from reports.accuracy.record import PRETRAINED, AccuracyRecord
from reports.run.record import RunRecord
from reports.security.record import SecurityRecord
from reports.sweep.record import JobResult, Row


def table(jobs: Sequence[JobResult]) -> tuple[Row, ...]:
    """Where a record states a setting, its word stands: it knows the defaults."""
    parts = [
        (
            {"job": job.name, "command": job.command, "status": job.status},
            {"dataset": None, "synthetic": job.synthetic, **job.settings},
            result,
            _origin(job),
        )
        for job in jobs
        for result in _results(job)
    ]
    blank: Row = {key: None for group in zip(*parts, strict=True) for part in group for key in part}
    return tuple(blank | {k: v for part in row for k, v in part.items()} for row in parts)


def _origin(job: JobResult) -> Row:
    return {
        "worker": job.worker,
        "host": job.host,
        **_picked(job.record and job.record.machine, "cpu cores ram_bytes system"),
        "resumed": job.resumed,
        "message": job.error or " ".join([*job.failures, *job.warnings]) or None,
    }


def _picked(source: object, names: str, prefix: str = "") -> Row:
    return {prefix + name: getattr(source, name, None) for name in names.split()}


def _results(job: JobResult) -> list[Row]:
    match job.record:
        case RunRecord():
            return [_query(job.record)]
        case AccuracyRecord():
            return list(_accuracy(job.record))
        case SecurityRecord():
            return list(_security(job.record))
    return [{"result": None}]


def _query(record: RunRecord) -> Row:
    usage = "wall_s cpu_s peak_rss_bytes workers"
    row: Row = {
        "result": "query",
        **_picked(record, "protocol scheme model iterations dim seed user user_ratings exact"),
        **_picked(record, "tolerance mismatches rounds scores backend"),
        "pretrained_rmse": record.held_out.rmse,
        **_picked(record.float_distance, "mean max", "float_distance_"),
        **_picked(record.bytes, "setup client_to_server server_to_client total", "bytes_"),
        **_picked(record.client, usage, "client_"),
        **_picked(record.server, usage, "server_"),
    }
    if record.latency:
        row["projected_latency_s"] = record.latency.total_s
    return row


def _accuracy(record: AccuracyRecord) -> Iterator[Row]:
    shared = _picked(record, "seed repeats")
    for result in record.results:
        yield {
            "result": "model",
            **shared,
            **_picked(result, "model rmse rmse_std rmse_clipped loss ndcg_at_10 recall_at_10"),
            **_picked(result, "barely_rated coverage"),
            "mean_iterations": result.iterations,
        }
    for point in record.grid:
        yield {
            "result": "grid point",
            **shared,
            "model": PRETRAINED,
            "lambda": point.lam,
            **_picked(point, "eta dim validation_rmse validation_rmse_std"),
        }


def _security(record: SecurityRecord) -> Iterator[Row]:
    seed: Row = {"seed": record.seed}
    for found in record.privacy:
        yield {
            "result": "privacy",
            **seed,
            **_picked(found, "protocol scheme secret verdict"),
            "reasons": " ".join(found.reasons),
        }
    for each in record.experiments:
        yield {
            "result": "experiment",
            **seed,
            "experiment": each.name,
            **_picked(each, "protocol scheme variant control trials strongest advantage"),
            **_picked(each, "advantage_lower advantage_upper detectable leak calibration"),
            "calibrated": record.calibrated,
        }
    for bound in record.flooding:
        yield {
            "result": "flooding",
            **seed,
            **_picked(bound, "protocol scheme distance_bits noise_bound measured_noise"),
        }
    for attacked in record.extraction.protocols if record.extraction else ():
        for level in attacked.levels:
            for copy in level.copies:
                yield {
                    "result": "copy",
                    **seed,
                    **_picked(attacked, "protocol scheme"),
                    "output_noise": level.output_noise,
                    "served_rmse": level.rmse,
                    **_picked(copy, "attack queries error rmse", "copy_"),
                }
