from dataclasses import replace

import numpy as np
import pytest

from data.errors import InputError
from protocols.he.bfv.parameters import most_modulus_bits
from protocols.printed import algorithm3
from protocols.printed import algorithm3_clear as in_floats
from protocols.printed.algorithm3 import Lane, Problem
from protocols.printed.algorithm3_bfv import Scalars, secure_sizes
from tests.samples import random_model, random_row

T = 65537


def problem(m, d, **settings):
    return Problem.of(random_model(m, d, spread=0.1, **settings), random_row(m, (m + 1) // 2))


@pytest.fixture(scope="module")
def size():
    return algorithm3.smallest_size(problem(2, 1), T)


def test_the_ideal_function_is_the_float_algorithm_without_biases():
    m, row = 30, random_row(30, 12)
    model = random_model(m, 6, spread=0.1, eta=0.01, lam=0.25)
    A, Q = (np.rint(weights * 1024) / 1024 for weights in (model.A, model.Q))
    model = replace(model, A=A, Q=Q, item_bias=np.full(m, -row.values.mean()))
    r, phi = row.dense(m)
    e = (r @ A @ Q.T - r) * phi
    # The reference also steps the biases, which the paper's listing leaves out.
    expected = in_floats.retrain(model, row) + model.eta * (e.sum() + e)
    made = Problem.of(model, row)
    assert [v / made.denominator for v in algorithm3.ideal(made)] == pytest.approx(expected, 1e-9)


@pytest.mark.slow
def test_lanes_join_to_the_ideal_function(size):
    made = problem(2, 2)
    moduli = algorithm3.plain_moduli(made, size, T)
    assert len(moduli) > 1
    assert algorithm3.predict(made, size, moduli) == algorithm3.ideal(made)


def test_no_smaller_ring_decrypts(size):
    sizes, made = list(secure_sizes()), problem(2, 1)
    smaller = sizes[: sizes.index(size)]
    assert any(each.degree == 4096 for each in smaller)
    assert all(algorithm3.predict(made, each, [T]) is None for each in smaller)


def test_a_search_that_finds_nothing_says_so(monkeypatch):
    monkeypatch.setattr(algorithm3, "secure_sizes", lambda: [next(secure_sizes())])
    with pytest.raises(InputError, match="No ring"):
        algorithm3.smallest_size(problem(1, 1), T)


def test_every_candidate_is_secure():
    for each in secure_sizes():
        assert sum(p.bit_length() for p in each.primes) <= most_modulus_bits(each.degree)


@pytest.mark.parametrize(("m", "d"), [(1, 1), (4, 1), (3, 2), (1, 4), (2, 5)])
def test_closed_forms_equal_the_counts(m, d):
    """Counts do not depend on whether the ring decrypts, so the cheapest will do."""
    made, he = problem(m, d), Scalars(next(secure_sizes()), T)
    assert np.all(made.A) and np.all(made.Q)
    r, phi = algorithm3.encrypt(he, made)
    outputs = algorithm3.evaluate(he, made, r, phi)
    assert he.tally.operations == algorithm3.operations(m, d)
    assert he.tally.most_live == algorithm3.live_ciphertexts(m, d)
    assert he.tally.live == len(outputs) == m


def test_zero_weights(size):
    made = replace(problem(2, 2), A=[[0, 7], [0, 0]], Q=[[0, -3], [0, 0]])
    assert algorithm3.run_lane(made, size, T).right(made) == 2


def test_a_wrong_residue_is_not_right():
    made = problem(2, 1)
    first, second = algorithm3.ideal(made)
    assert Lane(T, [first % T, (second + 1) % T], 1).right(made) == 1
