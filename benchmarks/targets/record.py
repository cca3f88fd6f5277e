"""Each goal with its figure, and their table."""

from typing import Literal

from msgspec import Struct

from reports import units
from reports.costs.record import CostRow
from reports.records import Record
from reports.sheets import Sheet

Unit = Literal["rotations", "ratio", "bytes", "rmse"]


class Goal(Struct, frozen=True, kw_only=True):
    name: str
    value: float | None
    """None if it was skipped, and then `basis` says why."""
    unit: Unit
    goal: float
    at_least: bool = False
    aim: bool = False
    """Whether it is only hoped for."""
    basis: str = "measured"

    @property
    def verdict(self) -> str:
        if self.value is None:
            return "skipped"
        met = self.value >= self.goal if self.at_least else self.value <= self.goal
        return "met" if met else "missed"


class TargetsRecord(Record, frozen=True, kw_only=True, tag="targets"):
    goals: tuple[Goal, ...]
    queries: tuple[CostRow, ...]
    """Every metered query. Where one was repeated, the goals take the median."""

    @property
    def failures(self) -> list[str]:
        wrong = (row.label for row in self.queries if row.mismatches)
        return [f"{label}: the output differs from the ideal function." for label in wrong]


def sheet(record: TargetsRecord) -> Sheet:
    lines = [
        (
            goal.name,
            "" if goal.value is None else _shown(goal.value, goal.unit),
            f"{'aim: ' * goal.aim}{'>=' if goal.at_least else '<='} {_shown(goal.goal, goal.unit)}",
            goal.verdict,
            goal.basis,
        )
        for goal in record.goals
    ]
    rotation = units.duration(record.queries[0].server.rotation_s)
    exact = "An output was wrong" if record.failures else "Every output was exact"
    return Sheet(
        "Targets at the ml1m shape, d = 500, with 2 workers",
        ("Server", "Ours", "Goal", "Result", "Basis"),
        lines,
        f"A rotation is SEAL's at the full modulus, and took {rotation} in this run. {exact}. "
        "Costs are on synthetic weights.",
    )


def _shown(value: float, unit: Unit) -> str:
    if unit == "bytes":
        return units.size(value)
    return {"rotations": f"{value:,.1f}", "ratio": f"{value:.2f}x", "rmse": f"{value:.4f}"}[unit]
