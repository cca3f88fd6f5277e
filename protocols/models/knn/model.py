"""The item-based neighbourhood model and its prediction (the paper's Equation 1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from data.ratings import Catalogue, Floats, Indices, Row
from protocols.models.kind import AnyModel

NEIGHBOURS = 100
DAMPING = 0.25
MAX_DAMPING = 16


@dataclass(frozen=True, eq=False)
class KnnModel(AnyModel):
    """Row i of both m x k arrays holds what is kept of row i of `S`."""

    item_means: Floats
    neighbours: NDArray[np.int32]
    """Distinct within a row."""
    similarities: NDArray[np.float32]
    """From -1 to 1. An item with fewer than k neighbours has zeros."""
    damping: float = DAMPING
    """Added to each denominator, so that an item with no rated neighbour gets its mean."""

    @property
    def dim(self) -> int:
        """k, the most neighbours that an item has."""
        return int(self.neighbours.shape[1])

    @property
    def density(self) -> float:
        """The share of the m x m similarities that is kept."""
        return int(np.count_nonzero(self.similarities)) / len(self.catalogue) ** 2


def predict(model: KnnModel, row: Row, items: Indices | slice = slice(None)) -> Floats:
    """Equation 1: a predicted rating for each of `items`, by default all."""
    r, phi = row.dense(len(model.catalogue))
    u, s, j = r - model.item_means * phi, model.similarities[items], model.neighbours[items]
    offsets = (s * u[j]).sum(axis=1) / (model.damping + (np.abs(s) * phi[j]).sum(axis=1))
    predictions: Floats = model.item_means[items] + offsets
    return predictions


def synthetic(catalogue: Catalogue, seed: int = 0, *, neighbours: int = NEIGHBOURS) -> KnnModel:
    """A model for measuring costs, with the default density and weights like a trained one's.

    It uses only PCG64's raw stream and integer arithmetic, so it is the same on every machine.
    """
    m, scale, stream = len(catalogue), catalogue.scale, np.random.PCG64(seed)
    k = max(1, min(neighbours, m - 1))

    def draw(below: int, *shape: int) -> Indices:
        return (stream.random_raw(shape) % np.uint64(below)).astype(np.int64)

    chosen = np.empty((m, k), np.int32)
    # Often rated items are the neighbours of many, and they have the low ranks here.
    ranks = 1 + np.argsort(draw(2**62, m), kind="stable") + m // 20
    for item in range(m):
        # The index in the low digits breaks ties.
        keys = draw(2**20, m) * ranks * m + np.arange(m)
        keys[item] = np.iinfo(np.int64).max
        chosen[item] = np.sort(np.argpartition(keys, k - 1)[:k])
    # In 1024ths. Rarely rated items have weak similarities throughout.
    strengths = 8 + draw(200, m, 1)
    weights = strengths + strengths * draw(32, m, k) * draw(32, m, k) // 1024
    weights[chosen == np.arange(m)[:, None]] = 0
    means = scale.low + (scale.high - scale.low) * ((300 + draw(300, 2, m).sum(axis=0)) / 1024)
    return KnnModel(catalogue, means, chosen, (weights / 1024).astype(np.float32), synthetic=True)
