"""The inputs of the experiments: two models and two rows, all known to the distinguishers."""

from dataclasses import dataclass, replace
from typing import Self

import msgspec
import numpy as np

from data.errors import InputError
from data.ratings import STARS, Catalogue, Indices, Row
from protocols.descriptor import Bounds, Declaration
from protocols.interface import Protocol
from protocols.models.cryptorec import one_step as retraining
from protocols.models.cryptorec.model import Model
from protocols.models.kinds import CRYPTOREC, ITEM_KNN, AnyModel
from protocols.models.knn import model as knn
from protocols.models.knn.model import KnnModel
from protocols.models.linear import fixed_point
from protocols.models.plus import model as plus

_ITEMS, _DIM, _RATED = 12, 10, 4
_SMALL_WEIGHT_BITS = 5
_PLUS_STEP = 0.1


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
        if kind == ITEM_KNN.name:
            return cls.of(knn.synthetic(catalogue, neighbours=_DIM), row)
        rng = np.random.default_rng(0)
        A, Q = rng.normal(0, 0.1, (2, _ITEMS, _DIM))
        model = Model(catalogue, A, Q, rng.normal(0, 0.4, _ITEMS), synthetic=True)
        if kind == plus.NAME:
            A = rng.normal(0, 0.1, (plus.VECTORS * _ITEMS, _DIM))
            model = plus.PlusModel(catalogue, A, Q, model.item_bias, _PLUS_STEP, synthetic=True)
        return replace(cls.of(model, row), weight_bits=_SMALL_WEIGHT_BITS)

    @classmethod
    def of(cls, model: AnyModel, row: Row) -> Self:
        """The second model negates the weights that this Client's ratings never touch."""
        unrated = np.setdiff1d(np.arange(len(model.catalogue)), row.items)
        if not len(row) or not len(unrated):
            raise InputError("The experiments need a user who has rated some items, but not all.")
        items = (
            unrated[: 2 * len(row)] if len(unrated) != len(row) else np.arange(len(model.catalogue))
        )
        other = Row(items, np.full(len(items), float(model.catalogue.scale.high)))
        if isinstance(model, KnnModel):
            return cls(_knn_pair(model, unrated), (row, other))
        return cls(_cryptorec_pair(model, unrated), (row, other))

    def declaration(self, protocol: Protocol) -> Declaration:
        """One for both models, under which they are checked to be a fair pair for `protocol`."""
        each = [protocol.declare(model) for model in self.models]
        declared = each[0]
        if self.weight_bits is not None:
            declared = msgspec.structs.replace(declared, weight_bits=self.weight_bits)
            each += [
                fixed_point.declare(model, self.weight_bits)
                for model in self.models
                if isinstance(model, Model)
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


def _cryptorec_pair(model: Model, unrated: Indices) -> tuple[Model, Model]:
    """The second also has its features in another order, so that its partial sums differ too."""
    # The regularising users' step would carry the difference into every other weight.
    model = retraining.step_peers(model)
    A, Q = np.roll(model.A, 1, axis=1), np.roll(model.Q, 1, axis=1)
    A[np.isin(np.arange(len(A)) % len(Q), unrated)] *= -1
    return model, replace(model, A=A, Q=Q)


def _knn_pair(model: KnnModel, unrated: Indices) -> tuple[KnnModel, KnnModel]:
    s = model.similarities
    return model, replace(model, similarities=np.where(np.isin(model.neighbours, unrated), -s, s))
