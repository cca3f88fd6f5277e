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


class Column(Struct, frozen=True):
    number: int
    """From 1."""
    heading: str | None


class FileReading(Struct, frozen=True, kw_only=True):
    """How a file was read. Only text has an encoding and a delimiter."""

    format: str
    encoding: str | None
    delimiter: str | None
    header: bool
    header_line: int | None
    columns: dict[str, Column]
    scale_stated: bool
    skipped_lines: int
    """Titles, comments and repeated headers. Blank lines are not counted."""
    empty_ratings: int
    repeated_ratings: int
    titled_items: int
    feedback: str = "ratings"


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
    """Each rating that occurs, and how often. If `binned`, each bin's lower edge instead."""
    binned: bool
    scale: tuple[float, float]
    reading: FileReading | None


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
