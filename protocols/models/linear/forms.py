"""Every form in which a Client may encrypt her ratings. Several kinds of model may share one."""

import math

import numpy as np

from data.ratings import Catalogue, Floats, Indices, Row, Scale
from protocols.descriptor import Declaration
from protocols.models.linear.model import Form, RankingForm
from protocols.models.linear.normalised import Normalised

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


class Values(RankingForm):
    """Her ratings, clicks or damped counts as they are."""

    name = "values"


FORMS = {form.name: form for form in (Form(), Normalised(), Interest(), Values())}
"""By the name that a descriptor gives. A new form takes a place here."""
