"""Other sites' exports. Each is known by headings that only it has."""

from dataclasses import dataclass

from data.columns.headings import plain
from data.tables.table import Table


@dataclass(frozen=True)
class Export:
    """`unrated` is the site's code for no rating."""

    site: str
    marks: str
    scale: tuple[float, float, None]
    unrated: str | None = None


_EXPORTS = (
    Export("Letterboxd's", "letterboxduri rating", (0.5, 5, None)),
    Export("IMDb's", "const yourrating", (1, 10, None)),
    Export("Goodreads'", "bookid myrating", (1, 5, None), "0"),
    Export("Goodreads'", "exclusiveshelf myrating", (1, 5, None), "0"),
    Export("Goodreads'", "bookid isread rating", (1, 5, None), "0"),
    Export("MyAnimeList's", "animeid myscore", (1, 10, None), "0"),
    Export("MyAnimeList's", "seriestitle myscore", (1, 10, None), "0"),
    Export("MyAnimeList's", "animeid watchingstatus rating", (1, 10, None), "0"),
)


def recognised(table: Table, rating: int | None) -> Export | None:
    """The export, if the column that is read is the one in which it keeps her rating."""
    names = list(map(plain, table.header or ()))
    for export in _EXPORTS:
        marks = export.marks.split()
        if rating is not None and set(marks) <= set(names) and names[rating] == marks[-1]:
            return export
    return None
