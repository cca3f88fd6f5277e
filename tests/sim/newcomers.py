"""Protocols that the experiments have never heard of. Worker processes import them from here."""

from typing import ClassVar

from protocols.he.bfv.circuit import Circuit, Placement
from protocols.he.bfv.protocol import BfvProtocol
from protocols.interface import Reply
from protocols.models.linear import fixed_point
from protocols.models.linear.model import denominator
from protocols.pretrained import Pretrained
from protocols.pretrained.paillier import PretrainedPaillier, PretrainedServer


class _LinearCircuit(Circuit):
    inputs: ClassVar = {"r": Placement.SPREAD}
    stages = ("y", "z")

    @property
    def denominator(self):
        return denominator(self.declared)

    @property
    def bound(self):
        return fixed_point.prediction_bound(self.declared)

    def encode(self, row, t):
        return {"r": fixed_point.quantise_row(row, self.declared).r}

    def offset(self, row):
        return fixed_point.quantise_row(row, self.declared).mean

    def evaluate(self, he, inputs):
        z = he.times_transpose(he.times(inputs["r"], "A", "y"), "Q", "z")
        return he.add_vector(z, "item_bias")


class Linear(Pretrained, BfvProtocol):
    """Algorithm 2 on BFV, with the mean added by the Client."""

    name = "linear"

    def circuit(self, declared):
        return _LinearCircuit(declared)


class _CarelessServer(PretrainedServer):
    def sanitise(self, evaluated):
        return Reply(evaluated.raw)


class Careless(PretrainedPaillier):
    """It claims to be a real protocol, and skips sanitising."""

    def server(self, model, descriptor, workers):
        return _CarelessServer(model, descriptor, workers)


class Unplanned(PretrainedPaillier):
    def parameters(self, declared):
        return 1 / 0
