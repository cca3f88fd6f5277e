"""`retrain`: the plaintext procedure, its integers, and both under real 128-bit keys."""

from itertools import islice

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data.errors import InputError
from data.ratings import STARS, Ratings, Scale
from parties.process import control
from protocols import registry
from protocols.descriptor import NO_BOUND, Bounds, Declaration
from protocols.errors import InvalidMessage
from protocols.he.bfv.backends import VECTOR
from protocols.he.bfv.memory import server_ram
from protocols.models.cryptorec import curves as retraining_steps
from protocols.models.cryptorec import steps as stable_steps
from protocols.models.cryptorec.model import Model
from protocols.retrain import Retrain
from protocols.workers import InlineWorkers
from tests.protocols.bfv.plain_slots import on_plain_slots
from tests.protocols.bfv.transcripts import assert_exact_and_quiet
from tests.samples import HALF_STARS, catalogue, full_row, random_model, random_row

SCALES = [STARS, HALF_STARS, Scale(-10, 10, 0.25)]


@pytest.mark.parametrize("steps", [1, 2, 4])
def test_the_closed_form_is_gradient_descent_on_a_and_the_biases(steps):
    model, row, eta = random_model(30, 6, spread=0.1), random_row(30, 12), 0.004
    (r, phi), A, user, items = row.dense(30), model.A, row.values.mean(), model.item_bias
    for _ in range(steps):
        e = (user + items + r @ A @ model.Q.T - r) * phi
        A, user, items = A - eta * np.outer(r, e @ model.Q), user - eta * e.sum(), items - eta * e
    expected = user + items + r @ A @ model.Q.T
    assert np.allclose(stable_steps.retrain(model, row, eta, steps), expected, atol=1e-12)


@pytest.mark.parametrize("scale", SCALES)
def test_the_ideal_function_rounds_what_the_accuracy_study_scores(scale):
    model, row = random_model(40, 6, scale=scale, spread=0.05), random_row(40, 15, scale=scale)
    protocol = Retrain(4)
    declared = protocol.declare(model)
    her = Ratings(model.catalogue, ("her",), np.array([0, 15]), row.items, row.values)
    path = [
        r.scores()[0]
        for r in islice(retraining_steps.stable(stable_steps.served(model), declared, her), 4)
    ]
    rounded = protocol.predictions(declared, protocol.ideal(model, declared, row))
    assert np.allclose(protocol.reference(model, row), path[3])
    assert np.abs(rounded - path[3]).mean() < 0.01 < np.abs(path[2] - path[3]).mean()


@settings(max_examples=40)
@given(st.integers(1, 60), st.sampled_from(SCALES), st.floats(-0.9, 0.9), st.integers(1, 4))
def test_no_output_passes_its_bound_when_everything_lines_up(m, scale, weight, steps):
    flat, protocol = np.full((m, 3), weight), Retrain(steps)
    model = Model(catalogue(m, scale), flat, flat, np.full(m, 1.9))
    declared = protocol.declare(model)
    for row in (full_row(m, scale.low), full_row(m, scale.high), random_row(m, 1, scale=scale)):
        assert (
            max(map(abs, protocol.ideal(model, declared, row))) <= protocol.circuit(declared).bound
        )


@settings(max_examples=40)
@given(st.integers(1, 700), st.integers(1, 64), st.integers(1, 4), st.integers(0, 99))
def test_the_circuit_equals_the_ideal_function_at_every_shape(m, d, steps, seed):
    protocol, model = Retrain(steps), random_model(m, d, seed, HALF_STARS)
    row = random_row(m, 1 + seed * m // 100, seed, HALF_STARS)
    layout, blocks, ideal = on_plain_slots(protocol, model, row, 512)
    assert np.array_equal(layout.read(blocks), ideal)


@pytest.mark.slow
def test_two_steps_with_every_item_at_the_top_of_the_scale():
    flat = np.full((7, 2), 0.249)
    model = Model(catalogue(7), flat, flat, np.full(7, 1.99))
    assert_exact_and_quiet(Retrain(2), model, full_row(7, 5))


@pytest.mark.slow
def test_four_steps_on_the_largest_ring():
    run = assert_exact_and_quiet(Retrain(4), random_model(3, 2, spread=0.2), random_row(3, 2))
    assert run.instance.parameters.degree == 32768


@pytest.mark.slow
def test_four_steps_at_the_papers_size_are_flooded_and_planned_within_their_ram():
    bounds = Bounds(NO_BOUND, 0, 2, -2, 1)
    declared = Declaration(catalogue(3952), 500, bounds, 2, 10, 2e-4, iterations=4)
    instance = Retrain().instance(Retrain().describe(declared))
    assert instance.distance_bits >= 40
    assert sum(server_ram(instance, VECTOR)) < 2.5e9


def test_the_client_refuses_a_descriptor_without_iterations():
    descriptor = Retrain(1).describe(Retrain(1).declare(random_model(3, 2)))
    declared = msgspec.structs.replace(descriptor.declared, iterations=msgspec.UNSET)
    with pytest.raises(InvalidMessage, match="not one for retrain"):
        Retrain().client(msgspec.structs.replace(descriptor, declared=declared), InlineWorkers())


def test_iterations_reach_the_server_and_are_checked():
    retrain, pretrained = registry.find("retrain"), registry.find("pretrained")
    chosen = registry.with_iterations([pretrained, retrain], 3)
    assert [control.load_protocol(control.pack_protocol(p)).iterations for p in chosen] == [None, 3]
    with pytest.raises(InputError, match="1 to 4 iterations, not 5"):
        registry.with_iterations([retrain], 5)
    with pytest.raises(InputError, match="pretrained takes no --iterations"):
        registry.with_iterations([pretrained], 2)


@pytest.mark.slow
def test_identical_columns_whose_noise_adds_up_in_step():
    """Every rotation leaves such a model's features, and their noise, as they are."""
    column = np.random.default_rng(0).integers(-2, 3, (64, 1)) / 1024
    weights = np.repeat(column, 256, axis=1)
    model = Model(catalogue(64), weights, weights, np.zeros(64))
    assert_exact_and_quiet(Retrain(2), model, full_row(64, 5))
