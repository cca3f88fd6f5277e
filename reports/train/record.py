"""The record of `train`."""

from msgspec import Struct

from reports.datasets.record import DatasetSummary, FileReading
from reports.records import Record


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
    dataset: DatasetSummary
    reading: FileReading | None
    """None for a named set."""
    scale: RatingScale
    validation_rmse: float
    validation_ratings: int
    """How many hidden ratings the RMSE rests on."""
    protocols: tuple[Served, ...]
    """Those whose parameters can be planned for this model."""
    warnings: tuple[str, ...]
    file_bytes: int
    wall_s: float
    cpu_s: float
    """This and `wall_s` cover training and saving, but not reading."""
    peak_rss_bytes: int
