"""What the accuracy study asks of a baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from data.ratings import Floats, Indices, Ratings
from protocols.models.kind import Progress


@dataclass(frozen=True)
class Fitted:
    scores: Callable[[Indices], Floats]
    """A users x items block of unclipped predictions for these Clients, by index in `fed`."""
    iterations: int
    """Passes over the training ratings that led to this model: 1 if it has a closed form."""


class Fit(Protocol):
    def __call__(
        self, server: Ratings, fed: Ratings, seed: int, progress: Progress | None = None
    ) -> Fitted:
        """Learn from the Server's ratings, and what the Clients feed. Held-out ones never come.

        A model that iterates calls `progress(done, most, validation RMSE)` after each pass.
        """


@dataclass(frozen=True)
class Baseline:
    fit: Fit
    with_client: bool
    """Whether the Clients' fed ratings are part of the training set."""
    predicts_ratings: bool = True
    """If not, the scores only rank the items, and their RMSE means nothing."""
    needs: str | None = None
    """A library that is not always installed."""
