"""The files that give a named set's movies their titles. Ratings can be used without them."""

from collections.abc import Sequence
from pathlib import Path

from data.columns.rating_files import read_titles
from data.ratings import Indices


def titles_of(
    rated: Indices, names: Sequence[str], *folders: Path
) -> tuple[dict[str, str], list[str]]:
    """Titles by movie id, and a note if any of the `rated` movies has none."""
    paths = (folder / name for folder in folders for name in names)
    path = next((path for path in paths if path.exists()), None)
    if path is None:
        return {}, [f"Movies are shown by id, since {folders[0]} has no {names[0]}."]
    # The reader's notes would only say that these files are in Latin-1, as published.
    titles, _ = read_titles(path)
    missing = sum(str(item) not in titles for item in rated.tolist())
    note = f"{path} has no title for {missing:,} of the rated movies, which are shown by id."
    return titles, [note] if missing else []
