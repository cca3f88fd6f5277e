"""`one_step_integers.retrain_once` as a BFV circuit. `protocols.retrain_once` has the equations."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from data.ratings import Indices, Row
from protocols.descriptor import Declaration
from protocols.he.bfv.circuit import Circuit, Placement
from protocols.he.bfv.vectors import Vectors
from protocols.models.cryptorec.one_step_integers import Scales, retraining_bound
from protocols.models.linear.fixed_point import quantise_row


class RetrainOnceCircuit(Circuit):
    """Multiplying by a constant costs as much noise as any product, so the constants of the
    deepest paths ride on the Client's two masks. With `K = pq_to_output`, `w_phi` carries `-K w`,
    which makes `p` and the gain `K` times too large, and `eta_phi` carries `-eta H / K`."""

    inputs: ClassVar = {
        "r": Placement.SPREAD,
        "mean": Placement.SCALAR,
        "w_phi": Placement.LEADS,
        "eta_phi": Placement.LEADS,
    }
    stages = ("y", "z", "w_e", "x", "pq", "gain", "eta_e", "shift", "yy")

    def __init__(self, declared: Declaration) -> None:
        super().__init__(declared)
        self._scales = Scales.of(declared)

    @property
    def denominator(self) -> int:
        return self._scales.output

    @property
    def bound(self) -> int:
        return retraining_bound(self.declared)

    def encode(self, row: Row, t: int) -> Mapping[str, Indices]:
        k, ratings = self._scales, quantise_row(row, self.declared)
        return {
            "r": ratings.r,
            "mean": np.array([ratings.mean % t]),
            "w_phi": ratings.phi * (-k.pq_to_output * k.w(ratings) % t),
            "eta_phi": ratings.phi * (-k.eta.numerator * pow(k.pq_to_output, -1, t) % t),
        }

    def evaluate[C](self, he: Vectors[C], inputs: Mapping[str, list[C]]) -> list[C]:
        k, K = self._scales, self._scales.pq_to_output
        r, mean = inputs["r"], inputs["mean"]

        y = he.times(r, "A", "y")
        z = he.times_transpose(y, "Q", "z")
        error = he.add_vector(he.add(z, mean, he.scale(r, -(k.W**2))), "item_bias")
        w_e = he.lower(he.multiply(error, inputs["w_phi"]), "w_e")
        eta_e = he.lower(he.multiply(error, inputs["eta_phi"]), "eta_e")

        p = he.add(he.scale(y, K * k.y_to_p), he.times(he.spread(w_e), "Q", "x"))
        pq = he.times_transpose(p, "Q", "pq")

        y = he.lower(y, "yy")
        yy = he.multiply(y, he.scale(y, K * k.y_to_p * he.inverse(he.repeats)))
        gain = he.add_constant(he.total(yy, he.multiply(w_e, z), stage="gain"), K * k.one)
        shift = he.total(he.scale(eta_e, K * k.one), stage="shift")

        out = he.add(pq, he.multiply(eta_e, gain), shift, he.scale(mean, k.c_to_output))
        return he.add_vector(out, "item_bias", k.c_to_output)
