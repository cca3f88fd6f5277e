import dataclasses

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data.errors import InputError
from data.ratings import Row, Scale
from protocols.descriptor import MAX_ITEMS, Declaration
from protocols.models.cryptorec import model as cryptorec
from protocols.models.cryptorec import one_step as retraining
from protocols.models.cryptorec.one_step_integers import Scales, retrain_once, retraining_bound
from protocols.models.linear import fixed_point
from protocols.models.linear.model import WEIGHT_BITS, denominator, rating_steps
from tests.samples import HALF_STARS, STARS, catalogue, full_row, random_model, random_row

SCALES = [STARS, HALF_STARS, Scale(1, 10), Scale(-10, 10, 0.25)]


def integers(model, row, bits=WEIGHT_BITS):
    declared = fixed_point.declare(model, bits)
    return declared, fixed_point.quantise(model, declared), fixed_point.quantise_row(row, declared)


@given(st.lists(st.integers(-(2**130), 2**130), min_size=1, max_size=30), st.integers(0, 99))
def test_products_are_exact_for_integers_of_any_size(vector, seed):
    matrix = np.random.default_rng(seed).integers(-(2**15), 2**15, (7, len(vector)), np.int16)
    assert fixed_point.times(matrix, vector) == list(matrix.astype(object) @ np.array(vector, "O"))


@pytest.mark.parametrize("scale", SCALES)
def test_both_integer_forms_approach_the_float_model(scale):
    model = random_model(60, 9, scale=scale, spread=0.04, eta=2e-3, lam=0.0)
    row = random_row(60, 25, scale=scale)
    declared, weights, ratings = integers(model, row, bits=16)
    predicted = np.array(fixed_point.predict(weights, ratings)) / denominator(declared)
    k = Scales.of(declared)
    retrained = np.array([value / k.output for value in retrain_once(weights, ratings, k)])
    assert np.abs(predicted - cryptorec.predict(model, row)).max() < 5e-4
    assert np.abs(retrained - retraining.retrain_once(model, row)).max() < 3e-3
    assert np.abs(retrained - predicted).max() > 0.03


@settings(max_examples=40)
@given(st.integers(1, 80), st.integers(1, 6), st.sampled_from(SCALES), st.floats(-0.9, 0.9))
def test_no_output_passes_its_bound_when_everything_lines_up(m, d, scale, weight):
    """Rank-one weights and a row at one end of the scale meet Cauchy-Schwarz with equality."""
    flat = np.full((m, d), weight)
    model = cryptorec.Model(catalogue(m, scale), flat, flat, np.full(m, 1.9), eta=0.01)
    for value in (scale.low, scale.high):
        declared, weights, ratings = integers(model, full_row(m, value))
        predicted = fixed_point.predict(weights, ratings)
        retrained = retrain_once(weights, ratings, Scales.of(declared))
        assert max(map(abs, predicted)) <= fixed_point.prediction_bound(declared)
        assert max(map(abs, retrained)) <= retraining_bound(declared)


def test_declared_bounds_are_the_next_powers_of_two():
    model = random_model(50, 8, spread=0.3)
    bounds = fixed_point.declare(model).bounds
    product = model.A @ model.Q.T
    for exponent, norm in [
        (bounds.a, np.linalg.norm(model.A, 2)),
        (bounds.q, np.linalg.norm(model.Q, 2)),
        (bounds.aq, np.linalg.norm(product, 2)),
        (bounds.column, np.linalg.norm(product, axis=0).max()),
        (bounds.bias, np.abs(model.item_bias).max()),
    ]:
        assert 2.0 ** (exponent - 1) < norm <= 2.0**exponent


def test_a_model_beyond_its_declaration_is_refused():
    model = random_model(50, 8, spread=0.3)
    declared = fixed_point.declare(model)
    with pytest.raises(InputError, match="exceeds its declared bound `a`"):
        fixed_point.quantise(dataclasses.replace(model, A=model.A * 2), declared)
    with pytest.raises(InputError, match="shape"):
        fixed_point.quantise(model, msgspec.structs.replace(declared, dim=9))


@pytest.mark.parametrize("weight", [np.nan, 40.0])
def test_a_diverged_model_is_refused(weight):
    model = random_model(5, 2)
    model.A[3, 1] = weight
    with pytest.raises(InputError, match="diverged"):
        fixed_point.declare(model)


def test_the_catalogue_limit_is_stated():
    with pytest.raises(InputError, match="1 to 2,097,152 items"):
        fixed_point.declare(random_model(MAX_ITEMS + 1, 1))


@pytest.mark.parametrize(
    ("items", "values", "cause"),
    [
        ([], [], "at least one"),
        ([0], [6], "outside the scale"),
        ([0], [np.nan], "outside the scale"),
        ([5], [3], "not in the catalogue"),
        ([1, 1], [3, 4], "twice"),
    ],
)
def test_an_invalid_row_is_refused(items, values, cause):
    declared = fixed_point.declare(random_model(5, 2))
    with pytest.raises(InputError, match=cause):
        fixed_point.quantise_row(Row(np.array(items, int), np.array(values, float)), declared)


@pytest.mark.parametrize(
    ("scale", "steps"),
    [
        (STARS, 2),
        (HALF_STARS, 2),
        (Scale(-10, 10, 0.01), 100),
        (Scale(0, 1, 0.001), 1000),
        (Scale(0, 1, 1e-6), 10_000),
        (Scale(0, 10_000), 2),
    ],
)
def test_ratings_keep_their_scales_step_or_a_fine_one(scale, steps):
    assert rating_steps(scale) == steps


def test_a_declaration_that_would_overflow_a_rating_is_refused():
    declared = fixed_point.declare(random_model(5, 2, scale=Scale(1, 1000)))
    fields = msgspec.structs.asdict(declared) | {"rating_steps": 2**16, "weight_bits": 20}
    with pytest.raises(ValueError, match="61 bits"):
        Declaration(**fields)
