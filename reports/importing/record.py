"""The record of `import`."""

from typing import Literal

from msgspec import Struct

from reports.records import Record, ScoreUnit
from reports.train.record import Served


class Change(Struct, frozen=True, kw_only=True):
    """Over the items that each user has not rated."""

    error: float
    """The root mean square change in scores, as a share of their spread."""
    overlap: float
    """The share of the top ten that stays."""


class Changes(Struct, frozen=True, kw_only=True):
    """From the source's linear form, which for factors is not quite the library's own fold-in."""

    users: int
    synthetic_users: bool = False
    rank_cut: Change
    rounding: Change
    both: Change


class Scored(Struct, frozen=True, kw_only=True):
    """On `ratings` that are hidden from the fold-in, though the source may have trained on them."""

    ratings: int
    rmse: float | None
    item_means_rmse: float | None
    ndcg: float | None
    most_popular_ndcg: float | None


class ImportRecord(Record, frozen=True, kw_only=True, tag="import"):
    source: Literal["factors", "matrix"]
    model: str
    scores: ScoreUnit
    feedback: str
    items: int
    source_rank: int
    dim: int
    changes: Changes
    validation: Scored | None = None
    protocols: tuple[Served, ...]
    warnings: tuple[str, ...]
    file_bytes: int
