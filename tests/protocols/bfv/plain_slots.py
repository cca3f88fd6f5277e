"""Circuits on plain slots, where many shapes cost little."""

import numpy as np

from protocols.he.bfv.circuit import Placement
from protocols.he.bfv.diagonals import diagonal_slots
from protocols.he.bfv.layout import SWAP
from protocols.he.bfv.vectors import Vectors

T = 2**31 - 1


class PlainSlots:
    """An arithmetic with no encryption, on a ring of any size."""

    t = T

    def __init__(self, layout, weights):
        self.layout, self.bias = layout, weights.item_bias
        self.matrices = {"A": weights.A, "Q": weights.Q}

    def transform(self, x):
        return x

    def level(self, x):
        return 1

    def lower(self, x, level):
        return x

    def add(self, x, y):
        return (x + y) % T

    def add_constant(self, x, constant):
        return (x + constant % T) % T

    def add_vector(self, x, name, block, factor):
        return (x + self.layout.at_leads(self.bias % T, block) * (factor % T)) % T

    def scale(self, x, constant):
        return x * (constant % T) % T

    def multiply(self, x, y):
        return x * y % T

    def rotate(self, x, step):
        assert step in self.layout.key_steps
        rows = x.reshape(2, -1)
        return (rows[::-1] if step == SWAP else np.roll(rows, -step, axis=1)).ravel()

    def diagonal_sums(self, product, block, babies):
        groups = diagonal_slots(self.layout, self.matrices[product.matrix], product, block)
        return [sum(b * d % T for b, d in zip(babies, group, strict=True)) % T for group in groups]


def on_plain_slots(protocol, model, row, degree):
    """The layout, the result's blocks and what they should hold."""
    declared = protocol.declare(model)
    circuit = protocol.circuit(declared)
    layout, values = circuit.layout(degree), circuit.encode(row, T)
    place = {
        Placement.SPREAD: layout.at_sources,
        Placement.LEADS: layout.at_leads,
        Placement.SCALAR: lambda value, _: np.full(degree, value[0]),
    }
    inputs = {
        name: [place[circuit.inputs[name]](values[name], block) for block in range(blocks)]
        for name, blocks in circuit.input_blocks(layout).items()
    }
    arithmetic = PlainSlots(layout, protocol.weights(model, declared))
    blocks = circuit.evaluate(Vectors(arithmetic, layout, dict.fromkeys(circuit.stages, 1)), inputs)

    offset = circuit.offset(row)
    ideal = np.array([(value - offset) % T for value in protocol.ideal(model, declared, row)])
    return layout, blocks, ideal
