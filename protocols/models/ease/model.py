"""The model, and what the Client makes of her ratings. Its scores are `(x A) Q^T`."""

from dataclasses import dataclass

from protocols.models.linear.forms import Interest
from protocols.models.linear.model import LinearModel

DIM = 256


@dataclass(frozen=True, eq=False)
class EaseModel(LinearModel):
    form = Interest()
