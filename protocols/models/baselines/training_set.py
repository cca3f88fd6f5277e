"""The ratings that a baseline learns from, and the slice that its choices are scored on."""

import math
from dataclasses import dataclass

import numpy as np

from data.errors import InputError
from data.ratings import Catalogue, Floats, Indices, Ratings

_VALIDATION_SHARE = 0.1
_VALIDATION_MOST = 20_000
"""Enough to compare two fits on the same ratings. More would only starve the training."""


@dataclass(frozen=True)
class ValidationSplit:
    """Both parts have all the users, in the same order."""

    kept: Ratings
    hidden: Ratings

    def rmse(self, predictions: Floats) -> float:
        """Of one prediction for each hidden rating."""
        return math.sqrt(np.mean((predictions - self.hidden.values) ** 2))


def check(server: Ratings, fed: Ratings, seed: int) -> None:
    if len(server) == 0 or not all(np.isfinite(part.values).all() for part in (server, fed)):
        raise InputError("Training needs at least one rating, and every one a finite number.")
    if server.catalogue != fed.catalogue:
        raise InputError("The Server's and the Clients' ratings must share one catalogue.")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")


def appended(server: Ratings, fed: Ratings) -> Ratings:
    """The Server's users, then the Clients."""
    return Ratings(
        server.catalogue,
        server.user_ids + fed.user_ids,
        np.concatenate([server.starts, len(server) + fed.starts[1:]]),
        np.concatenate([server.items, fed.items]),
        np.concatenate([server.values, fed.values]),
    )


def set_aside(ratings: Ratings, own: int, seed: int) -> ValidationSplit:
    """Hide some of the first `own` ratings, which are the Server's.

    A lone rating is on both sides, so that neither is ever empty.
    """
    size = min(math.ceil(_VALIDATION_SHARE * own), _VALIDATION_MOST)
    hide = np.zeros(len(ratings), bool)
    hide[np.random.default_rng(seed).choice(own, size, replace=False)] = True
    return ValidationSplit(ratings if hide.all() else ratings.where(~hide), ratings.where(hide))


def transposed(ratings: Ratings) -> Ratings:
    """A row for each item, with the users as its catalogue."""
    users = Catalogue(ratings.user_ids, ratings.user_ids, ratings.catalogue.scale)
    return Ratings.from_triples(
        users, ratings.catalogue.item_ids, ratings.items, ratings.users, ratings.values
    )


def shrunk_means(groups: Indices, values: Floats, size: int, shrinkage: float) -> Floats:
    """Each group's mean, as if it also held `shrinkage` zeros."""
    counts = np.bincount(groups, minlength=size)
    means: Floats = np.bincount(groups, values, minlength=size) / (counts + shrinkage)
    return means


def spread(ratings: Ratings) -> float:
    """The unit in which settings are given, so that they suit any scale."""
    return float(ratings.values.std()) or ratings.catalogue.scale.step
