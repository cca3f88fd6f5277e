"""The record of the targets on BFV, and its table."""

from benchmarks.goals import Goal, table
from reports import units
from reports.costs.record import CostRow
from reports.records import Record
from reports.sheets import Sheet


class TargetsRecord(Record, frozen=True, kw_only=True, tag="targets"):
    goals: tuple[Goal, ...]
    queries: tuple[CostRow, ...]
    """Every metered query. Where one was repeated, the goals take the median."""

    @property
    def failures(self) -> list[str]:
        wrong = (row.label for row in self.queries if row.mismatches)
        return [f"{label}: the output differs from the ideal function." for label in wrong]


def sheet(record: TargetsRecord) -> Sheet:
    rotation = units.duration(record.queries[0].server.rotation_s)
    exact = "An output was wrong" if record.failures else "Every output was exact"
    return table(
        "Targets at the ml1m shape, d = 500, with 2 workers",
        "Server",
        record.goals,
        f"A rotation is SEAL's at the full modulus, and took {rotation} in this run. {exact}. "
        "Costs are on synthetic weights.",
    )
