"""`retrain`: up to four gradient steps on the Client's encrypted ratings, then predictions.

From `y = r A` and `c = mean(r) + item_bias`, each step is

    e = (c + y Q^T - r) * phi
    y = y - w e Q                                 w = eta |r|^2
    c = c - eta (e + sum(e))

and the output is `c + y Q^T`. With `Q` held still a step is linear, so it adds three to the depth
and a fixed number of bits to the integers, and BFV can carry them exactly. Stepping `Q` as well
would multiply their length at every step.

Only approximate arithmetic could carry that. But CKKS's error depends on the model, and a result
that must be good to 0.01 stars leaves too little room to flood that error to 2^-40.

A step adds 27 bits: 10 for each of `Q` and `Q^T`, and 7 for the step size. At the ml1m shape, on
the `vector` back end, the plans are:

    Steps   Depth   Bits of the result   Ring     Modulus, of the 128-bit limit   Lanes
    1       5       60                   16,384   322 of 430 bits                 3
    2       8       88                   16,384   417 of 430 bits                 5
    3       11      116                  32,768   564 of 868 bits                 5
    4       14      143                  32,768   709 of 868 bits                 6
"""

from collections.abc import Mapping
from copy import copy
from functools import partial
from itertools import islice
from typing import ClassVar

import msgspec

from data.errors import InputError
from data.ratings import Floats, Indices, Row
from protocols.descriptor import NO_BOUND, Declaration
from protocols.errors import InvalidMessage
from protocols.he.bfv.circuit import Circuit, Placement
from protocols.he.bfv.protocol import BfvProtocol
from protocols.he.bfv.vectors import Vectors
from protocols.integers import IntegerModel
from protocols.interface import BlockReference, IdealFunction
from protocols.models.cryptorec import steps as stable_steps
from protocols.models.cryptorec import steps_integers as fixed_point_steps
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.cryptorec.model import Model
from protocols.models.linear.fixed_point import declare, quantise, quantise_row

MOST_STEPS = 4


class RetrainCircuit(Circuit):
    """The Client sends `gap = mean(r) - r` and her step sizes ready-made, and adds her mean after
    decrypting."""

    inputs: ClassVar = {
        "r": Placement.SPREAD,
        "gap": Placement.LEADS,
        "w_phi": Placement.LEADS,
        "eta_phi": Placement.LEADS,
    }

    def __init__(self, declared: Declaration) -> None:
        if (
            declared.iterations is msgspec.UNSET
            or declared.iterations > MOST_STEPS
            or declared.transformed
        ):
            raise InvalidMessage("The descriptor is not one for retrain.")
        super().__init__(declared)
        self.steps, self._growth = declared.iterations, fixed_point_steps.growth(declared)
        steps = range(1, self.steps + 1)
        deepest = [f"{stage}{k}" for k in steps for stage in ("z", "w_e", "y")]
        biases = [f"{stage}{k}" for k in steps for stage in ("e", "sum")]
        self.stages = ("y0", *deepest, "out", *biases)

    @property
    def denominator(self) -> int:
        return fixed_point_steps.stepped_denominator(self.declared, self.steps)

    @property
    def bound(self) -> int:
        return fixed_point_steps.bound(self.declared, self.steps)

    def encode(self, row: Row, t: int) -> Mapping[str, Indices]:
        ratings = quantise_row(row, self.declared)
        sizes = fixed_point_steps.StepSizes.of(row, self.declared)
        return {
            "r": ratings.r,
            "gap": ratings.mean - (ratings.r << 2 * self.declared.weight_bits),
            "w_phi": ratings.phi * (-sizes.w % t),
            "eta_phi": ratings.phi * (-sizes.eta % t),
        }

    def offset(self, row: Row) -> int:
        finer: int = self._growth**self.steps
        return quantise_row(row, self.declared).mean * finer

    def evaluate[C](self, he: Vectors[C], inputs: Mapping[str, list[C]]) -> list[C]:
        G, scale = self._growth, 1
        y = he.times(inputs["r"], "A", "y0")
        moves: list[list[C]] = []  # What the steps have added to `c`, each at its own scale.

        def predict(stage: str, *terms: list[C]) -> list[C]:
            aligned = (he.scale(move, G**age) if age else move for age, move in enumerate(moves))
            z = he.times_transpose(y, "Q", stage)
            return he.add_vector(he.add(z, *terms, *aligned), "item_bias", scale)

        for k in range(1, self.steps + 1):
            error = predict(f"z{k}", he.scale(inputs["gap"], scale))
            w_e = he.lower(he.multiply(error, inputs["w_phi"]), f"w_e{k}")
            eta_e = he.multiply(he.lower(error, f"e{k}"), inputs["eta_phi"])
            y = he.add(he.scale(y, G), he.times(he.spread(w_e), "Q", f"y{k}"))
            moves.insert(0, he.add(eta_e, he.total(eta_e, stage=f"sum{k}")))
            scale *= G
        return predict("out")


class Retrain(BfvProtocol):
    name = "retrain"
    kind = CRYPTOREC.name
    served_by_default: ClassVar[bool] = False
    iterations: int

    def __init__(self, iterations: int = MOST_STEPS) -> None:
        """Only the Server heeds `iterations`. The Client goes by the descriptor."""
        if not 1 <= iterations <= MOST_STEPS:
            raise InputError(f"retrain takes 1 to {MOST_STEPS} iterations, not {iterations}.")
        self.iterations = iterations

    def with_iterations(self, iterations: int) -> Retrain:
        other = copy(self)
        other.iterations = type(self)(iterations).iterations
        return other

    def circuit(self, declared: Declaration) -> RetrainCircuit:
        return RetrainCircuit(declared)

    def weights(self, model: Model, declared: Declaration) -> IntegerModel:
        return quantise(stable_steps.served(model), declared)

    def declare(self, model: Model) -> Declaration:
        declared = declare(stable_steps.served(model))
        bounds = msgspec.structs.replace(declared.bounds, a=NO_BOUND)
        return msgspec.structs.replace(declared, bounds=bounds, iterations=self.iterations)

    def ideal_function(self, model: Model, declared: Declaration) -> IdealFunction:
        theta, steps = self.weights(model, declared), self.circuit(declared).steps
        return lambda row: fixed_point_steps.retrain(theta, row, declared, steps)

    def reference(self, model: Model, row: Row) -> Floats:
        eta = stable_steps.step_size(row, self.declare(model))
        return stable_steps.retrain(stable_steps.served(model), row, eta, self.iterations)

    def block_reference(self, model: Model) -> BlockReference:
        from protocols.models.cryptorec import curves

        steps = partial(curves.stable, stable_steps.served(model), self.declare(model))
        return lambda users: next(islice(steps(users), self.iterations - 1, None)).scores()
