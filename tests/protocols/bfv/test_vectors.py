"""The slot layout and the circuit on plain slots, where many shapes cost little."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from protocols.he.bfv.circuit import Placement
from protocols.he.bfv.diagonals import diagonal_slots
from protocols.he.bfv.layout import SWAP, Layout
from protocols.he.bfv.vectors import Vectors
from protocols.models import fixed_point
from protocols.retrain_once import RetrainOnce
from tests.samples import HALF_STARS, random_model, random_row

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


@settings(max_examples=120)
@given(st.sampled_from([128, 512]), st.integers(1, 1200), st.integers(1, 64), st.integers(0, 99))
@example(512, 512, 64, 0)
@example(512, 513, 33, 0)
@example(512, 128, 64, 0)
@example(128, 1, 1, 0)
def test_the_circuit_equals_the_ideal_function_at_every_shape(degree, m, d, seed):
    protocol, model = RetrainOnce(), random_model(m, d, seed, HALF_STARS)
    row = random_row(m, 1 + seed * m // 100, seed, HALF_STARS)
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
    arithmetic = PlainSlots(layout, fixed_point.quantise(model, declared))
    blocks = circuit.evaluate(Vectors(arithmetic, layout, dict.fromkeys(circuit.stages, 1)), inputs)

    ideal = np.array([value % T for value in protocol.ideal(model, declared, row)])
    assert np.array_equal(layout.read(blocks), ideal)
    for block, slots in enumerate(blocks):
        leads = layout.leads(block)
        assert np.array_equal(slots[leads], ideal[layout.item_at(block)[leads]])


@pytest.mark.parametrize("items", [3952, 16384, 50_000])
def test_no_slot_is_idle_at_full_size(items):
    layout = Layout.of(16384, items, 512)
    assert layout.diagonals * layout.degree == layout.block_items * layout.width
