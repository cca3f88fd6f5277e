"""The Netflix Prize ratings, streamed once and cut to the paper's shape.

`--seed` draws 4,768 movies uniformly, then 11,000 users with at least 30 ratings among them. The
draw leans towards lighter or heavier raters as far as it takes to meet the paper's density. The
files are streamed once, with only the drawn movies in memory. Both layouts give the same cut, which
is cached until a file changes.
"""

import hashlib
import heapq
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from data.cache import entry
from data.datasets.layouts import Layout, Triples, size_notes
from data.datasets.titles import titles_of
from data.errors import InputError
from data.files import write_atomically
from data.ratings import STARS, Indices, Ratings, Shape
from data.tables.text import blocks, damaged, excerpt

_CUT_VERSION = 1
_PUBLISHED_RATINGS = 100_480_507
_LEAST_RATINGS = 30
_TITLE_FILES = ("movie_titles.txt", "movie_titles.csv")
# Customer ids have at most seven digits, which bounds the table that counts their ratings.
_LAYOUT = Layout(
    ",",
    {"CustomerID": "[0-9]{1,7}", "Rating": "[1-5]", "YYYY-MM-DD": "[0-9]{4}-[0-9]{2}-[0-9]{2}"},
    (0, 1),
)

_Movie = tuple[NDArray[np.int32], NDArray[np.int8]]


def read_netflix(files: list[Path], shape: Shape, seed: int) -> tuple[Ratings, list[str]]:
    """A seeded cut that is the same from either layout, cached until a file changes."""
    folder = files[0].parent
    cache = _cache_path(files, shape, seed)
    try:
        with open(cache, "rb") as stream, np.load(stream) as stored:
            item_ids, table, total = stored["item_ids"], stored["table"], int(stored["total"])
    except OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile:
        movies, total = _sample_movies(files, shape.items, seed)
        item_ids, table = np.array(sorted(movies)), _sample_users(folder, movies, shape, seed)
        # A cache that cannot be written costs only time.
        with suppress(InputError), write_atomically(cache) as file:
            np.savez(file, version=_CUT_VERSION, item_ids=item_ids, table=table, total=total)
    users, items, values = table.astype(np.int64)
    titles, notes = titles_of(item_ids, _TITLE_FILES, folder, folder.resolve().parent)
    triples = Triples(users, items, values.astype(np.float64))
    ratings = triples.gather(item_ids, titles, STARS)
    notes += size_notes(folder, total, _PUBLISHED_RATINGS)
    notes.append(
        f"Seed {seed} chose these {len(item_ids):,} movies and {len(ratings.user_ids):,} users "
        f"who rated at least {_LEAST_RATINGS} of them. The paper's own sample is not published."
    )
    return ratings, notes


def _cache_path(files: list[Path], shape: Shape, seed: int) -> Path:
    try:
        stamps = [(path.resolve(), path.stat().st_size, path.stat().st_mtime_ns) for path in files]
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error
    return entry("cuts", "netflix.npz", [_CUT_VERSION, shape, seed, stamps])


def _sample_movies(files: list[Path], count: int, seed: int) -> tuple[dict[int, _Movie], int]:
    """A uniform sample of movies, and how many ratings the files hold in all.

    Each movie draws a ticket from the seed and its id, and only the best tickets so far stay in
    memory, at five bytes a rating.
    """
    kept: dict[int, _Movie] = {}
    tickets: list[tuple[bytes, int]] = []
    seen: dict[int, Path] = {}
    total = 0
    for path in files:
        for movie, line, pieces in _sections(path):
            if movie in seen:
                raise damaged(path, line, f"movie {movie} already appeared in {seen[movie].name}")
            seen[movie] = path
            size = sum(_count_rows(text) for _, text in pieces)
            if not size:
                raise damaged(path, line, f"movie {movie} has no ratings, so it may be cut short")
            total += size
            ticket = hashlib.sha256(f"{seed}:{movie}".encode()).digest(), movie
            if len(kept) == count:
                if ticket < tickets[0]:
                    continue
                del kept[heapq.heappop(tickets)[1]]
            heapq.heappush(tickets, ticket)
            kept[movie] = _parse_movie(path, movie, pieces)
    return kept, total


def _sections(path: Path) -> Iterator[tuple[int, int, list[tuple[int, str]]]]:
    """Each movie's id, the line that names it, and its checked lines in numbered pieces."""
    section: tuple[int, int, list[tuple[int, str]]] | None = None
    for line, block in blocks(path):
        start = 0
        while start < len(block):
            colon = block.find(":", start)
            end = len(block) if colon < 0 else block.rfind("\n", 0, colon) + 1
            text = block[start:end]
            if section:
                section[2].append((line, _LAYOUT.check(path, line, text)))
            elif text.strip():
                raise damaged(path, line, f"expected MovieID: but found {excerpt(text)}")
            if colon < 0:
                break
            line += text.count("\n")
            start = block.index("\n", colon) + 1
            heading = re.fullmatch(r"([0-9]{1,9}):\n", _LAYOUT.tidy(block[end:start]))
            if not heading:
                found = excerpt(block[end : start - 1])
                raise damaged(path, line, f"expected MovieID: but found {found}")
            if section:
                yield section
            section = int(heading[1]), line, []
            line += 1
    if not section:
        raise InputError(f"{path} holds no ratings. Restore the original.")
    yield section


def _count_rows(checked: str) -> int:
    return checked.count(",") // 2


def _parse_movie(path: Path, movie: int, pieces: list[tuple[int, str]]) -> _Movie:
    parts = [_LAYOUT.parse(first, text) for first, text in pieces]
    rows, lines = (np.concatenate(column) for column in zip(*parts, strict=True))
    users = rows[:, 0].astype(np.int32)
    ordered = np.sort(users)
    if len(again := ordered[1:][np.diff(ordered) == 0]):
        earlier, later = lines[users == again[0]][:2]
        raise damaged(path, later, f"user {again[0]} already rated movie {movie} on line {earlier}")
    return users, rows[:, 1].astype(np.int8)


def _sample_users(
    folder: Path, movies: dict[int, _Movie], shape: Shape, seed: int
) -> NDArray[np.int32]:
    """Three rows: the user, movie and value of each rating by the chosen users."""
    counts = np.zeros(max(int(users.max()) for users, _ in movies.values()) + 1, np.int64)
    for users, _ in movies.values():
        counts[users] += 1
    eligible = np.flatnonzero(counts >= _LEAST_RATINGS)
    if not len(eligible):
        raise InputError(
            f"No user in {folder} has {_LEAST_RATINGS} ratings among the {len(movies):,} movies "
            "chosen. Supply the whole Netflix Prize training set."
        )
    chosen = np.zeros(len(counts), bool)
    chosen[eligible[_draw_towards(counts[eligible], shape, seed)]] = True
    parts = []
    for movie, (users, values) in movies.items():
        keep = chosen[users]
        parts.append(np.stack([users[keep], np.full(keep.sum(), movie, np.int32), values[keep]]))
    return np.concatenate(parts, axis=1)


def _draw_towards(counts: Indices, shape: Shape, seed: int) -> Indices:
    """Draw users with odds `count ** tilt`, at the tilt whose total is nearest the paper's."""
    luck, weight = np.random.default_rng(seed).gumbel(size=len(counts)), np.log(counts)
    size = min(shape.users, len(counts))
    low, high = -4.0, 4.0
    for _ in range(24):
        tilt = (low + high) / 2
        drawn = np.argpartition(-(luck + tilt * weight), size - 1)[:size]
        low, high = (tilt, high) if counts[drawn].sum() < shape.ratings else (low, tilt)
    return drawn
