"""`retrain-once`: one gradient step on the Client's encrypted ratings, then predictions.

The paper's Algorithm 3 updates `A` and `Q` under encryption, one ciphertext for each weight.
Both gradients have rank one, so the same predictions follow from vectors alone:

    y   = r A
    z   = y Q^T
    e   = (c + z - r) * phi                       c = mean(r) + item_bias
    p   = y - w e Q                               w = eta |r|^2
    out = c + p Q^T - eta e (p . y + 1) - eta sum(e)

The Client sends `w phi` ready-made, and `p . y = y . y - w sum(e * z)`, so that no path is more
than five multiplications deep.

That is the step of the paper's model, whose circuit is `models.cryptorec.circuit`. Each kind of
model supplies its own, as a `OneStep`.
"""

from typing import Any

from data.ratings import Floats, Row
from protocols.descriptor import Declaration
from protocols.errors import InvalidMessage
from protocols.he.bfv.circuit import Circuit
from protocols.he.bfv.protocol import BfvProtocol
from protocols.integers import IntegerModel
from protocols.interface import BlockReference, IdealFunction
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.kinds import KINDS, kind_of
from protocols.models.linear import fixed_point
from protocols.models.linear.kind import LinearKind, OneStep
from protocols.models.linear.model import LinearModel

_STEPS: dict[str, OneStep[Any]] = {
    name: kind.one_step
    for name, kind in KINDS.items()
    if isinstance(kind, LinearKind) and kind.one_step
}


class RetrainOnce(BfvProtocol):
    name = "retrain-once"
    kind = CRYPTOREC.name

    def serves(self, kind: str) -> bool:
        return kind in _STEPS

    def served(self, model: LinearModel) -> LinearModel:
        served: LinearModel = _STEPS[kind_of(model).name].served(model)
        return served

    def declare(self, model: LinearModel) -> Declaration:
        return fixed_point.declare(self.served(model))

    def weights(self, model: LinearModel, declared: Declaration) -> IntegerModel:
        return fixed_point.quantise(self.served(model), declared)

    def circuit(self, declared: Declaration) -> Circuit:
        """The Client has no model, so she goes by the declared form."""
        for name, step in _STEPS.items():
            if KINDS[name].model.form.name == declared.form:
                return step.circuit(declared)
        raise InvalidMessage(f"The descriptor is not one for {self.name}.")

    def ideal_function(self, model: LinearModel, declared: Declaration) -> IdealFunction:
        return _STEPS[kind_of(model).name].ideal_function(self.weights(model, declared), declared)

    def reference(self, model: LinearModel, row: Row) -> Floats:
        return _STEPS[kind_of(model).name].reference(model, row)

    def block_reference(self, model: LinearModel) -> BlockReference:
        step, served = _STEPS[kind_of(model).name], self.served(model)
        return lambda users: step.block(served, users)
