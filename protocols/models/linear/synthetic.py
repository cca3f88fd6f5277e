"""Seeded synthetic weights that cost what trained ones do, and are the same on every machine.

Paillier's operation counts depend on the rounded weights, and floating-point training differs
between machines. These weights come from integer arithmetic alone, on NumPy's legacy generator,
whose stream is frozen. They predict nothing.
"""

import numpy as np

from data.ratings import STARS, Floats, Indices, Row
from protocols.models.linear.model import WEIGHT_BITS, Matrix

_SPREAD_A, _SPREAD_Q = 5.2, 4.8
"""The standard deviation of a typical item's weights, in fixed-point steps."""
_ROW_PERCENTS = np.repeat([0, 80, 90, 100, 110, 125, 160], [6, 14, 20, 30, 17, 10, 3])
"""How the spread varies between items. Those that nobody rated keep weights of zero."""
_POPULAR_ITEMS = 2500
"""So many share one direction, which sets the spectral norms and with them BFV's parameters."""
_LARGEST_BIAS = 1.75
_RATINGS_EACH = 100


def weights(
    rng: np.random.RandomState, items: int, dim: int, vectors: int
) -> tuple[Matrix, Matrix, Floats]:
    """`A`, `Q` and the item biases."""
    percents = rng.choice(_ROW_PERCENTS, items)
    popular = np.zeros(items, np.int64)
    chosen = rng.permutation(np.flatnonzero(percents))[:_POPULAR_ITEMS]
    popular[chosen] = rng.choice([-1, 1], len(chosen))
    direction = rng.choice([-1, 1], dim)
    spreads = np.tile(round(10 * _SPREAD_A) * percents, vectors)
    A = _matrix(rng, spreads, np.tile(2 * popular, vectors), direction)
    Q = _matrix(rng, round(10 * _SPREAD_Q) * percents, popular, direction)
    return A, Q, rng.randint(-64, 65, items) / 64 * _LARGEST_BIAS


def row(rng: np.random.RandomState, items: int) -> Row:
    rated = np.sort(rng.permutation(items)[: min(_RATINGS_EACH, (items + 1) // 2)])
    return Row(rated, rng.randint(int(STARS.low), int(STARS.high) + 1, len(rated)).astype(float))


def _matrix(rng: np.random.RandomState, spreads: Indices, left: Indices, right: Indices) -> Matrix:
    """Bell-shaped noise plus `left` times `right`. `spreads` are in thousandths of a step."""
    weights = np.empty((len(left), len(right)), np.float32)
    for item, spread in enumerate(spreads.tolist()):
        # Three draws from -1000 to 1000 add up to a standard deviation of 1000.
        bell = rng.randint(-1000, 1001, (3, len(right)), np.int64).sum(axis=0)
        steps = (bell * spread + 500_000) // 1_000_000 + left[item] * right
        weights[item] = steps / 2**WEIGHT_BITS
    return weights
