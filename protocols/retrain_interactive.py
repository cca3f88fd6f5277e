"""`retrain-interactive`: K steps of re-training in K + 1 shallow rounds, under one key set.

    round 0     she sends x, and gets   p = mean(r) + item_bias + (x A) Q^T
    round k     she sends e, and gets   (e Q) Q^T

Between rounds she works out her errors `e` and takes the step herself, as `models.linear.rounds`
describes. So she learns every round's result, which is more than the paper's Client does.

The Client sends `e` as a vector of integers, scaled to a Euclidean length of 2,000. She carries on
to the end whatever she decrypts, and refuses a result beyond its bound only after the last round.
Her work between rounds is on whole vectors of 64-bit numbers, and she decrypts under a one-time pad
of her own, so that its time follows neither her ratings nor what a reply holds. A declaration that
allows results of over 62 bits is refused.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import ClassVar, Self

import msgspec
import numpy as np

from data.errors import InputError
from data.ratings import Floats, Indices, Ratings, Row
from protocols.descriptor import MAX_ITERATIONS, NO_BOUND, Declaration, Descriptor
from protocols.errors import InvalidMessage
from protocols.he.bfv.circuit import Circuit, Placement
from protocols.he.bfv.client import BfvClient
from protocols.he.bfv.instance import Instance
from protocols.he.bfv.protocol import BfvProtocol
from protocols.he.bfv.vectors import Vectors
from protocols.integers import IntegerModel
from protocols.interface import BlockReference, IdealFunction, Query, Reply
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.kinds import KINDS, kind_of
from protocols.models.linear import fixed_point, rounds
from protocols.models.linear.kind import LinearKind
from protocols.models.linear.model import LinearModel, denominator
from protocols.pretrained.bfv import PretrainedCircuit
from protocols.workers import Workers

_USUAL_STEPS = 8
_MOST_RESULT_BITS = 62
"""Between rounds she holds each result, and her offset, in a 64-bit word."""


class ErrorsCircuit(Circuit):
    """The circuit of `pretrained`, with `Q` for `A` and no bias."""

    inputs: ClassVar = {"e": Placement.SPREAD}
    stages = PretrainedCircuit.stages

    @property
    def denominator(self) -> int:
        return 1 << 2 * self.declared.weight_bits

    @property
    def bound(self) -> int:
        return rounds.product_bound(self.declared)

    def encode(self, row: Row, t: int) -> Mapping[str, Indices]:
        raise TypeError("Her errors follow from the rounds before, and not from her ratings alone.")

    def evaluate[C](self, he: Vectors[C], inputs: Mapping[str, list[C]]) -> list[C]:
        return he.times_transpose(he.times(inputs["e"], "Q", "p"), "Q", "pq")


class InteractiveClient(BfvClient):
    """She carries on to the end whatever she decrypts, or the Server could test her ratings by
    spoiling a reply. A result beyond its bound is cut to it, and refused after the last round.

    Nor may her time show what she decrypts, so until then no result becomes a Python integer.
    """

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._steps: rounds.Steps | None = None
        self._results: tuple[tuple[list[Indices], int, int], ...] = ()
        """Each round's residues, offset and bound. Not a list, which copies of her would share."""

    def encrypt(self, row: Row) -> Query:
        query, self._row = super().encrypt(row), row
        return query

    def follow_up(self, reply: Reply) -> Query:
        errors = {"e": self._take(reply).errors()}
        return Query([], self._encrypted(self.instance.circuit.in_round(1), lambda _: errors))

    def decrypt(self, reply: Reply) -> list[int]:
        steps = self._take(reply)
        output = [value for result in self._results for value in self._checked(*result)]
        return output + steps.predictions()

    def _take(self, reply: Reply) -> rounds.Steps:
        if self._offset is None:
            raise RuntimeError("There is no query for this reply to answer.")
        circuit = self.instance.circuit.in_round(self._steps is not None)
        offset, bound = 0 if self._steps else self._offset, circuit.bound
        residues = self._residues(reply, self.secret_key.decrypt_blinded)
        self._results += ((residues, offset, bound),)
        result = self.instance.join_in_words(residues) + offset
        within = np.clip(result, -bound, bound).astype(np.float64)
        if self._steps:
            self._steps.step(within)
        else:
            self._steps = rounds.Steps(self._row, circuit.declared, within)
        return self._steps


