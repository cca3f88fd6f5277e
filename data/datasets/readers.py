"""MovieLens and Yahoo R4 in their original layouts. Each reader gives ratings and notes."""

from pathlib import Path

import numpy as np

from data.datasets.layouts import DECIMAL, WHOLE, Layout, read_triples, size_notes
from data.datasets.sources import SOURCES
from data.datasets.titles import (
    ML1M_TITLES,
    ML100K_TITLES,
    ML_LATEST_TITLES,
    YAHOO_TITLES,
    TitleFile,
)
from data.ratings import STARS, Ratings, Scale
from data.tables.text import damaged

_HALF_STARS = Scale(0.5, 5, 0.5)
_R4_RATINGS = 211_231

_MOVIELENS = {"userId": WHOLE, "movieId": WHOLE, "rating": DECIMAL, "timestamp": WHOLE}
_R4 = {"user": WHOLE, "movie": WHOLE, "grade": WHOLE, "rating": DECIMAL}


def read_ml1m(path: Path) -> tuple[Ratings, list[str]]:
    return _read_numbered(path, "ml1m", "::", ML1M_TITLES)


def read_ml100k(path: Path) -> tuple[Ratings, list[str]]:
    return _read_numbered(path, "ml100k", "\t", ML100K_TITLES)


def read_ml_latest_small(path: Path) -> tuple[Ratings, list[str]]:
    """Its ids have wide gaps, so the catalogue is the movies that someone rated."""
    triples = read_triples(path, Layout(",", _MOVIELENS, (0, 1, 2), header=True), _HALF_STARS)
    titles, notes = ML_LATEST_TITLES.read(triples.items, path.parent)
    notes += size_notes(path, len(triples), SOURCES["ml-latest-small"].shape.ratings)
    return triples.gather(np.unique(triples.items), titles, _HALF_STARS), notes


def read_yahoo(path: Path) -> tuple[Ratings, list[str]]:
    """The 1 to 5 column, over the most rated movies. Ties go to the lower id."""
    triples = read_triples(path, Layout("\t", _R4, (0, 1, 3)), STARS)
    ids, counts = np.unique(triples.items, return_counts=True)
    kept = np.sort(ids[np.argsort(-counts, kind="stable")[: SOURCES["yahoo"].shape.items]])
    titles, notes = YAHOO_TITLES.read(kept, path.parent)
    notes += size_notes(path, len(triples), _R4_RATINGS)
    notes.append(
        f"These are the {len(kept):,} most rated of {len(ids):,} movies. "
        "The paper does not say how it made its cut, so its ratings may differ."
    )
    return triples.gather(kept, titles, STARS), notes


def _read_numbered(
    path: Path, name: str, separator: str, title_file: TitleFile
) -> tuple[Ratings, list[str]]:
    """The catalogue is every id from 1 up, rated or not, as the paper counts it."""
    shape = SOURCES[name].shape
    triples = read_triples(path, Layout(separator, _MOVIELENS, (0, 1, 2)), STARS)
    unknown = (triples.items < 1) | (triples.items > shape.items)
    if unknown.any():
        at = unknown.argmax()
        cause = f"{name} has movies 1 to {shape.items}, and no movie {triples.items[at]}"
        raise damaged(path, triples.lines[at], cause)
    titles, notes = title_file.read(triples.items, path.parent)
    notes += size_notes(path, len(triples), shape.ratings)
    return triples.gather(np.arange(1, shape.items + 1), titles, STARS), notes
