"""The study behind `sweep`: run the jobs that are not cached, and gather one record."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing
from functools import partial

from data import cache
from data.errors import DownloadError, InputError
from harness.execution.tasks import Done, Executor, Task
from harness.metering import machine
from harness.progress import Progress
from harness.studies import datasets
from harness.studies.sweep.cache import FinishedJob
from harness.studies.sweep.cache import paths as cache_paths
from harness.studies.sweep.checks import Data
from harness.studies.sweep.spec import Job
from parties.errors import PartyError
from protocols.errors import PluginError, Refusal
from reports import units
from reports.sweep import rows as sweep_rows
from reports.sweep.record import JobRecord, JobResult, SweepRecord


def study(
    jobs: Sequence[Job],
    data: Sequence[Data],
    executor: Executor,
    *,
    fresh: bool = False,
    progress: Progress | None = None,
) -> SweepRecord:
    """`data` is what `checks.check` gave. A job that fails is no error: its result says why."""
    progress = progress or Progress()
    paths = cache_paths(jobs, data)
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
            cache.forget(path)
        elif old := cache.load(path, FinishedJob):
            results[i] = blank[i](worker=old.worker, host=old.host, record=old.record, resumed=True)

    # Metered jobs go last: among the others, each would leave cores idle while it waited its turn.
    missing = sorted(set(range(len(jobs))) - set(results), key=lambda i: (_metered(jobs[i]), i))
    share = executor.share(sum(not _metered(jobs[i]) for i in missing))
    tasks = [_task(jobs[i], data[i], share) for i in missing]

    progress.step(f"Running {units.counted(len(jobs), 'job')} ({len(results)} kept)")
    with closing(executor.each(tasks)) as finished:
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
                cache.save(paths[i], FinishedJob(done.worker, done.host, record))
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
    return Task(partial(run_job, data), arguments, _metered(job))


def run_job(wanted: Data, arguments: Namespace) -> JobRecord:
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
    if isinstance(done.error, InputError | PartyError | DownloadError | Refusal | PluginError):
        return str(done.error)
    if isinstance(done.error, MemoryError):
        return "The worker ran out of memory. Try a smaller dataset or dim, or fewer workers."
    return f"Unexpected {type(done.error).__name__}: {done.error}"
