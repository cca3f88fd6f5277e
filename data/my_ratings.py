"""The Client's own ratings, matched to the Server's catalogue on her own machine."""

from dataclasses import dataclass

from data.inputs import Columns, Input, ScaleLike
from data.ratings import Catalogue, Row


@dataclass(frozen=True)
class Unmatched:
    """`text` is the id or title as the file has it. In a frame, `line` counts rows from 1."""

    line: int
    text: str
    reason: str


@dataclass(frozen=True)
class Matched:
    """`row` is on the catalogue's scale, in the catalogue's order. `notes` are warnings."""

    row: Row
    unmatched: tuple[Unmatched, ...]
    notes: tuple[str, ...]


def read_my_ratings(
    source: Input,
    catalogue: Catalogue,
    *,
    columns: Columns | None = None,
    scale: ScaleLike | None = None,
) -> Matched:
    raise NotImplementedError