class RetrainInteractive(BfvProtocol):
    name = "retrain-interactive"
    kind = CRYPTOREC.name
    no_noise = (
        "its later rounds give products with Q, which noise on the predictions would not hide"
    )
    served_by_default = False
    iterations: int = _USUAL_STEPS

    def serves(self, kind: str) -> bool:
        served = KINDS[kind]
        return isinstance(served, LinearKind) and served.one_step is not None

    def with_iterations(self, iterations: int) -> Self:
        """Only the Server heeds this. The Client goes by the descriptor."""
        if not 1 <= iterations <= MAX_ITERATIONS:
            raise InputError(
                f"{self.name} takes 1 to {MAX_ITERATIONS} iterations, not {iterations}."
            )
        other = copy(self)
        other.iterations = iterations
        return other

    def as_released(self) -> None:
        return None

    def rounds(self, declared: Declaration) -> int:
        if declared.iterations is msgspec.UNSET or declared.output_noise:
            raise InvalidMessage(f"The descriptor is not one for {self.name}.")
        return declared.iterations + 1

    def served(self, model: LinearModel) -> LinearModel:
        """With whatever step its kind takes ahead of any query."""
        kind = kind_of(model)
        assert isinstance(kind, LinearKind) and kind.one_step
        served: LinearModel = rounds.rescaled(kind.one_step.served(model))
        return served

    def declare(self, model: LinearModel) -> Declaration:
        declared = fixed_point.declare(self.served(model))
        bounds = msgspec.structs.replace(declared.bounds, a=NO_BOUND, aq=NO_BOUND)
        declared = msgspec.structs.replace(declared, bounds=bounds, iterations=self.iterations)
        try:
            self.circuit(declared)
        except InvalidMessage as error:
            raise InputError(f"This model cannot be served. {error}") from None
        return declared

    def weights(self, model: LinearModel, declared: Declaration) -> IntegerModel:
        return fixed_point.quantise(self.served(model), declared)

    def circuit(self, declared: Declaration) -> Circuit:
        self.rounds(declared)
        if declared.bounds.q + declared.weight_bits < 0:
            # Her steps divide by this bound, so a product of just 1 would make them overflow.
            raise InvalidMessage("The descriptor bounds Q below one step of its own weights.")
        first = PretrainedCircuit(declared, fixed_point.form_of(declared).vectors)
        first.later = ErrorsCircuit(declared)
        if (bits := max(first.bound, first.later.bound).bit_length()) > _MOST_RESULT_BITS:
            raise InvalidMessage(
                f"The declared bounds allow results of {bits} bits, and {self.name} takes "
                f"at most {_MOST_RESULT_BITS}."
            )
        return first

    def client(self, descriptor: Descriptor, workers: Workers) -> InteractiveClient:
        return InteractiveClient(self.instance(descriptor))

    def ideal_function(self, model: LinearModel, declared: Declaration) -> IdealFunction:
        theta, steps = self.weights(model, declared), self.rounds(declared) - 1
        return lambda row: rounds.ideal(theta, row, declared, steps)

    def denominator(self, declared: Declaration) -> int:
        return denominator(declared)

    def predictions(self, declared: Declaration, output: Sequence[int]) -> Floats:
        return super().predictions(declared, output[-declared.items :])

    def reference(self, model: LinearModel, row: Row) -> Floats:
        served = self.served(model)
        pretrained = kind_of(model).predict(served, row)
        r, phi = row.dense(len(served.Q))
        return rounds.retrain(pretrained, served.Q, r, phi, self.declare(model), self.iterations)

    def block_reference(self, model: LinearModel) -> BlockReference:
        served, declared = self.served(model), self.declare(model)

        def predictions(users: Ratings) -> Floats:
            pretrained = kind_of(model).block(served, users)
            r, phi = np.zeros((2, *pretrained.shape))
            r[users.users, users.items], phi[users.users, users.items] = users.values, 1
            return rounds.retrain(pretrained, served.Q, r, phi, declared, self.iterations)

        return predictions
