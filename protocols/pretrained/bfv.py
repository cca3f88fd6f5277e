"""`pretrained` on BFV.

The Client adds her own mean rating after decrypting, which saves a ciphertext and tells her nothing
new.
"""

from collections.abc import Mapping
from typing import ClassVar

from data.ratings import Indices, Row
from protocols.descriptor import MAX_ITEMS, Declaration
from protocols.he.bfv.circuit import Circuit, Placement
from protocols.he.bfv.layout import Layout
from protocols.he.bfv.protocol import BfvProtocol
from protocols.he.bfv.vectors import Vectors
from protocols.models.linear import fixed_point
from protocols.models.linear.model import RankingForm, denominator
from protocols.pretrained import Pretrained


class PretrainedCircuit(Circuit):
    inputs: ClassVar = {"r": Placement.SPREAD}
    stages = ("p", "pq")
    two_layers: ClassVar[bool] = True

    @property
    def denominator(self) -> int:
        return denominator(self.declared)

    @property
    def bound(self) -> int:
        return fixed_point.prediction_bound(self.declared)

    def layout(self, degree: int) -> Layout:
        """The first release's Client fixes the keys of every form but those that rank."""
        ranks = isinstance(fixed_point.form_of(self.declared), RankingForm)
        return Layout.of(degree, self.declared.items, self.declared.dim, fewest_keys=ranks)

    def encode(self, row: Row, t: int) -> Mapping[str, Indices]:
        return {"r": fixed_point.quantise_row(row, self.declared).r}

    def offset(self, row: Row) -> int:
        return fixed_point.quantise_row(row, self.declared).mean

    def evaluate[C](self, he: Vectors[C], inputs: Mapping[str, list[C]]) -> list[C]:
        p = he.times(inputs["r"], "A", "p")
        return he.add_vector(he.times_transpose(p, "Q", "pq"), "item_bias")


class PretrainedBfv(Pretrained, BfvProtocol):
    most_items = MAX_ITEMS

    def circuit(self, declared: Declaration) -> Circuit:
        return PretrainedCircuit(declared, fixed_point.form_of(declared).vectors)
