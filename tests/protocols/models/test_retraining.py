import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from data.ratings import Ratings, Scale
from protocols.models.cryptorec.model import Peers, predict
from protocols.models.cryptorec.one_step import retrain_once, step_peers
from protocols.printed import algorithm3_clear as algorithm3
from tests.samples import HALF_STARS, STARS, full_row, random_model, random_row


def with_peers(model, rows, user_bias=None):
    ratings = Ratings(
        model.catalogue,
        tuple(map(str, range(len(rows)))),
        np.cumsum([0, *map(len, rows)]),
        np.concatenate([row.items for row in rows]),
        np.concatenate([row.values for row in rows]),
    )
    return replace(model, peers=Peers(ratings, np.array(user_bias or [0.0] * len(rows))))


def single(model):
    return replace(model, A=model.A.astype(np.float32), Q=model.Q.astype(np.float32))


@given(
    m=st.integers(1, 40),
    d=st.integers(1, 9),
    share=st.floats(0, 1),
    seed=st.integers(0, 2**32),
    scale=st.sampled_from([STARS, HALF_STARS, Scale(-10, 10)]),
    # The large pair makes the lambda terms visible.
    rates=st.sampled_from([(2e-4, 2e-5), (0.01, 3.0)]),
)
def test_closed_form_equals_algorithm_3(m, d, share, seed, scale, rates):
    model = random_model(m, d, seed, scale, spread=0.1, eta=rates[0], lam=rates[1])
    row = random_row(m, max(1, round(share * m)), seed, scale)
    assert_allclose(retrain_once(model, row), algorithm3.retrain(model, row), 1e-11, 1e-11)


@pytest.mark.parametrize("row", [full_row(33, 5), full_row(33, 0), random_row(33, 1)])
def test_closed_form_equals_algorithm_3_with_peers_and_single_precision(row):
    model = with_peers(single(random_model(33, 5)), [random_row(33, 9, s) for s in range(3)])
    assert_allclose(retrain_once(model, row), algorithm3.retrain(model, row), atol=1e-12)


def test_the_clients_step_is_a_peers_step_plus_her_own_bias():
    model, row = random_model(30, 4, spread=0.1, eta=0.01, lam=2.0), random_row(30, 12)
    own_bias = -model.eta * (predict(model, row)[row.items] - row.values).sum()
    expected = predict(step_peers(with_peers(model, [row])), row) + own_bias
    assert_allclose(retrain_once(model, row), expected, atol=1e-12)


def test_peers_gradients_are_summed_at_the_same_point():
    m, user_bias = 2100, [0.3, -0.2, 0.0]
    model = random_model(m, 3, eta=1e-3, lam=2.0)
    rows = [random_row(m, count, count) for count in (1, 700, m)]
    A, Q, item_bias = model.A.copy(), model.Q.copy(), model.item_bias.copy()
    for row, bias in zip(rows, user_bias, strict=True):
        r, phi = row.dense(m)
        e = (predict(model, row) + bias - r) * phi
        A -= model.eta * (np.outer(r, e @ model.Q) + model.lam * model.A)
        Q -= model.eta * phi[:, None] * (np.outer(e, r @ model.A) + model.lam * model.Q)
        item_bias -= model.eta * e

    stepped = step_peers(with_peers(model, rows, user_bias))
    assert_allclose(stepped.A, A, atol=1e-12)
    assert_allclose(stepped.Q, Q, atol=1e-12)
    assert_allclose(stepped.item_bias, item_bias, atol=1e-12)
    assert stepped.peers is None
    assert step_peers(stepped) is stepped
    assert_array_equal(model.A, random_model(m, 3).A)


def test_a_step_needs_little_more_memory_than_its_result():
    m = 20_000
    model = with_peers(single(random_model(m, 128)), [full_row(m, 3), random_row(m, 50)])
    tracemalloc.start()
    try:
        predictions = retrain_once(model, random_row(m, 50))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert predictions.dtype == np.float64
    assert peak < 1.5 * (model.A.nbytes + model.Q.nbytes)
