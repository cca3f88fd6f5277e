"""The record of the targets for `ease`, and its table."""

from benchmarks.goals import Goal, table
from reports.records import Record
from reports.sheets import Sheet


class RankingRecord(Record, frozen=True, kw_only=True, tag="ranking"):
    goals: tuple[Goal, ...]


def sheet(record: RankingRecord) -> Sheet:
    note = "nDCG@10 is in fixed point, over five repeats, with no setting chosen by hand."
    return table("Targets for ease", "Figure", record.goals, note)
