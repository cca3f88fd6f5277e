"""The records of the `data` commands, and the summary of a dataset that other records hold."""

from msgspec import Struct

from reports.records import Record


class DatasetSummary(Struct, frozen=True, kw_only=True):
    name: str
    synthetic: bool
    users: int
    items: int
    ratings: int
    notes: tuple[str, ...]


class DescriptionRecord(Record, frozen=True, kw_only=True, tag="data describe"):
    name: str
    synthetic: bool
    users: int
    items: int
    ratings: int
    notes: tuple[str, ...]
    rated_items: int
    density: float
    mean: float
    min: float
    max: float
    step: float
    median_user_ratings: float
    histogram: tuple[tuple[float, int], ...]
    """Each rating that occurs, and how often."""


class ListedDataset(Struct, frozen=True, kw_only=True):
    """The shape is the published one. No file was read for it."""

    name: str
    users: int
    items: int
    ratings: int
    status: str
    path: str | None
    fetchable: bool
    credit: str


class ListRecord(Record, frozen=True, kw_only=True, tag="data list"):
    datasets: tuple[ListedDataset, ...]


class FetchRecord(Record, frozen=True, kw_only=True, tag="data fetch"):
    name: str
    path: str
    credit: str
