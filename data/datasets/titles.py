"""The files that give movies their titles. Ratings can be used without them."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from data.datasets.layouts import WHOLE
from data.ratings import Indices
from data.tables import cells
from data.tables.text import damaged, excerpt, lines


@dataclass(frozen=True)
class TitleFile:
    """`cut` gives a line's id and title, and raises ValueError if it is not like `outline`."""

    names: tuple[str, ...]
    outline: str
    cut: Callable[[str], tuple[str, str]]
    latin1: bool = True

    def read(self, rated: Indices, *folders: Path) -> tuple[dict[int, str], list[str]]:
        """Titles by movie id, and a note if any of the `rated` movies has none."""
        paths = (folder / name for folder in folders for name in self.names)
        path = next((path for path in paths if path.exists()), None)
        if path is None:
            return {}, [f"Movies are shown by id, since {folders[0]} has no {self.names[0]}."]
        titles: dict[int, str] = {}
        for number, line in lines(path, latin1=self.latin1):
            try:
                item, title = self.cut(line)
            except (ValueError, csv.Error):
                item = title = ""
            item = item.strip()
            if not titles and (item.lower(), title.strip().lower()) == ("movieid", "title"):
                continue
            if not re.fullmatch(WHOLE, item):
                raise damaged(path, number, f"expected {self.outline} but found {excerpt(line)}")
            if int(item) in titles:
                raise damaged(path, number, f"movie {item} is listed twice")
            titles[int(item)] = cells.title(title)
        missing = sum(not titles.get(item) for item in np.unique(rated).tolist())
        note = f"{path} has no title for {missing:,} of the rated movies, which are shown by id."
        return titles, [note] if missing else []


def _ml1m(line: str) -> tuple[str, str]:
    item, title, _genres = line.split("::")
    return item, title


def _ml100k(line: str) -> tuple[str, str]:
    item, title, _released, *_ = line.split("|")
    return item, title


def _ml_latest(line: str) -> tuple[str, str]:
    found = next(csv.reader([line], strict=True, skipinitialspace=True))
    # Empty cells after the third are a spreadsheet's padding. Others mean an unquoted comma.
    item, title, _genres = found[:3] + [cell for cell in found[3:] if cell.strip()]
    return item, title


def _yahoo(line: str) -> tuple[str, str]:
    item, title, *_ = line.split("\t")
    return item, title


def _netflix(line: str) -> tuple[str, str]:
    # The original quotes nothing. A spreadsheet pads its rows with commas and may add quotes.
    item, year, title = (cell.strip() for cell in line.split(",", 2))
    title = title.rstrip(",")
    if re.fullmatch(r'"(?:[^"]|"")*"', title):
        title = title[1:-1].replace('""', '"')
    year = year.strip('"')
    return item.strip('"'), title if year in ("NULL", "") else f"{title} ({int(year)})"


ML1M_TITLES = TitleFile(("movies.dat",), "id::title::genres", _ml1m)
ML100K_TITLES = TitleFile(("u.item",), "id|title|date|...", _ml100k)
ML_LATEST_TITLES = TitleFile(("movies.csv",), "movieId,title,genres", _ml_latest, latin1=False)
YAHOO_TITLES = TitleFile(("movie_db_yoda", "movie_db_yoda.gz"), "id<tab>title<tab>...", _yahoo)
NETFLIX_TITLES = TitleFile(("movie_titles.txt", "movie_titles.csv"), "id,year,title", _netflix)
