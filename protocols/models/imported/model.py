"""The two forms that an imported model takes."""

from dataclasses import dataclass

from protocols.models.linear.forms import Values
from protocols.models.linear.model import LinearModel, bits_for
from protocols.models.linear.normalised import Normalised

_TYPICAL_STEPS = 48


class _AnySize(LinearModel):
    """Another library's weights may have any size, so the fixed point follows them."""

    @property
    def weight_bits(self) -> int:
        return bits_for(self.A, self.Q, _TYPICAL_STEPS)


@dataclass(frozen=True, eq=False)
class ImportedRanking(_AnySize):
    form = Values()


@dataclass(frozen=True, eq=False)
class ImportedRating(_AnySize):
    form = Normalised()
