"""Every check that the records hold, as one flat list."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from reports.comparison.labels import labels, workload_name
from reports.comparison.record import Check, Comparable, Row, Source
from reports.costs.record import CostRecord
from reports.run.record import RunRecord
from reports.security.record import SECRET_NAMES, SecurityRecord
from reports.sweep.record import SweepRecord


def checks(rows: Sequence[Row], sources: Sequence[Source]) -> Iterator[Check]:
    for identity, privacy in {row.identity: row.privacy for row in rows}.items():
        for secret, found in privacy.items():
            failed = found.verdict == "leak" or found.required
            yield Check(
                group="privacy",
                subject=str(identity),
                name=SECRET_NAMES[secret],
                passed=True if found.verdict == "no leak found" else False if failed else None,
                message=f"{found.verdict}: {' '.join((*found.reasons, *found.limits))}",
            )
    for row, label in zip(rows, labels(rows), strict=True):
        if query := row.query:
            yield Check(
                group="output",
                subject=label,
                name=workload_name(query.workload),
                passed=query.correct,
                message=f"The {query.check}.",
            )
    for name, record in sources:
        if isinstance(record, CostRecord):
            yield from _gate(record)
        for number, failure in enumerate(_other_failures(record), 1):
            yield Check(
                group="other", subject=name, name=f"failure {number}", passed=False, message=failure
            )


def _gate(record: CostRecord) -> Iterator[Check]:
    for found in record.differences:
        before = "" if found.baseline is None else f" against {found.baseline:,.0f}"
        yield Check(
            group="gate",
            subject=found.row,
            name=found.figure,
            passed=found.passed,
            message=f"Measured {found.measured:,.0f}{before} (allowed: {found.allowed}).",
        )
    for row in record.unknown_rows:
        message = "The baseline has no such row. Add it with costs --update."
        yield Check(group="gate", subject=row, name="Baseline", passed=False, message=message)


def _other_failures(record: Comparable) -> list[str]:
    """The failures that are not a verdict, an output or a row of the gate."""
    match record:
        case CostRecord():
            return []
        case RunRecord():
            return record.failures[bool(record.mismatches) :]
        case SweepRecord():
            return [
                f"Job {job.name} did not finish: {job.error}" for job in record.jobs if job.error
            ]
        case SecurityRecord():
            # A leak is a verdict already.
            audits = tuple(each for each in record.audits if each.property == "output")
            controls = tuple(record.controls)
            return replace(record, audits=audits, experiments=controls, flooding=()).failures
        case _:
            return record.failures
