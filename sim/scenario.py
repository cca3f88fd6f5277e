"""The inputs of the experiments: two models and two rows, all known to the distinguishers."""

from dataclasses import dataclass, replace
from typing import Self

import msgspec
import numpy as np

from data.errors import InputError
from data.ratings import STARS, Catalogue, Row
from protocols.descriptor import Bounds, Declaration
from protocols.interface import Protocol
from protocols.models import fixed_point, retraining
from protocols.models.cryptorec import Model

_ITEMS, _DIM, _RATED = 12, 10, 4
_SMALL_WEIGHT_BITS = 5


@dataclass(frozen=True, eq=False)
class Scenario:
    models: tuple[Model, Model]
    """Different functions with the same output on the first row."""
    rows: tuple[Row, Row]
    """The Client's input, and IND-CPA's other message, which rates another number of items."""
    weight_bits: int | None = None
    """Coarser weights than the protocol would declare, for a smaller plaintext space."""

    @classmethod
    def small(cls) -> Self:
        """A synthetic model. Only the catalogue is small: keys and rings have their real sizes."""
        rng = np.random.default_rng(0)
        names = tuple(map(str, range(_ITEMS)))
        A, Q = rng.normal(0, 0.1, (2, _ITEMS, _DIM))
        bias = rng.normal(0, 0.4, _ITEMS)
        model = Model(Catalogue(names, names, STARS), A, Q, bias, synthetic=True)
        row = Row(np.arange(0, _ITEMS, _ITEMS // _RATED), np.array([5.0, 3.0, 4.0, 1.0]))
        return replace(cls.of(model, row), weight_bits=_SMALL_WEIGHT_BITS)

    @classmethod
    def of(cls, model: Model, row: Row) -> Self:
        """The second model negates the rows of `A` that this Client's ratings never touch.

        It also has its features in another order, so that its partial sums differ too.
        """
        unrated = np.setdiff1d(np.arange(len(model.catalogue)), row.items)
        if not len(row) or not len(unrated):
            raise InputError("The experiments need a user who has rated some items, but not all.")
        # The regularising users' step would carry the difference into every other weight.
        model = retraining.step_peers(model)
        A, Q = np.roll(model.A, 1, axis=1), np.roll(model.Q, 1, axis=1)
        A[unrated] *= -1
        items = unrated[: 2 * len(row)] if len(unrated) != len(row) else np.arange(len(A))
        other = Row(items, np.full(len(items), float(model.catalogue.scale.high)))
        return cls((model, replace(model, A=A, Q=Q)), (row, other))

    def declaration(self, protocol: Protocol) -> Declaration:
        """One for both models, under which they are checked to be a fair pair for `protocol`."""
        each = [protocol.declare(model) for model in self.models]
        declared = each[0]
        if self.weight_bits is not None:
            declared = msgspec.structs.replace(declared, weight_bits=self.weight_bits)
            each += [fixed_point.declare(model, self.weight_bits) for model in self.models]
        exponents = zip(*(msgspec.structs.astuple(one.bounds) for one in each), strict=True)
        declared = msgspec.structs.replace(declared, bounds=Bounds(*map(max, exponents)))
        same, different = (
            [protocol.ideal(model, declared, row) for model in self.models] for row in self.rows
        )
        if same[0] != same[1] or different[0] == different[1]:
            raise InputError(
                f"Under {protocol.name}, the two models must give one output on the first row "
                "and different outputs on the second. Choose another user or model."
            )
        return declared
