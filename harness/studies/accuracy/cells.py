"""A cell is one family on one split: a pure job that pickles, and whose outcome is kept."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

from data.files import cache_dir, write_atomically
from data.ratings import Ratings
from data.split import split
from harness.progress import Progress
from harness.studies.accuracy.families import FAMILIES, Outcome
from parties.process.pool import Pool
from parties.process.resources import available_cores
from protocols.models.cryptorec.training import Settings
from reports import units

FORMAT_VERSION = 1
VERSION = 1
"""Raise this whenever the same models would give other figures: a new split, metric or rounding."""


@dataclass(frozen=True)
class Source:
    """The ratings travel with each cell, so that a worker needs no files."""

    ratings: Ratings
    synthetic: bool
    digest: str

    @classmethod
    def of(cls, ratings: Ratings, synthetic: bool) -> "Source":
        scale = ratings.catalogue.scale
        shape = [len(ratings.user_ids), len(ratings.catalogue), scale.low, scale.high, scale.step]
        digest = hashlib.sha256()
        for array in shape, ratings.starts, ratings.items, ratings.values:
            digest.update(np.ascontiguousarray(array, "<f8").data)
        return cls(ratings, synthetic, digest.hexdigest())


@dataclass(frozen=True)
class Cell:
    source: Source
    family: str
    settings: Settings
    """Its seed is the repeat's, and also fixes the split."""

    @property
    def path(self) -> Path:
        recipe = FAMILIES[self.family].recipe(self.settings)
        described = [VERSION, self.source.digest, self.settings.seed, recipe]
        key = hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()
        return cache_dir() / "accuracy" / f"{self.family}-{key[:32]}.json"


Map = Callable[[Callable[[Cell], Outcome], Sequence[Cell], Callable[[], None]], list[Outcome]]
"""`(job, cells, on_done)`: the outcomes in order, with `on_done()` called as each one ends."""


class _Stored(msgspec.Struct):
    format_version: int
    outcome: Outcome


def kept(cell: Cell) -> Outcome | None:
    """None unless the cache holds a sound outcome in today's format."""
    try:
        stored = msgspec.json.decode(cell.path.read_bytes(), type=_Stored)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError):
        return None
    whole = set(stored.outcome.rows) >= set(FAMILIES[cell.family].rows)
    return stored.outcome if stored.format_version == FORMAT_VERSION and whole else None


def finish(cells: Sequence[Cell], run: Map, progress: Progress) -> list[Outcome]:
    """Every cell's outcome, from the cache or else from `run`."""
    found = [kept(cell) for cell in cells]
    missing = [cell for cell, outcome in zip(cells, found, strict=True) if outcome is None]
    done = len(cells) - len(missing)
    progress.step(f"Evaluating {units.counted(len(cells), 'cell')} ({done} cached)")

    def on_done() -> None:
        nonlocal done
        done += 1
        progress.advance(done, len(cells), f"{done} of {len(cells)} cells")

    outcomes = run(_job, missing, on_done) if missing else []
    for cell, outcome in zip(missing, outcomes, strict=True):
        # A worker on another machine has kept it in another cache.
        if kept(cell) is None:
            _keep(cell, outcome)
    fresh = iter(outcomes)
    return [outcome or next(fresh) for outcome in found]


def locally(workers: int | None = None) -> Map:
    """On so many processes, or one for each core. A single worker is this process."""
    return partial(_map_locally, workers or available_cores())


def _map_locally(
    workers: int, job: Callable[[Cell], Outcome], cells: Sequence[Cell], on_done: Callable[[], None]
) -> list[Outcome]:
    if (count := min(workers, len(cells))) > 1:
        with Pool(count) as pool:
            return pool.map(job, cells, on_done)
    outcomes = []
    for cell in cells:
        outcomes.append(job(cell))
        on_done()
    return outcomes


def _job(cell: Cell) -> Outcome:
    """Keeps the outcome at once, so that an interrupted study loses only its running cells."""
    if outcome := kept(cell):
        return outcome
    parts = split(cell.source.ratings, cell.settings.seed)
    # More BLAS threads would sum in another order, and the figures would depend on the workers.
    with threadpool_limits(1):
        outcome = FAMILIES[cell.family].evaluate(parts, cell.settings, cell.source.synthetic)
    _keep(cell, outcome)
    return outcome


def _keep(cell: Cell, outcome: Outcome) -> None:
    with write_atomically(cell.path) as file:
        file.write(msgspec.json.encode(_Stored(FORMAT_VERSION, outcome)))
