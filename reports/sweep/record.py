"""The record of a sweep: one flat table, and each job's own record."""

from typing import Literal

from msgspec import Struct

from reports.accuracy.record import AccuracyRecord
from reports.records import Record
from reports.run.record import RunRecord
from reports.security.record import SecurityRecord

Setting = bool | int | float | str
Row = dict[str, Setting | None]
JobRecord = RunRecord | AccuracyRecord | SecurityRecord


class JobResult(Struct, frozen=True, kw_only=True):
    """It has a `record` or an `error`."""

    name: str
    command: str
    settings: dict[str, Setting]
    """As the spec gives them."""
    synthetic: bool
    worker: str | None
    """Dask's name for it, or "local". This and `host` are None if every worker died."""
    host: str | None
    resumed: bool = False
    """Whether an earlier sweep did the work."""
    error: str | None = None
    bad_input: bool = False
    """Whether the error is one that the user can put right."""
    record: JobRecord | None = None

    @property
    def failures(self) -> list[str]:
        return self.record.failures if self.record else []

    @property
    def warnings(self) -> list[str]:
        return self.record.warnings if isinstance(self.record, SecurityRecord) else []

    @property
    def status(self) -> Literal["ok", "check failed", "error"]:
        return "error" if self.record is None else "check failed" if self.failures else "ok"


class SweepRecord(Record, frozen=True, kw_only=True, tag="sweep"):
    """Its own `machine` only gathered the results."""

    rows: tuple[Row, ...]
    """All have the same keys."""
    jobs: tuple[JobResult, ...]

    @property
    def failures(self) -> list[str]:
        return [f"Job {job.name}: {failure}" for job in self.jobs for failure in job.failures]

    @property
    def unsettled(self) -> list[str]:
        done = ((job.name, job.record) for job in self.jobs if job.record)
        return [f"Job {name}: {doubt}" for name, record in done for doubt in record.unsettled]
