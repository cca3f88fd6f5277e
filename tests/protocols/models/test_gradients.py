import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from protocols.models.linear.adam import Adam
from protocols.models.linear.gradients import Theta, gradients


@pytest.mark.parametrize(("n", "m", "count"), [(5, 7, 20), (90, 100, 150)], ids=["dense", "sparse"])
def test_gradients_equal_finite_differences(n, m, count):
    rng, lam, h = np.random.default_rng(0), 0.3, 1e-5
    users, items = np.divmod(np.sort(rng.choice(n * m, count, replace=False)), m)
    R = csr_array((rng.integers(-2, 3, count).astype(float), (users, items)), shape=(n, m))
    assert R.nnz == count and (R.data == 0).any()
    fixed_bias, dense = rng.normal(size=count), R.toarray()
    theta = Theta(*(rng.normal(0, 0.3, shape) for shape in [(m, 2), (m, 2), n, m]))

    def objective():
        learned = theta.b_u[:, None] + theta.b_i + dense @ theta.A @ theta.Q.T
        e = fixed_bias + (learned - dense)[users, items]
        return (e @ e + lam * sum((weights**2).sum() for weights in theta)) / 2

    for weights, gradient in zip(theta, gradients(theta, R, fixed_bias, lam), strict=True):
        expected = np.empty_like(weights)
        for at, value in np.ndenumerate(weights.copy()):
            weights[at] = value + h
            above = objective()
            weights[at] = value - h
            expected[at] = (above - objective()) / (2 * h)
            weights[at] = value
        assert_allclose(gradient, expected, atol=1e-7)


def test_adam_follows_the_published_rule_on_the_rows_given():
    rng, rows = np.random.default_rng(0), np.arange(0, 300, 2)
    weights = np.zeros((300, 500))
    adam, expected, first, second = Adam(weights, 0.01), 0, 0, 0
    for t in range(1, 4):
        g = rng.uniform(1, 2, (150, 500)) * rng.choice([-1, 1], (150, 500))
        adam.step(rows, g)
        first, second = 0.9 * first + 0.1 * g, 0.999 * second + 0.001 * g**2
        expected -= 0.01 * first / (1 - 0.9**t) / (np.sqrt(second / (1 - 0.999**t)) + 1e-8)
    assert_allclose(weights[rows], expected, atol=1e-7)
    assert not weights[1::2].any()
