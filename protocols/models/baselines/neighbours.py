"""I-NBM as a baseline: the very model that the `item-knn` protocol serves."""

import numpy as np
from scipy.sparse import csr_array

from data.ratings import Floats, Indices, Ratings
from protocols.models.baselines.interface import Fitted
from protocols.models.baselines.training_set import appended, check
from protocols.models.kind import Progress
from protocols.models.knn import training as knn_training
from protocols.models.knn.model import KnnModel


def item_knn(server: Ratings, fed: Ratings, seed: int, progress: Progress | None = None) -> Fitted:
    check(server, fed, seed)
    return _fitted(knn_training.train(server), fed)


def item_knn_with_client(
    server: Ratings, fed: Ratings, seed: int, progress: Progress | None = None
) -> Fitted:
    check(server, fed, seed)
    return _fitted(knn_training.train(appended(server, fed)), fed)


def _fitted(model: KnnModel, fed: Ratings) -> Fitted:
    """`knn.predict` for many users at once, at a cost that goes by the ratings they gave."""
    m, k = model.neighbours.shape
    rows = model.similarities.ravel(), model.neighbours.ravel(), np.arange(m + 1) * k
    weights = csr_array(rows, shape=(m, m)).T.tocsr()
    sizes = abs(weights)

    def scores(users: Indices) -> Floats:
        given = fed.of_users(users)
        u, phi = (
            csr_array((values, given.items, given.starts), shape=(len(users), m))
            for values in (given.values - model.item_means[given.items], np.ones(len(given)))
        )
        offsets = (u @ weights).toarray() / (model.damping + (phi @ sizes).toarray())
        predictions: Floats = model.item_means + offsets
        return predictions

    return Fitted(scores, 1)
