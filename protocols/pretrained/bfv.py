"""CryptoRec with a pre-trained model (the paper's Algorithm 2), on BFV.

The function is that of `pretrained.py`. The Client adds her own mean rating after decrypting,
which saves a ciphertext and tells her nothing new.
"""

from collections.abc import Mapping
from typing import ClassVar

from data.ratings import Floats, Indices, Row
from protocols.descriptor import Declaration
from protocols.he.bfv.circuit import Circuit, Placement
from protocols.he.bfv.protocol import BfvProtocol
from protocols.he.bfv.vectors import C, Vectors
from protocols.interface import Oracle
from protocols.models.cryptorec import model as cryptorec
from protocols.models.cryptorec.model import Model
from protocols.models.linear import fixed_point
from protocols.models.plus import model as plus


class PretrainedCircuit(Circuit):
    inputs: ClassVar = {"r": Placement.SPREAD}
    stages = ("p", "pq")

    @property
    def denominator(self) -> int:
        return fixed_point.denominator(self.declared)

    @property
    def bound(self) -> int:
        return fixed_point.prediction_bound(self.declared)

    def encode(self, row: Row, t: int) -> Mapping[str, Indices]:
        return {"r": fixed_point.quantise_row(row, self.declared).r}

    def offset(self, row: Row) -> int:
        return fixed_point.quantise_row(row, self.declared).mean

    def evaluate(self, he: Vectors[C], inputs: Mapping[str, list[C]]) -> list[C]:
        p = he.times(inputs["r"], "A", "p")
        return he.add_vector(he.times_transpose(p, "Q", "pq"), "item_bias")


class PretrainedBfv(BfvProtocol):
    name: ClassVar[str] = "pretrained"

    def circuit(self, declared: Declaration) -> Circuit:
        return PretrainedCircuit(declared)

    def declare(self, model: Model) -> Declaration:
        return fixed_point.declare_linear(model)

    def oracle(self, model: Model, declared: Declaration) -> Oracle:
        theta = fixed_point.quantise(model, declared)
        return lambda row: fixed_point.predict(theta, fixed_point.quantise_row(row, declared))

    def reference(self, model: Model, row: Row) -> Floats:
        return cryptorec.predict(model, row)


class PretrainedBfvPlus(PretrainedBfv):
    kind = plus.NAME

    def reference(self, model: Model, row: Row) -> Floats:
        return plus.predict(model, row)
