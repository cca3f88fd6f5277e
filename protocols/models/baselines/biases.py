"""The floors: `mu + b_u + b_i` for ratings, and popularity for rankings."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from data.ratings import Floats, Indices, Ratings
from protocols.models.baselines.interface import Fitted
from protocols.models.baselines.training_set import ValidationSplit, check, set_aside, shrunk_means
from protocols.models.kind import Progress

_SWEEPS = 4
_SHRINKAGES = (2.0, 5.0, 15.0)


@dataclass(frozen=True, eq=False)
class Biases:
    item_levels: Floats
    """`mu + b_i`."""
    user_shrinkage: float

    def of_users(self, ratings: Ratings) -> Floats:
        """`b_u`, for any users: they need not have been in training."""
        errors = ratings.values - self.item_levels[ratings.items]
        return shrunk_means(ratings.users, errors, len(ratings.user_ids), self.user_shrinkage)

    def at(self, given: Ratings, wanted: Ratings) -> Floats:
        """A prediction for each rating in `wanted`, from the same users' ratings in `given`."""
        return self.of_users(given)[wanted.users] + self.item_levels[wanted.items]

    def block(self, given: Ratings) -> Floats:
        return self.of_users(given)[:, None] + self.item_levels


def train(ratings: Ratings, user_shrinkage: float, item_shrinkage: float) -> Biases:
    """Ridge regression, by solving for the items and the users in turn."""
    mu, users, m = ratings.values.mean(), ratings.users, len(ratings.catalogue)
    b_u = np.zeros(len(ratings.user_ids))
    for _ in range(_SWEEPS):
        b_i = shrunk_means(ratings.items, ratings.values - mu - b_u[users], m, item_shrinkage)
        biases = Biases(mu + b_i, user_shrinkage)
        b_u = biases.of_users(ratings)
    return biases


def best_shrinkages(validation: ValidationSplit) -> tuple[float, float]:
    """For the users and for the items."""
    kept, hidden = validation.kept, validation.hidden
    return min(
        product(_SHRINKAGES, _SHRINKAGES),
        key=lambda pair: validation.rmse(train(kept, *pair).at(kept, hidden)),
    )


def bias_only(server: Ratings, fed: Ratings, seed: int, progress: Progress | None = None) -> Fitted:
    check(server, fed, seed)
    biases = train(server, *best_shrinkages(set_aside(server, len(server), seed)))
    return Fitted(lambda users: biases.block(fed.of_users(users)), _SWEEPS)


def most_popular(
    server: Ratings, fed: Ratings, seed: int, progress: Progress | None = None
) -> Fitted:
    """An item's score is the number of the Server's users who rated it."""
    check(server, fed, seed)
    counts = np.bincount(server.items, minlength=len(server.catalogue)).astype(np.float64)

    def scores(users: Indices) -> Floats:
        return np.tile(counts, (len(users), 1))

    return Fitted(scores, 1)
