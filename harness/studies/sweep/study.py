"""The study behind `sweep`: run the jobs that are not kept, and gather one record."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing
from functools import partial

from data.errors import DownloadError, InputError
from harness.execution import local as runners
from harness.execution.cluster import Cluster
from harness.execution.local import Done, Task
from harness.metering import machine
from harness.progress import Progress
from harness.studies import datasets
from harness.studies.sweep import cache as kept
from harness.studies.sweep.checks import Data
from harness.studies.sweep.spec import Job
from parties.errors import PartyError
from parties.process.resources import available_cores
from protocols.errors import Refusal
from reports import units
from reports.sweep import rows as sweep_rows
from reports.sweep.record import JobRecord, JobResult, SweepRecord


def study(
    jobs: Sequence[Job],
    data: Sequence[Data],
    cluster: Cluster | None,
    *,
    workers: int | None = None,
    fresh: bool = False,
    progress: Progress | None = None,
) -> SweepRecord:
    """`data` is what `checks.check` gave. A job that fails is no error: its result says why."""
    progress = progress or Progress()
    paths = kept.paths(jobs, data)
    blank = [
        partial(
            JobResult,
            name=job.name,
            command=job.command,
            settings=dict(job.settings),
            synthetic=read.synthetic,
        )
        for job, read in zip(jobs, data, strict=True)
    ]
    results = {}
    for i, path in enumerate(paths):
        if fresh:
            kept.forget(path)
        elif old := kept.load(path):
            results[i] = blank[i](worker=old.worker, host=old.host, record=old.record, resumed=True)

    # Metered jobs go last: among the others, each would leave cores idle while it waited its turn.
    missing = sorted(set(range(len(jobs))) - set(results), key=lambda i: (_metered(jobs[i]), i))
    workers = workers or available_cores()
    sharing = sum(not _metered(jobs[i]) for i in missing)
    share = 1 if cluster else max(1, workers // max(1, sharing))
    tasks = [_task(jobs[i], data[i], share) for i in missing]

    progress.step(f"Running {units.counted(len(jobs), 'job')} ({len(results)} kept)")
    with closing(cluster.each(tasks) if cluster else runners.locally(tasks, workers)) as finished:
        for position, done in finished:
            i = missing[position]
            result = partial(blank[i], worker=done.worker, host=done.host)
            if done.error:
                results[i] = result(
                    error=_cause(done), bad_input=isinstance(done.error, InputError)
                )
                progress.note(f"Job {jobs[i].name} did not finish. {_cause(done)}")
            else:
                results[i] = result(record=(record := done.result()))
                kept.save(paths[i], done.worker, done.host, record)
            progress.advance(len(results), len(jobs), f"{len(results):,} of {len(jobs):,} jobs")

    ordered = tuple(results[i] for i in range(len(jobs)))
    return SweepRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        rows=sweep_rows.table(ordered),
        jobs=ordered,
    )


def _metered(job: Job) -> bool:
    return job.command == "run"


def _task(job: Job, data: Data, share: int) -> Task:
    """`share` is the cores for a job that runs beside others."""
    arguments = Namespace(**vars(job.arguments))
    if not _metered(job):
        arguments.workers = arguments.workers or share
    return Task(partial(_execute, data), arguments, _metered(job))


def _execute(wanted: Data, arguments: Namespace) -> JobRecord:
    """In the worker. One that lacks the real ratings must not pass off a stand-in for them."""
    if arguments.dataset is not None:
        found = datasets.chosen(arguments, Progress())
        if Data.of(found) != wanted:
            raise InputError(
                f"The worker's {found.name} ({found.source}) differs from the one that the sweep "
                "checked. Give every machine the same ratings."
            )
    record: JobRecord = arguments.execute(arguments, Progress())[0]
    return record


def _cause(done: Done) -> str:
    if isinstance(done.error, InputError | PartyError | DownloadError | Refusal):
        return str(done.error)
    if isinstance(done.error, MemoryError):
        return "The worker ran out of memory. Try a smaller dataset or dim, or fewer workers."
    return f"Unexpected {type(done.error).__name__}: {done.error}"
