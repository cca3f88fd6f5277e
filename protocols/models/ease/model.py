"""The model, and what the Client makes of her ratings. Its scores are `(x A) Q^T`."""

import math
from dataclasses import dataclass

import numpy as np

from data.ratings import Catalogue, Floats, Indices, Row, Scale
from protocols.descriptor import Declaration
from protocols.models.linear.model import LinearModel, RankingForm

DIM = 256
_STEPS = 25


def interest(values: Floats, catalogue: Catalogue) -> Floats:
    """From 0 to 1, in 25ths: `(r / 5)^2` for one to five stars, and 1 for a click.

    A low rating says little for an item, but even one play says much, so counts take a root.
    """
    scale = catalogue.scale
    share = (values - scale.low + scale.step) / (scale.high - scale.low + scale.step)
    power = 0.5 if catalogue.feedback == "counts" else 2
    rounded: Floats = np.rint(share**power * _STEPS) / _STEPS
    return rounded


class Interest(RankingForm):
    name = "interest"

    def inputs(self, row: Row, catalogue: Catalogue) -> tuple[Indices, Floats]:
        return row.items, interest(row.values, catalogue)

    def rating_steps(self, scale: Scale) -> int:
        return _STEPS

    def longest_input(self, declared: Declaration) -> float:
        return math.sqrt(declared.items)


@dataclass(frozen=True, eq=False)
class EaseModel(LinearModel):
    form = Interest()
