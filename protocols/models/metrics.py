"""How good one model's scores are for the Clients of one split."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from data.errors import InputError
from data.ratings import Floats, Indices, Ratings
from data.split import Split
from reports.accuracy.record import BARELY_RATED, TOP

Scores = Callable[[Indices], Floats]
"""Unclipped predictions of every item for these Clients, by index in `fed`, as users x items."""

BLOCK = 2**23
"""The most scores held at once."""


class Metrics(msgspec.Struct, frozen=True, kw_only=True):
    """`reports.accuracy.record.ModelScores` defines each."""

    rmse: float | None
    rmse_clipped: float | None
    ndcg: float | None
    recall: float | None
    barely_rated: float | None
    iterations: int | None
    coverage: float | None = None


def blocks(users: Ratings, copies: int = 1) -> Iterator[Indices]:
    """The users in groups, so small that this many arrays of a group's scores fit in `BLOCK`."""
    count = len(users.user_ids)
    parts = min(count, math.ceil(copies * count * len(users.catalogue) / BLOCK))
    yield from np.array_split(np.arange(count), parts)


def liked_from(ratings: Ratings) -> float:
    """The top quarter of the scale starts here: at 4, for one to five stars. Any click or play
    counts as a liking."""
    scale = ratings.catalogue.scale
    if ratings.catalogue.feedback != "ratings":
        return scale.low
    return scale.high - (scale.high - scale.low) / 4


def sampled(parts: Split, most: int) -> Split:
    """The same split with at most so many Clients, spread evenly over them."""
    count = len(parts.fed.user_ids)
    if count <= most:
        return parts
    users = np.flatnonzero(parts.held_out.counts)
    users = users[np.unique(np.linspace(0, len(users) - 1, most).astype(np.int64))]
    return Split(parts.server, parts.fed.of_users(users), parts.held_out.of_users(users))


def measure(
    scores: Scores, parts: Split, iterations: int | None = None, *, predicts_ratings: bool = True
) -> Metrics:
    scale = parts.fed.catalogue.scale
    popularity = np.bincount(parts.server.items, minlength=len(parts.fed.catalogue))
    guesses, ndcg, recall, barely_rated = [], [], [], []
    shown = np.zeros(len(popularity), bool)
    for users in blocks(parts.fed):
        block, hidden = scores(users), parts.held_out.of_users(users)
        if not np.isfinite(block).all():
            raise InputError("A prediction is not a number. Leave this model out of --models.")
        guesses.append(block[hidden.users, hidden.items])
        top, offered = top_unrated(block, parts.fed.of_users(users))
        shown[top[offered]] = True
        barely_rated.append(popularity[top[offered]] < BARELY_RATED)

        liked = hidden.where(hidden.values >= liked_from(hidden))
        relevant = np.zeros(block.shape, bool)
        relevant[liked.users, liked.items] = True
        judged = liked.counts > 0
        hits, wanted = np.take_along_axis(relevant, top, 1)[judged], liked.counts[judged]
        discounts = 1 / np.log2(np.arange(top.shape[1]) + 2)
        ndcg.append(hits @ discounts / discounts.cumsum()[wanted.clip(max=len(discounts)) - 1])
        recall.append(hits.sum(axis=1) / wanted)

    def rmse(predictions: Floats) -> float | None:
        errors = predictions - parts.held_out.values
        return math.sqrt(np.mean(errors**2)) if predicts_ratings else None

    def mean(pieces: list[NDArray[Any]]) -> float | None:
        values = np.concatenate(pieces)
        return float(values.mean()) if len(values) else None

    return Metrics(
        rmse=rmse(np.concatenate(guesses)),
        rmse_clipped=rmse(np.concatenate(guesses).clip(scale.low, scale.high)),
        ndcg=mean(ndcg),
        recall=mean(recall),
        barely_rated=mean(barely_rated),
        iterations=iterations,
        coverage=float(shown.mean()),
    )


def top_unrated(block: Floats, fed: Ratings) -> tuple[Indices, NDArray[np.bool_]]:
    """Each Client's best unfed items in order, and which of those places she has an item for."""
    costs = np.negative(block, dtype=np.float64)
    costs[fed.users, fed.items] = np.inf
    places = min(TOP, block.shape[1])
    top = np.argpartition(costs, places - 1)[:, :places]
    top = np.take_along_axis(top, np.take_along_axis(costs, top, 1).argsort(kind="stable"), 1)
    return top, np.isfinite(np.take_along_axis(costs, top, 1))
