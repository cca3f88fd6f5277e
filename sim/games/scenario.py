"""The inputs of the experiments: two models and two rows, all known to the distinguishers."""

from dataclasses import dataclass, replace
from typing import Self

import msgspec
import numpy as np

from data.errors import InputError
from data.ratings import STARS, Catalogue, Row
from protocols.descriptor import Bounds, Declaration
from protocols.interface import Protocol
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.kind import AnyModel
from protocols.models.kinds import KINDS, kind_of
from protocols.models.linear import fixed_point
from protocols.models.linear.model import LinearModel

_ITEMS, _DIM, _RATED = 12, 10, 4
_SMALL_WEIGHT_BITS = 5


@dataclass(frozen=True, eq=False)
class Scenario:
    models: tuple[AnyModel, AnyModel]
    """Different functions with the same output on the first row."""
    rows: tuple[Row, Row]
    """The Client's input, and IND-CPA's other message, which rates another number of items."""
    weight_bits: int | None = None
    """Coarser weights than the protocol would declare, for a smaller plaintext space."""

    @classmethod
    def small(cls, kind: str = CRYPTOREC.name) -> Self:
        """A synthetic model. Only the catalogue is small: keys and rings have their real sizes."""
        names = tuple(map(str, range(_ITEMS)))
        catalogue = Catalogue(names, names, STARS)
        row = Row(np.arange(0, _ITEMS, _ITEMS // _RATED), np.array([5.0, 3.0, 4.0, 1.0]))
        model = KINDS[kind].small(catalogue, _DIM)
        coarse = _SMALL_WEIGHT_BITS if isinstance(model, LinearModel) else None
        return replace(cls.of(model, row), weight_bits=coarse)

    @classmethod
    def of(cls, model: AnyModel, row: Row) -> Self:
        """The second model differs in weights that this Client's ratings never touch."""
        unrated = np.setdiff1d(np.arange(len(model.catalogue)), row.items)
        if not len(row) or not len(unrated):
            raise InputError("The experiments need a user who has rated some items, but not all.")
        items = (
            unrated[: 2 * len(row)] if len(unrated) != len(row) else np.arange(len(model.catalogue))
        )
        other = Row(items, np.full(len(items), float(model.catalogue.scale.high)))
        return cls(kind_of(model).twins(model, unrated), (row, other))

    def declaration(self, protocol: Protocol) -> Declaration:
        """One for both models, under which they are checked to be a fair pair for `protocol`."""
        each = [protocol.declare(model) for model in self.models]
        declared = each[0]
        if self.weight_bits is not None:
            declared = msgspec.structs.replace(declared, weight_bits=self.weight_bits)
            each += [
                fixed_point.declare(model, self.weight_bits)
                for model in self.models
                if isinstance(model, LinearModel)
            ]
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
