"""The slot layout and the circuit on plain slots, where many shapes cost little."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from protocols.he.bfv.layout import Layout
from protocols.retrain_once import RetrainOnce
from tests.protocols.bfv.plain_slots import on_plain_slots
from tests.samples import HALF_STARS, random_model, random_row


@settings(max_examples=120)
@given(st.sampled_from([128, 512]), st.integers(1, 1200), st.integers(1, 64), st.integers(0, 99))
@example(512, 512, 64, 0)
@example(512, 513, 33, 0)
@example(512, 128, 64, 0)
@example(128, 1, 1, 0)
def test_the_circuit_equals_the_ideal_function_at_every_shape(degree, m, d, seed):
    protocol, model = RetrainOnce(), random_model(m, d, seed, HALF_STARS)
    row = random_row(m, 1 + seed * m // 100, seed, HALF_STARS)
    layout, blocks, ideal = on_plain_slots(protocol, model, row, degree)
    assert np.array_equal(layout.read(blocks), ideal)
    for block, slots in enumerate(blocks):
        leads = layout.leads(block)
        assert np.array_equal(slots[leads], ideal[layout.item_at(block)[leads]])


@pytest.mark.parametrize("items", [3952, 16384, 50_000])
def test_no_slot_is_idle_at_full_size(items):
    layout = Layout.of(16384, items, 512)
    assert layout.diagonals * layout.degree == layout.block_items * layout.width


@pytest.mark.parametrize("dim", [1, 8, 40, 500])
@pytest.mark.parametrize("items", [1, 3, 240, 3952, 20_000])
def test_a_reply_shows_each_item_once_and_where_released_clients_read_it(items, dim):
    layout, last_lead = Layout.of(8192, items, dim), {}
    for block in range(layout.blocks):
        owners = layout.item_at(block)
        for slot in np.flatnonzero(layout.leads(block)).tolist():
            last_lead[owners[slot]] = block, slot
    shown = [(b, s) for b in range(layout.blocks) for s in np.flatnonzero(layout.outputs(b))]
    assert len(shown) == items and shown == sorted(last_lead.values())
