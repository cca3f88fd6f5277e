"""Pearson similarities between items (the paper's Equation 2), shrunk and sparsified.

`S` is made a block of rows at a time and never exists whole.

The settings and their defaults are:

- `neighbours`: 100. Each item keeps this many of its largest similarities. Records call it `dim`
  and `security` calls it d. `--dim` does not change it.
- `shrinkage`: 100. `s_ij` is Pearson's correlation (Equation 2) times `n / (n + shrinkage)`, where
  n users rated both items.
- `damping`: 0.25. An item with no rated neighbour gets its mean, and one with little evidence stays
  near it.
- Means: Each is shrunk towards the mean of all ratings, as if by 10 more ratings.

Shrinkage and damping are additions to the paper's equations. The three defaults were the best of a
grid on ml1m, scored on users split off from the Server's own (seed 0), and serve every dataset.
This repeats the search:

    from data.datasets import load
    from data.split import split
    from protocols.models.knn_training import KnnSettings, validate

    grid = [KnnSettings(k, shrinkage) for k in (50, 100, 200) for shrinkage in (50, 100, 400)]
    print(validate(split(load("ml1m").ratings, 0).server, grid))
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from data.errors import InputError
from data.ratings import Floats, Ratings
from data.split import split
from protocols.models.knn.model import DAMPING, MAX_DAMPING, NEIGHBOURS, KnnModel, predict

VERSION = 2
"""Raise this whenever the same ratings and settings would give another model: caches go by it."""

BLOCK_ENTRIES = 2**20
_MEAN_SHRINKAGE = 10.0
"""An item with this many ratings keeps half of its mean's offset from the mean of all ratings."""

_Block = NDArray[Any]
"""Of single-precision floats."""


@dataclass(frozen=True)
class KnnSettings:
    neighbours: int = NEIGHBOURS
    """How many of its largest similarities each item keeps."""
    shrinkage: float = 100.0
    """Two items with this many raters in common keep half of their correlation."""
    damping: float = DAMPING

    def __post_init__(self) -> None:
        if not isinstance(self.neighbours, int) or self.neighbours < 1:
            raise InputError(f"`neighbours` must be a whole number above 0, not {self.neighbours}.")
        if not 0 <= self.shrinkage < math.inf:
            raise InputError(f"`shrinkage` must be finite and 0 or more, not {self.shrinkage}.")
        if not 0 < self.damping <= MAX_DAMPING:
            raise InputError(
                f"`damping` must be above 0 and at most {MAX_DAMPING}, not {self.damping}."
            )


def train(ratings: Ratings, settings: KnnSettings | None = None) -> KnnModel:
    """The same input gives the same model."""
    return _train(ratings, [settings or KnnSettings()])[0]


def validate(ratings: Ratings, grid: Sequence[KnnSettings], seed: int = 0) -> list[float]:
    """Each setting's RMSE on users who are split off from `ratings`, the Server's own."""
    parts = split(ratings, seed)
    users = np.flatnonzero(parts.held_out.counts).tolist()
    pairs = [(parts.fed.row(user), parts.held_out.row(user)) for user in users]

    def rmse(model: KnnModel) -> float:
        errors = [predict(model, fed, hidden.items) - hidden.values for fed, hidden in pairs]
        return math.sqrt(np.mean(np.concatenate(errors) ** 2))

    return [rmse(model) for model in _train(parts.server, grid)]


def _train(ratings: Ratings, grid: Sequence[KnnSettings]) -> list[KnnModel]:
    """The correlations are nearly all of the work, and serve every setting."""
    if len(ratings) == 0 or not np.isfinite(ratings.values).all():
        raise InputError("Training needs at least one rating, and every one a finite number.")
    m, overall = len(ratings.catalogue), ratings.values.mean()
    offsets = np.bincount(ratings.items, ratings.values - overall, minlength=m)
    means = overall + offsets / (np.bincount(ratings.items, minlength=m) + _MEAN_SHRINKAGE)

    widest = max(1, min(m - 1, max(settings.neighbours for settings in grid)))
    shape = m, widest
    ranked = {
        shrinkage: KnnModel(
            ratings.catalogue, means, np.empty(shape, np.int32), np.empty(shape, np.float32)
        )
        for shrinkage in {settings.shrinkage for settings in grid}
    }
    for rows, pearson, raters in _correlations(ratings, means):
        for shrinkage, model in ranked.items():
            s = pearson * raters / np.maximum(raters + np.float32(shrinkage), 1)
            # An item ranks itself last, below even the negative similarities.
            rank = -s
            np.fill_diagonal(rank[:, rows], np.inf)
            kept = np.argpartition(rank, widest - 1, axis=1)[:, :widest]
            order = np.argsort(np.take_along_axis(rank, kept, axis=1), axis=1, kind="stable")
            model.neighbours[rows] = np.take_along_axis(kept, order, axis=1)
            model.similarities[rows] = np.take_along_axis(s, model.neighbours[rows], axis=1)

    def narrowed(settings: KnnSettings) -> KnnModel:
        model, kept = ranked[settings.shrinkage], np.s_[:, : settings.neighbours]
        return replace(
            model,
            neighbours=model.neighbours[kept],
            similarities=model.similarities[kept],
            damping=settings.damping,
        )

    return [narrowed(settings) for settings in grid]


def _correlations(ratings: Ratings, means: Floats) -> Iterator[tuple[slice, _Block, _Block]]:
    """Some rows of Equation 2, with a zero diagonal, and how many users rated each pair."""
    m = len(means)
    centred = (ratings.values - means[ratings.items]).astype(np.float32)
    pattern = ratings.items.astype(np.int32), ratings.starts.astype(np.int32)
    deviations, squares, rated = (
        csr_array((values, *pattern), shape=(len(ratings.user_ids), m))
        for values in (centred, centred**2, np.ones_like(centred))
    )
    products = [
        (left.T.tocsr(), right)
        for left, right in ((deviations,) * 2, (squares, rated), (rated, squares), (rated,) * 2)
    ]
    step = max(1, BLOCK_ENTRIES // m)
    for start in range(0, m, step):
        rows = slice(start, min(start + step, m))
        cross, own, other, raters = ((left[rows] @ right).toarray() for left, right in products)
        norms = np.sqrt(own) * np.sqrt(other)
        pearson = np.divide(cross, norms, out=np.zeros_like(cross), where=norms > 0).clip(-1, 1)
        np.fill_diagonal(pearson[:, rows], 0)
        yield rows, pearson, raters
