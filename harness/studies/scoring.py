"""From predictions to recommendations."""

import numpy as np

from data.ratings import Catalogue, Floats, Row
from reports.run.record import Recommendation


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
