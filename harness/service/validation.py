"""Whether a model is any good: its validation figures beside those of two floors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from data.ratings import Ratings
from data.split import Split, hold_out
from protocols.models.baselines.biases import most_popular
from protocols.models.baselines.training_set import shrunk_means
from protocols.models.kind import AnyModel, Kind
from protocols.models.kinds import trainable
from protocols.models.metrics import liked_from, measure, sampled
from reports.units import counted

_MOST_CLIENTS = 2000
_FEW_RATINGS = 100
_SHRINKAGE = 5
"""Unshrunk means of barely rated items would be too easy to beat."""


@dataclass(frozen=True)
class Validation:
    ratings: int
    rmse: float | None
    item_means_rmse: float | None
    ndcg: float | None
    most_popular_ndcg: float | None

    @classmethod
    def of(cls, kind: Kind[Any], model: AnyModel, parts: Split) -> Validation:
        """`model` was fitted without the Clients of `parts`."""
        few, stars = sampled(parts, _MOST_CLIENTS), kind.scores == "stars"
        ours = kind.metrics(model, few)
        popular = measure(most_popular(few.server, few.fed, 0).scores, few)
        return cls(
            len(parts.held_out),
            kind.held_out_rmse(model, parts) if stars else None,
            _item_means_rmse(parts) if stars else None,
            ours.ndcg,
            popular.ndcg,
        )

    def warnings(self, kind: Kind[Any], feedback: str, private: bool = False) -> Iterator[str]:
        rankers = _others(kind, trainable("ranks"))
        if self.ratings < _FEW_RATINGS:
            rests = f"rests on {counted(self.ratings, 'rating')}"
            yield f"The validation {kind.validated_by} {rests}, so it says little."
        if feedback != "ratings" and kind.scores == "stars":
            yield f"{kind.name} predicts ratings, and these are {feedback}. Try {rankers}."
            return
        if loss := self.loses_at_ratings():
            yield f"{loss} Try {_others(kind, trainable('stars'))}."
        if loss := self.loses_at_ranking():
            remedy = f"For a top ten, try {rankers}" if rankers else "It needs more for each user"
            yield f"{loss} {remedy}."

    def loses_at_ratings(self) -> str | None:
        if self.rmse and self.item_means_rmse is not None and self.rmse > self.item_means_rmse:
            return (
                f"It predicts ratings worse than the item means do: RMSE {self.rmse:.4f} against "
                f"{self.item_means_rmse:.4f}."
            )
        return None

    def loses_at_ranking(self) -> str | None:
        if self.ndcg is not None and self.ndcg < (self.most_popular_ndcg or 0):
            return (
                f"Its top ten is worse than the most popular items: nDCG@10 {self.ndcg:.4f} "
                f"against {self.most_popular_ndcg:.4f}."
            )
        return None


def of_imported(
    kind: Kind[Any], model: AnyModel, ratings: Ratings, seed: int
) -> tuple[Validation, str | None]:
    """With every user as a Client, and a sentence if the model shows no sign of fitting them.

    A model whose ids are shuffled can tie with a floor, so it must beat that by more than chance.
    """
    fed, held_out = hold_out(ratings, np.random.default_rng(seed))
    # Among equally popular items, counting only what is fed would favour those that nobody hides.
    counted_on = fed if kind.scores == "stars" else ratings
    parts = sampled(Split(counted_on, fed, held_out), _MOST_CLIENTS)
    found = Validation.of(kind, model, parts)
    if found.rmse is not None:
        means = np.bincount(parts.fed.users, parts.fed.values) / parts.fed.counts
        own = math.sqrt(np.mean((means[parts.held_out.users] - parts.held_out.values) ** 2))
        figures = f"RMSE {found.rmse:.4f} against {own:.4f}"
        doubt = f"It predicts ratings no better than each user's own mean does: {figures}."
        return found, found.loses_at_ratings() or (doubt if found.rmse >= own else None)
    if found.ndcg is None or found.most_popular_ndcg is None:
        return found, None
    hidden = parts.held_out
    users = np.count_nonzero(hidden.where(hidden.values >= liked_from(hidden)).counts)
    # A user's nDCG lies between 0 and 1, which bounds its variance.
    variance = sum(mean * (1 - mean) for mean in (found.ndcg, found.most_popular_ndcg)) / users
    if found.ndcg - found.most_popular_ndcg > 2 * math.sqrt(max(variance, 0)):
        return found, None
    return found, found.loses_at_ranking() or (
        f"Its top ten is not clearly better than the most popular items: nDCG@10 {found.ndcg:.4f} "
        f"against {found.most_popular_ndcg:.4f}, on {counted(int(users), 'user')}."
    )


def _others(kind: Kind[Any], names: list[str]) -> str:
    return " or ".join(f"--model {name}" for name in names if name != kind.name)


def _item_means_rmse(parts: Split) -> float:
    known, hidden = parts.server, parts.held_out
    mean = known.values.mean()
    means = mean + shrunk_means(known.items, known.values - mean, len(known.catalogue), _SHRINKAGE)
    return math.sqrt(np.mean((means[hidden.items] - hidden.values) ** 2))
