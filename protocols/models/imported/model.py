"""The two forms that an imported model takes."""

from dataclasses import dataclass

from protocols.models.linear.model import LinearModel, RankingForm
from protocols.models.plus.model import Normalised

_TYPICAL_STEPS = 48


class Values(RankingForm):
    """Her ratings, clicks or damped counts as they are."""

    name = "values"


@dataclass(frozen=True, eq=False)
class ImportedRanking(LinearModel):
    form = Values()
    typical_steps = _TYPICAL_STEPS


@dataclass(frozen=True, eq=False)
class ImportedRating(LinearModel):
    form = Normalised()
    typical_steps = _TYPICAL_STEPS
