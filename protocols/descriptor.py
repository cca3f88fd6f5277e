"""The public descriptor: all that the Client is told before her query."""

import math
from typing import Any

import msgspec

from data.ratings import Catalogue
from protocols.errors import InvalidMessage

MAX_ITEMS = 2**21
SHORT_ITEMS = 65_536
"""The limit of released Clients, and of every protocol but `pretrained` on BFV."""
MAX_DIM = 1_024
MAX_ITERATIONS = 16
NO_BOUND = 32
"""The largest exponent in `Bounds`, and so the one that says least."""


class Bounds(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Limits that the Server declares on its rounded weights, each as an exponent of two."""

    a: int
    """The spectral norm of `A`."""
    q: int
    """The spectral norm of `Q`."""
    aq: int
    """The spectral norm of `A Q^T`."""
    column: int
    """The length of any column of `A Q^T`."""
    bias: int
    """The size of any item's bias."""

    def __post_init__(self) -> None:
        if not all(abs(exponent) <= NO_BOUND for exponent in msgspec.structs.astuple(self)):
            raise ValueError("a declared bound lies outside 2^-32 to 2^32")


class Declaration(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What the Server says about its model. Every scheme parameter follows from this alone."""

    catalogue: Catalogue
    dim: int
    """d; for a neighbourhood model, the most neighbours that an item has."""
    bounds: Bounds
    rating_steps: int
    """Each entry of the Client's input is rounded to a multiple of `1 / rating_steps`."""
    weight_bits: int
    """A weight is rounded to a multiple of `2 ** -weight_bits`."""
    eta: float
    output_noise: float = 0.0
    """The Server adds uniform noise of at most this many stars to each prediction."""
    form: str | msgspec.UnsetType = msgspec.UNSET
    """What the Client encrypts: if absent her ratings, else a model's own `Form` of them."""
    iterations: int | msgspec.UnsetType = msgspec.UNSET
    """How many steps of re-training are taken, if that can be chosen."""

    def __post_init__(self) -> None:
        scale = self.catalogue.scale
        requirements = {
            f"the catalogue must hold 1 to {MAX_ITEMS:,} items": 1 <= self.items <= MAX_ITEMS,
            "every item must have one title": len(self.catalogue.titles) == self.items,
            f"the dimension must be 1 to {MAX_DIM:,}": 1 <= self.dim <= MAX_DIM,
            "the rating scale must lie within a million of zero": (
                -1e6 <= scale.low <= scale.high <= 1e6
            ),
            "the rating scale's step must be 1e-30 to two million": 1e-30 <= scale.step <= 2e6,
            "the fixed-point scales are out of range": (
                1 <= self.rating_steps <= 2**16 and 0 <= self.weight_bits <= 20
            ),
            "a rating in fixed point must fit 61 bits": (
                math.log2(max(1, -scale.low, scale.high) * max(1, self.rating_steps))
                + 2 * min(self.weight_bits, 64)
                < 61
            ),
            f"there must be 1 to {MAX_ITERATIONS} iterations": (
                self.iterations is msgspec.UNSET or 1 <= self.iterations <= MAX_ITERATIONS
            ),
            "the learning rate must be 1e-9 to 1": 1e-9 <= self.eta <= 1,
            "the output noise must be 0 to 1,000 stars": 0 <= self.output_noise <= 1e3,
        }
        for requirement, met in requirements.items():
            if not met:
                raise ValueError(requirement)

    @property
    def items(self) -> int:
        return len(self.catalogue)

    @property
    def transformed(self) -> bool:
        """Whether the Client encrypts something other than her ratings."""
        return self.form is not msgspec.UNSET


class Descriptor(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    protocol: str
    scheme: str
    declared: Declaration
    parameters: dict[str, Any]
    """The scheme's own parameters, as plain values."""

    def parameters_as[Parameters](self, kind: type[Parameters]) -> Parameters:
        try:
            return msgspec.convert(self.parameters, kind)
        except msgspec.ValidationError as error:
            raise InvalidMessage(f"The {self.scheme} parameters are not valid: {error}") from None
