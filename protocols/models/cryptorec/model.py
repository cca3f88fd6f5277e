"""CryptoRec's model and its prediction procedure (the paper's Algorithm 2)."""

from dataclasses import dataclass

from data.ratings import Floats, Indices, Ratings, Row
from protocols.models.linear.model import LinearModel, row_products, weighted_rows
from reports import paper

DIM, ETA, LAMBDA = paper.DIM, paper.ETA, paper.LAMBDA
TAU = 10


@dataclass(frozen=True, eq=False)
class Peers:
    """The tau users of the Server whose ratings regularise re-training."""

    ratings: Ratings
    user_bias: Floats
    """Each one's `b_u*`, less the mean of all `b_u*`, which `item_bias` holds."""


@dataclass(frozen=True, eq=False)
class Model(LinearModel):
    """`x` is her ratings, and `item_bias` is `b_i + b_i* + mean(b_u*)`."""

    eta: float = ETA
    lam: float = LAMBDA
    peers: Peers | None = None


def predict(model: LinearModel, row: Row, items: Indices | slice = slice(None)) -> Floats:
    """Algorithm 2: a predicted rating for each of `items`, by default all."""
    z = row_products(model.Q[items], weighted_rows(row.values, model.A[row.items]))
    predictions: Floats = row.values.mean() + model.item_bias[items] + z
    return predictions
