"""What the harness makes of predictions in the clear: their error, and the best items."""

import math

import numpy as np

from data.ratings import Catalogue, Floats, Row
from data.split import Split
from protocols.models.kinds import AnyModel, kind_of
from reports.run.record import Recommendation


def held_out_rmse(model: AnyModel, parts: Split) -> float:
    predict, total = kind_of(model).predict, 0.0
    for user in np.flatnonzero(parts.held_out.counts).tolist():
        hidden = parts.held_out.row(user)
        errors = predict(model, parts.fed.row(user), hidden.items) - hidden.values
        total += float(errors @ errors)
    return math.sqrt(total / len(parts.held_out))


def best_unrated(
    catalogue: Catalogue, scores: Floats, row: Row, count: int
) -> tuple[Recommendation, ...]:
    order = np.argsort(-scores, kind="stable")
    return tuple(
        Recommendation(
            item=catalogue.item_ids[i], title=catalogue.titles[i], score=float(scores[i])
        )
        for i in order[~np.isin(order, row.items)][:count]
    )
