"""Run a grid of `run`, `accuracy` and `security` jobs from a TOML file, here or on a Dask cluster,
and gather one table. Finished jobs are cached, so an interrupted sweep resumes."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from data.errors import InputError
from harness.commands import Report, accuracy, options, run, runs, security
from harness.output import Output
from harness.progress import Progress
from parties.errors import PartyError
from reports.sweep.screen import FORMATS

JOBS = {"run": run.configure, "accuracy": accuracy.configure, "security": security.configure}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("spec", metavar="SPEC.toml", help="the jobs: see docs/reference/sweep.md")
    options.add_cluster(parser, "jobs")
    options.add_workers(
        parser,
        "the most jobs at once; a `run` job always has its machine to itself (default: one "
        "for each core, or for each thread of the cluster)",
    )
    parser.add_argument(
        "--fresh", action="store_true", help="forget this spec's finished jobs, and run them again"
    )
    parser.add_argument(
        "--format", choices=list(FORMATS), default="rich", help="(default: %(default)s)"
    )
    runs(parser, _execute)


def _execute(arguments: Namespace, progress: Progress) -> Report:
    from harness.execution.choice import executor
    from harness.studies.sweep import checks, spec, study

    jobs = spec.read(Path(os.path.expanduser(arguments.spec)), JOBS)
    data = checks.check(jobs, progress)
    with executor(arguments.cluster, arguments.workers, progress) as tasks:
        record = study.study(jobs, data, tasks, fresh=arguments.fresh, progress=progress)
    # A CSV or JSON has no room for these, and exit code 0 must not pass for a calibrated run.
    for job in record.jobs:
        for warning in job.warnings:
            progress.note(f"Job {job.name}: {warning}")
    screen = FORMATS[arguments.format](record)
    if (broken := [job for job in record.jobs if job.error]) and not record.failures:
        # The exit code is the error's, but the other jobs' results must still come out.
        Output(arguments.json).deliver(record, screen)
        error = InputError if all(job.bad_input for job in broken) else PartyError
        raise error(
            f"{len(broken):,} of {len(jobs):,} jobs did not finish. The same command tries them "
            f"again. Job {broken[0].name}: {broken[0].error}"
        )
    return record, screen
