"""What a parser cannot see: that a job's names exist, and which ratings it would read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from data.datasets import Dataset
from data.errors import InputError
from data.split import split
from harness.metering import relay
from harness.progress import Progress
from harness.studies import datasets, run
from harness.studies.accuracy import families
from harness.studies.sweep.spec import Job
from protocols import registry
from protocols.interface import Protocol
from protocols.models.cryptorec.training import Settings
from protocols.models.kind import Options

READING = ("dataset", "data_dir", "columns", "scale", "titles", "feedback", "missing")
"""With the seed, the settings that say which ratings a job reads."""


@dataclass(frozen=True)
class Data:
    name: str
    digest: str
    synthetic: bool

    @classmethod
    def of(cls, dataset: Dataset) -> Data:
        return cls(dataset.name, dataset.ratings.digest, dataset.synthetic)


_GENERATED = Data("", "", synthetic=True)
"""`security` without a dataset makes its own from the seed."""


def check(jobs: Sequence[Job], progress: Progress) -> list[Data]:
    """Each job's data. Only one dataset is held at a time."""
    readers: dict[tuple[object, ...], list[Job]] = {}
    for job in jobs:
        _check_settings(job)
        if job.arguments.dataset is not None:
            reading = tuple(getattr(job.arguments, key) for key in (*READING, "seed"))
            readers.setdefault(reading, []).append(job)
    found: dict[str, Data] = {}
    for same in readers.values():
        with _blamed(same[0], *READING):
            dataset = datasets.chosen(same[0].arguments, progress)
            parts = split(dataset.ratings, same[0].arguments.seed)
        for job in same:
            if job.command == "run":
                with _blamed(job, "user"):
                    run.choose_client(parts, job.arguments.user)
        found |= dict.fromkeys((job.name for job in same), Data.of(dataset))
    return [found.get(job.name, _GENERATED) for job in jobs]


def _check_settings(job: Job) -> None:
    flags = job.arguments
    with _blamed(job, "dim"):
        Options(flags.dim)
    {"run": _check_run, "accuracy": _check_accuracy, "security": _check_security}[job.command](job)


def _protocols(job: Job) -> list[Protocol]:
    """The options are applied a few at a time, so that an error names those at fault."""
    wanted = registry.Selection.of(job.arguments, job.arguments.model)
    with _blamed(job, "protocol", "scheme", "model"):
        registry.resolve(replace(wanted, iterations=None, backend=None, key_bits=None))
    with _blamed(job, "iterations"):
        registry.resolve(replace(wanted, backend=None, key_bits=None))
    with _blamed(job, "backend", "key_bits"):
        return registry.resolve(wanted)


def _check_run(job: Job) -> None:
    flags = job.arguments
    protocol = _protocols(job)[0]
    if flags.dataset is None:
        raise InputError(f"Job {job.name}: it needs the settings: dataset.")
    with _blamed(job, "output_noise"):
        protocol.check_output_noise(flags.output_noise)
    if flags.emulate:
        with _blamed(job, "link", "emulate"):
            relay.check(flags.link)


def _check_accuracy(job: Job) -> None:
    with _blamed(job, "models"):
        families.select(job.arguments.models)
    with _blamed(job, "eta"):
        Settings(eta=job.arguments.eta)
    with _blamed(job, "lambda"):
        Settings(lam=job.arguments.lam)


def _check_security(job: Job) -> None:
    # It brings scikit-learn, which would double the start of every other job's process.
    from harness.studies.security import study as security

    flags = job.arguments
    _protocols(job)
    with _blamed(job, "trials", "queries"):
        security.check_effort(flags.trials, flags.queries)
    with _blamed(job, *READING):
        if flags.dataset is None and any(getattr(flags, key) for key in READING):
            raise InputError("This needs a `dataset`.")


@contextmanager
def _blamed(job: Job, *keys: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        given = ", ".join(f"`{key}` = {job.settings[key]!r}" for key in keys if key in job.settings)
        raise InputError(f"Job {job.name}, {given}: {error}") from None
