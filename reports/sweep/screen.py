"""A sweep for a terminal, which shows the main figures, and as CSV, which has every column."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from reports import units
from reports.accuracy.record import TOP, AccuracyRecord
from reports.layout import note, table
from reports.run.record import RunRecord
from reports.security.record import SecurityRecord
from reports.sheets import as_csv
from reports.sweep.record import JobResult, SweepRecord
from reports.text import inert


def _figure(value: float | None, form: str = ".4f") -> str:
    return "" if value is None else format(value, form)


def _figures(job: JobResult) -> Iterator[dict[str, str]]:
    match record := job.record:
        case RunRecord():
            yield {
                "Client CPU": units.duration(record.client.cpu_s),
                "Server CPU": units.duration(record.server.cpu_s),
                "Server RAM": units.size(record.server.peak_rss_bytes),
                "Traffic": units.size(record.bytes.total),
            }
        case AccuracyRecord():
            for result in record.results:
                yield {
                    "Model": result.model,
                    "RMSE": _figure(result.rmse),
                    "+/-": _figure(result.rmse_std if record.repeats > 1 else None),
                    f"nDCG@{TOP}": _figure(result.ndcg_at_10),
                }
        case SecurityRecord():
            real, controls = record.real, record.controls
            caught = sum(each.calibration == "caught" for each in controls)
            yield {
                "Ratings": record.worst("ratings") or "",
                "Model": record.worst("model") or "",
                "Advantage under": _figure(
                    max((each.advantage_upper for each in real), default=None), ".2f"
                ),
                "Controls caught": f"{caught} of {len(controls)}",
            }
        case None:
            yield {}


def _section(jobs: Sequence[JobResult]) -> Iterator[RenderableType]:
    """Settings that every job shares stand in the title, and the others are columns."""

    def settings(job: JobResult) -> dict[str, str]:
        shown = {key: str(value) for key, value in job.settings.items()}
        if job.synthetic:
            shown["dataset"] = f"synthetic {shown.get('dataset', 'inputs')}"
        return shown

    each = list(map(settings, jobs))
    shared = {k: v for k, v in each[0].items() if all(other.get(k) == v for other in each)}
    varied = {key: "" for one in each for key in one if key not in shared and key != "models"}
    rows = [
        {"Job": job.name.split()[-1], **{key: one.get(key, "") for key in varied}, **figures}
        | {"Status": "" if job.status == "ok" else job.status}
        for job, one in zip(jobs, each, strict=True)
        for figures in _figures(job)
    ]
    headings = list(dict.fromkeys(key for row in rows for key in row if row[key]))
    headings.sort(key=lambda key: key == "Status")
    words = ("Job", "Model", "Status", "dataset", "protocol", "scheme", "model")
    shown = table(*headings, left=[i for i, key in enumerate(headings) if key in words])
    shown.padding = (0, 1, 0, 0)
    for row in rows:
        shown.add_row(*(inert(row.get(k, ""), "red" if k == "Status" else "") for k in headings))
    title = ", ".join(f"{key} = {value}" for key, value in shared.items())
    yield inert(f"{jobs[0].command}: {title}" if title else jobs[0].command, "bold")
    yield shown
    for job in jobs:
        for message in [job.error] if job.error else [*job.failures, *job.warnings]:
            yield note(f"{job.name.split()[-1]}: {message}")
    yield Text()


def _rich(record: SweepRecord) -> RenderableType:
    statuses = Counter(job.status for job in record.jobs)
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    resumed = sum(job.resumed for job in record.jobs)
    earlier = f" Kept from an earlier sweep: {resumed:,}." if resumed else ""
    parts: list[RenderableType] = [
        Text(f"A sweep of {units.counted(len(record.jobs), 'job')}: {counts}.{earlier}\n")
    ]
    for command in dict.fromkeys(job.command for job in record.jobs):
        parts += _section([job for job in record.jobs if job.command == command])
    places = Counter((job.host, job.record.machine) for job in record.jobs if job.record)
    parts += [
        note(
            f"{units.counted(count, 'job')} measured on {host}: "
            f"{units.counted(machine.cores, 'core')} of {machine.cpu}, "
            f"{units.size(machine.ram_bytes)} RAM."
        )
        for (host, machine), count in places.items()
    ]
    return Group(*parts, note("--format csv and --json have every result and column."))


def _csv(record: SweepRecord) -> RenderableType:
    return as_csv(record.rows[0], (row.values() for row in record.rows))


FORMATS: dict[str, Callable[[SweepRecord], RenderableType]] = {"rich": _rich, "csv": _csv}
