"""`pretrained`: predictions from a model that is not re-trained (the paper's Algorithm 2).

The Client sends `x`, which for the paper's model is her ratings `r`. She gets

    mean(r) + item_bias + (x A) Q^T

This is the mathematics, for every linear model. `paillier` and `bfv` compute it under encryption.
"""

from data.ratings import Floats, Row
from protocols.descriptor import Declaration
from protocols.integers import IntegerModel
from protocols.interface import BlockReference, IdealFunction, Protocol
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.kinds import KINDS, kind_of
from protocols.models.linear import fixed_point
from protocols.models.linear.kind import LinearKind
from protocols.models.linear.model import LinearModel, denominator


class Pretrained(Protocol):
    name = "pretrained"
    kind = CRYPTOREC.name

    def serves(self, kind: str) -> bool:
        return isinstance(KINDS[kind], LinearKind)

    def declare(self, model: LinearModel) -> Declaration:
        return fixed_point.declare_linear(model)

    def weights(self, model: LinearModel, declared: Declaration) -> IntegerModel:
        return fixed_point.quantise(model, declared)

    def ideal_function(self, model: LinearModel, declared: Declaration) -> IdealFunction:
        theta = self.weights(model, declared)
        return lambda row: fixed_point.predict(theta, fixed_point.quantise_row(row, declared))

    def denominator(self, declared: Declaration) -> int:
        return denominator(declared)

    def reference(self, model: LinearModel, row: Row) -> Floats:
        return kind_of(model).predict(model, row)

    def block_reference(self, model: LinearModel) -> BlockReference:
        return lambda users: kind_of(model).block(model, users)
