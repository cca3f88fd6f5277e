"""CryptoRec's model and its prediction procedure (the paper's Algorithm 2)."""

from dataclasses import dataclass

from data.ratings import Catalogue, Floats, Ratings, Row

ETA = 2e-4
LAMBDA = 2e-5
DIM = 500
TAU = 10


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
    A: Floats
    Q: Floats
    item_bias: Floats
    """`b_i + b_i* + mean(b_u*)`: all of a prediction's bias but the user's own mean rating."""
    eta: float = ETA
    lam: float = LAMBDA
    peers: Peers | None = None

    @property
    def dim(self) -> int:
        return int(self.A.shape[1])


def predict(model: Model, row: Row) -> Floats:
    """Algorithm 2: a predicted rating for every item."""
    p = row.values @ model.A[row.items]
    predictions: Floats = row.values.mean() + model.item_bias + model.Q @ p
    return predictions
