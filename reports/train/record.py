"""The record of `train`."""

from msgspec import Struct

from reports.datasets.record import DatasetSummary, FileReading
from reports.records import Record, ScoreUnit


class RatingScale(Struct, frozen=True, kw_only=True):
    low: float
    high: float
    step: float


class Served(Struct, frozen=True, kw_only=True):
    protocol: str
    scheme: str


class TrainRecord(Record, frozen=True, kw_only=True, tag="train"):
    model: str
    dim: int
    density: float | None = None
    """The share of item pairs that a sparse model keeps. Its `dim` then counts neighbours."""
    seed: int
    epsilon: float | None = None
    delta: float | None = None
    """These two state the model's differential privacy, which does not cover this record."""
    dataset: DatasetSummary
    reading: FileReading | None
    """None for a named set."""
    scale: RatingScale
    scores: ScoreUnit = "stars"
    validation_rmse: float | None
    """None for a model that only ranks."""
    item_means_rmse: float | None = None
    validation_ndcg_at_10: float | None = None
    most_popular_ndcg_at_10: float | None = None
    """These two are None if no validation user hid an item that she likes."""
    validation_ratings: int
    """How many hidden ratings the figures rest on."""
    protocols: tuple[Served, ...]
    """Those whose parameters can be planned for this model."""
    warnings: tuple[str, ...]
    file_bytes: int
    wall_s: float
    cpu_s: float
    """This and `wall_s` cover training and saving, but not reading."""
    peak_rss_bytes: int
