"""Seeded synthetic inputs that cost what trained ones do, and are the same on every machine.

Paillier's operation counts depend on the rounded weights, and floating-point training differs
between machines. These weights come from integer arithmetic alone, on NumPy's legacy generator,
whose stream is frozen. They predict nothing.
"""

from dataclasses import dataclass

import numpy as np

from data.ratings import STARS, Catalogue, Indices, Ratings, Row
from protocols.interface import Protocol
from protocols.models.cryptorec.model import TAU, Matrix, Model, Peers
from protocols.models.kinds import ITEM_KNN, AnyModel
from protocols.models.knn import model as knn
from protocols.models.linear.fixed_point import WEIGHT_BITS

_SPREAD_A, _SPREAD_Q = 5.2, 4.8
"""The standard deviation of a typical item's weights, in fixed-point steps."""
_ROW_PERCENTS = np.repeat([0, 80, 90, 100, 110, 125, 160], [6, 14, 20, 30, 17, 10, 3])
"""How the spread varies between items. Those that nobody rated keep weights of zero."""
_POPULAR_ITEMS = 2500
"""So many share one direction, which sets the spectral norms and with them BFV's parameters."""
_LARGEST_BIAS = 1.75
_RATINGS_EACH = 100


@dataclass(frozen=True)
class Shape:
    """All that a query's cost depends on: a dataset's users make no difference."""

    name: str
    items: int
    dim: int


def model_for(protocol: Protocol, shape: Shape) -> AnyModel:
    """The Server's input. A neighbourhood model has no use for the shape's d."""
    ids = tuple(str(item + 1) for item in range(shape.items))
    catalogue = Catalogue(ids, tuple(f"Synthetic movie {item}" for item in ids), STARS)
    if protocol.kind == ITEM_KNN.name:
        return knn.synthetic(catalogue)
    return _cryptorec(catalogue, shape.dim)


def row_for(shape: Shape) -> Row:
    """The Client's input."""
    return _row(np.random.RandomState(1), shape.items)


def _cryptorec(catalogue: Catalogue, dim: int) -> Model:
    rng, items = np.random.RandomState(0), len(catalogue)
    percents = rng.choice(_ROW_PERCENTS, items)
    popular = np.zeros(items, np.int64)
    chosen = rng.permutation(np.flatnonzero(percents))[:_POPULAR_ITEMS]
    popular[chosen] = rng.choice([-1, 1], len(chosen))
    direction = rng.choice([-1, 1], dim)
    A = _weights(rng, round(10 * _SPREAD_A) * percents, 2 * popular, direction)
    Q = _weights(rng, round(10 * _SPREAD_Q) * percents, popular, direction)
    bias = rng.randint(-64, 65, items) / 64 * _LARGEST_BIAS
    return Model(catalogue, A, Q, bias, peers=_peers(rng, catalogue), synthetic=True)


def _weights(rng: np.random.RandomState, spreads: Indices, left: Indices, right: Indices) -> Matrix:
    """Bell-shaped noise plus `left` times `right`. `spreads` are in thousandths of a step."""
    weights = np.empty((len(left), len(right)), np.float32)
    for item, spread in enumerate(spreads.tolist()):
        # Three draws from -1000 to 1000 add up to a standard deviation of 1000.
        bell = rng.randint(-1000, 1001, (3, len(right)), np.int64).sum(axis=0)
        steps = (bell * spread + 500_000) // 1_000_000 + left[item] * right
        weights[item] = steps / 2**WEIGHT_BITS
    return weights


def _peers(rng: np.random.RandomState, catalogue: Catalogue) -> Peers:
    rows = [_row(rng, len(catalogue)) for _ in range(TAU)]
    ratings = Ratings(
        catalogue,
        tuple(str(user + 1) for user in range(TAU)),
        np.cumsum([0, *map(len, rows)]),
        np.concatenate([row.items for row in rows]),
        np.concatenate([row.values for row in rows]),
    )
    return Peers(ratings, np.zeros(TAU))


def _row(rng: np.random.RandomState, items: int) -> Row:
    rated = np.sort(rng.permutation(items)[: min(_RATINGS_EACH, (items + 1) // 2)])
    return Row(rated, rng.randint(int(STARS.low), int(STARS.high) + 1, len(rated)).astype(float))
