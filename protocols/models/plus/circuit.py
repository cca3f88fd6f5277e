"""`one_step.retrain_once` as a BFV circuit.

It steps her features alone, by a `w` that she works out from her number of ratings:

    y   = x A
    e   = (c + y Q^T - r) * phi                   c = mean(r) + item_bias
    out = c + (y - w e Q) Q^T
"""

from collections.abc import Mapping
from typing import ClassVar

from data.ratings import Indices, Row
from protocols.descriptor import Declaration
from protocols.he.bfv.circuit import Circuit, Placement
from protocols.he.bfv.vectors import Vectors
from protocols.models.linear.fixed_point import quantise_row
from protocols.models.linear.model import denominator
from protocols.models.linear.normalised import VECTORS
from protocols.models.plus import one_step


class FeatureStepCircuit(Circuit):
    """The Client sends `gap = mean(r) - r` ready-made, and adds her mean after decrypting."""

    inputs: ClassVar = {"x": Placement.SPREAD, "gap": Placement.LEADS, "w_phi": Placement.LEADS}
    stages = ("y", "z", "w_e", "step", "pq")

    def __init__(self, declared: Declaration) -> None:
        super().__init__(declared, VECTORS)
        self._finer = one_step.step_scale(declared)

    @property
    def denominator(self) -> int:
        return denominator(self.declared) * self._finer

    @property
    def bound(self) -> int:
        return one_step.retraining_bound(self.declared)

    def encode(self, row: Row, t: int) -> Mapping[str, Indices]:
        declared = self.declared
        rounded = quantise_row(row, declared)
        return {
            "x": rounded.r,
            "gap": one_step.gaps(row, declared),
            "w_phi": rounded.phi * -one_step.step_size(row, declared),
        }

    def offset(self, row: Row) -> int:
        return quantise_row(row, self.declared).mean * self._finer

    def evaluate[C](self, he: Vectors[C], inputs: Mapping[str, list[C]]) -> list[C]:
        y = he.times(inputs["x"], "A", "y")
        gap = he.scale(inputs["gap"], 4**self.declared.weight_bits)
        error = he.add_vector(he.add(he.times_transpose(y, "Q", "z"), gap), "item_bias")
        w_e = he.lower(he.multiply(error, inputs["w_phi"]), "w_e")
        p = he.add(he.scale(y, self._finer), he.times(he.spread(w_e), "Q", "step"))
        return he.add_vector(he.times_transpose(p, "Q", "pq"), "item_bias", self._finer)
