"""A cell is one family on one split: a pure job that pickles, and whose result is cached."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from data import cache
from data.ratings import Ratings
from data.split import split
from harness.progress import Progress
from harness.studies.accuracy.families import FAMILIES, CellResult
from protocols.models.kind import Options
from protocols.workers import Map
from reports import units

VERSION = 3
"""Raise this whenever the same models would give other figures: a new split, metric or rounding."""


@dataclass(frozen=True)
class Source:
    """The ratings travel with each cell, so that a worker needs no files."""

    ratings: Ratings
    synthetic: bool


@dataclass(frozen=True)
class Cell:
    source: Source
    family: str
    options: Options
    """Its seed is the repeat's, and also fixes the split."""

    @property
    def path(self) -> Path:
        recipe = FAMILIES[self.family].recipe(self.options)
        made_from = [VERSION, self.source.ratings.digest, self.options.seed, recipe]
        return cache.entry("accuracy", f"{self.family}.json", made_from)


def cached(cell: Cell) -> CellResult | None:
    outcome = cache.load(cell.path, CellResult)
    return outcome if outcome and set(outcome.rows) >= set(FAMILIES[cell.family].rows) else None


def finish(cells: Sequence[Cell], run: Map, progress: Progress) -> list[CellResult]:
    """Every cell's outcome, from the cache or else from `run`."""
    found = [cached(cell) for cell in cells]
    missing = [cell for cell, outcome in zip(cells, found, strict=True) if outcome is None]
    done = len(cells) - len(missing)
    progress.step(f"Evaluating {units.counted(len(cells), 'cell')} ({done} cached)")

    def on_done() -> None:
        nonlocal done
        done += 1
        progress.advance(done, len(cells), f"{done} of {len(cells)} cells")

    outcomes = run(_job, missing, on_done) if missing else []
    for cell, outcome in zip(missing, outcomes, strict=True):
        # A worker on another machine has another cache.
        if cached(cell) is None:
            cache.save(cell.path, outcome)
    fresh = iter(outcomes)
    return [outcome or next(fresh) for outcome in found]


def _job(cell: Cell) -> CellResult:
    """Caches the result at once, so that an interrupted study loses only its running cells."""
    if outcome := cached(cell):
        return outcome
    parts = split(cell.source.ratings, cell.options.seed)
    # More BLAS threads would sum in another order, and the figures would depend on the workers.
    with threadpool_limits(1):
        outcome = FAMILIES[cell.family].evaluate(parts, cell.options, cell.source.synthetic)
    cache.save(cell.path, outcome)
    return outcome
