"""The record of `query`."""

from msgspec import Struct

from reports.meters import Traffic
from reports.records import Record, ScoreUnit
from reports.run.record import Recommendation
from reports.train.record import RatingScale


class UnmatchedRow(Struct, frozen=True, kw_only=True):
    line: int
    text: str
    reason: str


class Answered(Struct, frozen=True, kw_only=True):
    """The query of one catalogue, under a key pair of its own."""

    name: str
    protocol: str
    scheme: str
    model: str
    scores: ScoreUnit = "stars"
    feedback: str = "ratings"
    synthetic: bool
    epsilon: float | None = None
    delta: float | None = None
    """These two are the Server's word on the differential privacy of its training users."""
    items: int
    dim: int
    scale: RatingScale
    output_noise: float
    ratings: int
    """How many of hers went into the query."""
    rounded: int
    """How many of those the fixed-point encoding changed."""
    superseded: dict[str, float]
    """Its scores for the items whose prediction comes from a catalogue named before it."""
    bytes: Traffic


class QueryRecord(Record, frozen=True, kw_only=True, tag="query"):
    protocol: str | None
    scheme: str | None
    """This and `protocol` are None if they differ between the catalogues."""
    synthetic: bool
    catalogues: tuple[Answered, ...]
    unmatched: tuple[UnmatchedRow, ...]
    warnings: tuple[str, ...]
    bytes: Traffic
    """Those of the catalogues, and of the list of offers, which counts as set-up."""
    wall_s: float
    top: tuple[Recommendation, ...]
    predictions: dict[str, float]
    """For every item's id, and not clipped to the rating scale."""
