"""Whether a model is any good: its validation figures beside those of two floors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from data.split import Split
from protocols.models.baselines.biases import most_popular
from protocols.models.baselines.training_set import shrunk_means
from protocols.models.kind import AnyModel, Kind
from protocols.models.kinds import trainable
from protocols.models.metrics import measure, sampled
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
    def of(cls, kind: Kind[Any], model: AnyModel, parts: Split) -> "Validation":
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
        if self.rmse and self.item_means_rmse is not None and self.rmse > self.item_means_rmse:
            yield (
                f"It predicts ratings worse than the item means do: RMSE {self.rmse:.4f} against "
                f"{self.item_means_rmse:.4f}. Try {_others(kind, trainable('stars'))}."
            )
        if self.ndcg is not None and self.ndcg < (self.most_popular_ndcg or 0):
            remedy = f"For a top ten, try {rankers}" if rankers else "It needs more for each user"
            remedy = "It needs more users, or a larger --epsilon" if private else remedy
            yield (
                f"Its top ten is worse than the most popular items: nDCG@10 {self.ndcg:.4f} "
                f"against {self.most_popular_ndcg:.4f}. {remedy}."
            )


def _others(kind: Kind[Any], names: list[str]) -> str:
    return " or ".join(f"--model {name}" for name in names if name != kind.name)


def _item_means_rmse(parts: Split) -> float:
    known, hidden = parts.server, parts.held_out
    mean = known.values.mean()
    means = mean + shrunk_means(known.items, known.values - mean, len(known.catalogue), _SHRINKAGE)
    return math.sqrt(np.mean((means[hidden.items] - hidden.values) ** 2))
