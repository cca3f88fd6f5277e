"""The named sets: their shapes, their credit, and where their files lie in a folder."""

from dataclasses import dataclass
from pathlib import Path

from data.cache import cache_dir
from data.errors import InputError
from data.ratings import Shape


@dataclass(frozen=True)
class Source:
    """`folders` are the names the set usually unpacks to; `patterns` match its rating files."""

    name: str
    shape: Shape
    credit: str
    folders: tuple[str, ...] = ()
    patterns: tuple[str, ...] = ()
    fetchable: bool = False

    def files_in(self, parent: Path) -> list[Path]:
        """The rating files, whether `parent` holds the set's folder or is that folder."""
        try:
            for folder in (*(parent / name for name in (*self.folders, self.name)), parent):
                # Unpacking by double click often repeats the folder's name.
                for place in (folder, folder / folder.name):
                    for pattern in self.patterns if place.is_dir() else ():
                        if files := sorted(place.glob(pattern)):
                            return files
        except OSError as error:
            raise InputError(f"Cannot look in {parent}: {error.strerror}.") from error
        return []


def _at_density(users: int, items: int, density: float) -> Shape:
    return Shape(users, items, round(users * items * density))


_GROUPLENS = "GroupLens Research, University of Minnesota (Harper and Konstan 2015)"
_R4 = "ydata-ymovies-user-movie-ratings-train-v1_0.txt"

SOURCES = {
    source.name: source
    for source in (
        Source(
            "yahoo",
            _at_density(7637, 3791, 0.0072),
            "Yahoo! Webscope R4, Yahoo! Movies user ratings",
            ("R4", "Webscope_R4", "yahoo-r4"),
            (_R4, f"{_R4}.gz"),
        ),
        Source(
            "ml1m", Shape(6040, 3952, 1_000_209), _GROUPLENS, ("ml-1m",), ("ratings.dat",), True
        ),
        Source(
            "netflix",
            _at_density(11_000, 4768, 0.0217),
            "Netflix Prize data, Netflix, Inc.",
            ("netflix-prize-data", "netflix-prize", "nf_prize_dataset/download", "download"),
            ("combined_data_*.txt", "training_set/mv_*.txt", "mv_*.txt"),
        ),
        Source("ml100k", Shape(943, 1682, 100_000), _GROUPLENS, ("ml-100k",), ("u.data",), True),
        Source(
            "ml-latest-small",
            Shape(610, 9724, 100_836),
            _GROUPLENS,
            ("ml-latest-small",),
            ("ratings.csv",),
            True,
        ),
        Source("sample", Shape(671, 9066, 100_004), f"{_GROUPLENS}, by way of dslabs"),
        Source("tiny", Shape(60, 40, 840), "Synthetic, generated from the seed"),
    )
}


def source_named(name: str) -> Source:
    if name not in SOURCES:
        raise InputError(f"There is no dataset {name!r}. Choose from {', '.join(SOURCES)}.")
    return SOURCES[name]


def fetched_dir() -> Path:
    """Where downloads go when no folder is chosen."""
    return cache_dir() / "datasets"
