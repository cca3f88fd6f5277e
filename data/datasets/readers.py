"""MovieLens and Yahoo R4, read as any file is and then held to what was published.

What happens to a file that is damaged or saved again:

- Has a byte-order mark (UTF-8, 16 or 32), any line endings, blank lines or padding, or is gzipped:
  Read as usual.
- Holds Latin-1 titles, or the same saved again as UTF-8: Read as usual.
- Has a broken line, an empty rating or one off the scale, or an id outside `ml1m` or `ml100k`:
  Error naming the file and the cause.
- Rates a movie twice for one user: Error naming both lines; for Netflix, checked in the drawn
  movies.
- Is well formed but has more or fewer ratings than the published set: Read, with a note giving both
  counts.
- Lacks titles, or the titles file is absent: Read, with a note; those movies are shown by id.
"""

from pathlib import Path

import numpy as np

from data.columns.rating_files import read_ratings
from data.datasets.layouts import Triples, size_notes
from data.datasets.sources import SOURCES
from data.datasets.titles import titles_of
from data.errors import InputError
from data.ratings import STARS, Ratings, Scale

_R4_RATINGS = 211_231
# Each set's columns, scale, and the names of its file of titles.
_FILES = {
    "ml1m": ("user,item,rating", STARS, ("movies.dat",)),
    "ml100k": ("user,item,rating", STARS, ("u.item",)),
    "ml-latest-small": ("user,item,rating", Scale(0.5, 5, 0.5), ("movies.csv",)),
    "yahoo": ("user,item,_,rating", STARS, ("movie_db_yoda", "movie_db_yoda.gz")),
}


def read_published(name: str, path: Path) -> tuple[Ratings, list[str]]:
    """The ratings and notes of one of these sets, over the catalogue that the paper counts."""
    columns, scale, title_files = _FILES[name]
    shape, triples = SOURCES[name].shape, _triples(path, columns, scale)
    rated, counts = np.unique(triples.items, return_counts=True)
    kept, notes = (
        rated,
        size_notes(path, len(triples.values), _R4_RATINGS if name == "yahoo" else shape.ratings),
    )
    if name == "yahoo":
        # Ties go to the lower id.
        kept = rated = np.sort(rated[np.argsort(-counts, kind="stable")[: shape.items]])
        notes.append(
            f"These are the {len(kept):,} most rated of {len(counts):,} movies. "
            "The paper does not say how it made its cut, so its ratings may differ."
        )
    elif name != "ml-latest-small":
        kept = np.arange(1, shape.items + 1)
        if len(unknown := np.setdiff1d(rated, kept)):
            raise _altered(path, f"{name} has movies 1 to {shape.items}, and no movie {unknown[0]}")
    titles, title_notes = titles_of(rated, title_files, path.parent)
    return triples.gather(kept, titles, scale), title_notes + notes


def _triples(path: Path, columns: str, scale: Scale) -> Triples:
    ratings, _, _ = read_ratings(path, columns, scale, None, published=True)
    ids = ratings.user_ids, ratings.catalogue.item_ids
    if odd := [name for name in ids[0] + ids[1] if not name.isdecimal() or len(name) > 15]:
        raise _altered(path, f"the id {odd[0][:50]!r} is not a whole number")
    users, items = (np.array(names, np.int64) for names in ids)
    return Triples(users[ratings.users], items[ratings.items], ratings.values)


def _altered(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: {cause}. Correct the file or restore the original.")
