"""A goal with its figure, and a table of them."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct

from reports import units
from reports.sheets import Sheet

Unit = Literal["rotations", "ratio", "bytes", "seconds", "count", "mean", "rmse", "ndcg"]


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


def table(title: str, subject: str, goals: Iterable[Goal], note: str) -> Sheet:
    lines = [
        (
            goal.name,
            "" if goal.value is None else _shown(goal.value, goal.unit),
            f"{'aim: ' * goal.aim}{'>=' if goal.at_least else '<='} {_shown(goal.goal, goal.unit)}",
            goal.verdict,
            goal.basis,
        )
        for goal in goals
    ]
    return Sheet(title, (subject, "Ours", "Goal", "Result", "Basis"), lines, note)


def _shown(value: float, unit: Unit) -> str:
    if unit == "bytes":
        return units.size(value)
    if unit == "seconds":
        return units.duration(value)
    forms = {"rotations": "{:,.1f}", "ratio": "{:.2f}x", "count": "{:,.0f}", "mean": "{:,.1f}"}
    return forms.get(unit, "{:.4f}").format(value)
