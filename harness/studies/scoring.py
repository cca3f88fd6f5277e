"""From predictions to recommendations."""

import numpy as np
from numpy.typing import NDArray

from data.ratings import Catalogue, Floats, Row
from reports.run.record import Recommendation


def best_unrated(
    catalogue: Catalogue,
    scores: Floats,
    row: Row,
    count: int,
    allowed: NDArray[np.bool_] | None = None,
) -> tuple[Recommendation, ...]:
    candidates = np.ones(len(scores), bool) if allowed is None else allowed.copy()
    candidates[row.items] = False
    items = np.flatnonzero(candidates)
    if 0 < count < len(items):  # Only those that may make the list are sorted.
        items = items[~(scores[items] < -np.partition(-scores[items], count - 1)[count - 1])]
    return tuple(
        Recommendation(
            item=catalogue.item_ids[i], title=catalogue.titles[i], score=float(scores[i])
        )
        for i in items[np.argsort(-scores[items], kind="stable")[:count]]
    )
