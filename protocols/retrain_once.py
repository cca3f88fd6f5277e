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

`cryptorec-plus` steps her features alone, by a `w` that she works out from her number of ratings:

    y   = x A
    e   = (c + y Q^T - r) * phi
    out = c + (y - w e Q) Q^T
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from data.ratings import Floats, Indices, Row
from protocols.descriptor import Declaration
from protocols.he.bfv.circuit import Circuit, Placement
from protocols.he.bfv.protocol import BfvProtocol
from protocols.he.bfv.vectors import C, Vectors
from protocols.interface import Oracle
from protocols.models.cryptorec import one_step as retraining
from protocols.models.cryptorec import one_step_integers as fixed_point_retraining
from protocols.models.cryptorec.model import Model
from protocols.models.cryptorec.one_step_integers import Scales, retraining_bound
from protocols.models.linear import fixed_point
from protocols.models.linear.fixed_point import quantise, quantise_row
from protocols.models.plus import model as plus
from protocols.models.plus import one_step as plus_fixed_point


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

    def evaluate(self, he: Vectors[C], inputs: Mapping[str, list[C]]) -> list[C]:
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


class FeatureStepCircuit(Circuit):
    """The Client sends `gap = mean(r) - r` ready-made, and adds her mean after decrypting."""

    inputs: ClassVar = {"x": Placement.SPREAD, "gap": Placement.LEADS, "w_phi": Placement.LEADS}
    stages = ("y", "z", "w_e", "step", "pq")

    def __init__(self, declared: Declaration) -> None:
        super().__init__(declared)
        self._finer = plus_fixed_point.step_scale(declared)

    @property
    def denominator(self) -> int:
        return fixed_point.denominator(self.declared) * self._finer

    @property
    def bound(self) -> int:
        return plus_fixed_point.retraining_bound(self.declared)

    def encode(self, row: Row, t: int) -> Mapping[str, Indices]:
        declared = self.declared
        rounded = quantise_row(row, declared)
        return {
            "x": rounded.r,
            "gap": plus_fixed_point.gaps(row, declared),
            "w_phi": rounded.phi * -plus_fixed_point.step_size(row, declared),
        }

    def offset(self, row: Row) -> int:
        return quantise_row(row, self.declared).mean * self._finer

    def evaluate(self, he: Vectors[C], inputs: Mapping[str, list[C]]) -> list[C]:
        y = he.times(inputs["x"], "A", "y")
        gap = he.scale(inputs["gap"], 4**self.declared.weight_bits)
        error = he.add_vector(he.add(he.times_transpose(y, "Q", "z"), gap), "item_bias")
        w_e = he.lower(he.multiply(error, inputs["w_phi"]), "w_e")
        p = he.add(he.scale(y, self._finer), he.times(he.spread(w_e), "Q", "step"))
        return he.add_vector(he.times_transpose(p, "Q", "pq"), "item_bias", self._finer)


class RetrainOnce(BfvProtocol):
    name: ClassVar[str] = "retrain-once"

    def circuit(self, declared: Declaration) -> Circuit:
        return (FeatureStepCircuit if declared.normalised else RetrainOnceCircuit)(declared)

    def served(self, model: Model) -> Model:
        """The step of the tau regularising users is plaintext, and is taken ahead of any query."""
        return retraining.step_peers(model)

    def oracle(self, model: Model, declared: Declaration) -> Oracle:
        theta, scales = quantise(self.served(model), declared), Scales.of(declared)
        return lambda row: fixed_point_retraining.retrain_once(
            theta, quantise_row(row, declared), scales
        )

    def reference(self, model: Model, row: Row) -> Floats:
        return retraining.retrain_once(model, row)


class RetrainOncePlus(RetrainOnce):
    kind = plus.NAME

    def oracle(self, model: Model, declared: Declaration) -> Oracle:
        theta = quantise(model, declared)
        return lambda row: plus_fixed_point.retrain_once(theta, row, declared)

    def reference(self, model: Model, row: Row) -> Floats:
        return plus.predict(model, row, step=True)
