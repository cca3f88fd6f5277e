"""The record of the emulated links and of the overhead, and its tables."""

from msgspec import Struct

from benchmarks.goals import Goal, table
from reports import units
from reports.records import Record
from reports.sheets import Sheet

MOST_GAP = 0.15


class Emulated(Struct, frozen=True, kw_only=True):
    """The run with the median gap, of several."""

    protocol: str
    link: str
    rounds: int
    round_trips: int
    projected_s: float
    measured_s: float

    @property
    def gap(self) -> float:
        return self.measured_s / self.projected_s - 1


class LinksRecord(Record, frozen=True, kw_only=True, tag="links"):
    repeats: int
    emulated: tuple[Emulated, ...]
    overhead: tuple[Goal, ...]
    wrong_outputs: int

    @property
    def failures(self) -> list[str]:
        return [f"{self.wrong_outputs} outputs were wrong."] * bool(self.wrong_outputs)


def sheets(record: LinksRecord) -> list[Sheet]:
    rows = [
        (
            *(each.protocol, each.link, str(each.rounds), str(each.round_trips)),
            *map(units.duration, (each.projected_s, each.measured_s)),
            f"{each.gap:+.1%}",
            "met" if abs(each.gap) <= MOST_GAP else "missed",
        )
        for each in record.emulated
    ]
    headings = ("Protocol", "Link", "Rounds", "Round trips", "Projected", "Measured", "Gap")
    median = f"the median of {units.counted(record.repeats, 'run')}"
    return [
        Sheet(
            "Emulated against projected latency",
            (*headings, f"Within {MOST_GAP:.0%}"),
            rows,
            f"Each gap is {median}, on synthetic weights.",
        ),
        table(
            "The harness's own overhead",
            "For each round",
            record.overhead,
            f"A long query's whole time on loopback, over its rounds: {median}.",
        ),
    ]
