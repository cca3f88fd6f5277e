"""CryptoRec's model and its prediction procedure (the paper's Algorithm 2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.ratings import Catalogue, Floats, Ratings, Row

ETA = 2e-4
LAMBDA = 2e-5
DIM = 500
TAU = 10

Matrix = NDArray[Any]
"""Floats of single or double precision. Training gives single, which halves the Server's RAM."""


@dataclass(frozen=True, eq=False)
class Peers:
    """The tau users of the Server whose ratings regularise re-training."""

    ratings: Ratings
    user_bias: Floats
    """Each one's `b_u*`, less the mean of all `b_u*`, which `item_bias` holds."""


@dataclass(frozen=True, eq=False)
class Model:
    """The Server's private input. `A` and `Q` are m x d."""

    catalogue: Catalogue
    A: Matrix
    Q: Matrix
    item_bias: Floats
    """`b_i + b_i* + mean(b_u*)`: all of a prediction's bias but the user's own mean rating."""
    eta: float = ETA
    lam: float = LAMBDA
    peers: Peers | None = None
    synthetic: bool = False
    """Whether the training data was synthetic."""

    @property
    def dim(self) -> int:
        return int(self.A.shape[1])


def predict(model: Model, row: Row) -> Floats:
    """Algorithm 2: a predicted rating for every item."""
    p = weighted_rows(row.values, model.A[row.items])
    predictions: Floats = row.values.mean() + model.item_bias + row_products(model.Q, p)
    return predictions


# Unlike `@`, einsum widens a single-precision matrix piece by piece and never copies it whole.


def weighted_rows(weights: Floats, matrix: Matrix) -> Floats:
    """`weights @ matrix`, in double precision."""
    total: Floats = np.einsum("...i,ij->...j", weights, matrix, dtype=np.float64)
    return total


def row_products(matrix: Matrix, features: Floats) -> Floats:
    """`features @ matrix.T`, in double precision."""
    products: Floats = np.einsum("ij,...j->...i", matrix, features, dtype=np.float64)
    return products
