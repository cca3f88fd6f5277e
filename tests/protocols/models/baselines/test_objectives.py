"""Each optimiser against finite differences of its objective, written out plainly."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from data.datasets import stand_in
from protocols.models.baselines import factorisation
from protocols.models.baselines.autoencoder import Network, gradients
from protocols.models.baselines.training_set import transposed


def slopes(objective, weights, h=1e-5):
    result = np.empty_like(weights)
    for at in np.ndindex(weights.shape):
        weights[at] += h
        above = objective()
        weights[at] -= 2 * h
        result[at] = (above - objective()) / (2 * h)
        weights[at] += h
    return result


@pytest.mark.parametrize("stored", [8, 200], ids=["sparse", "dense"])
def test_autorec_gradients(stored):
    rng, (n, m, d), lam = np.random.default_rng(0), (12, 40, 3), 0.3
    rows, columns = np.divmod(np.sort(rng.choice(n * m, stored, replace=False)), m)
    values, targets = rng.normal(size=(2, stored))
    values[0] = targets[1] = 0
    X = csr_array((values, (rows, columns)), shape=(n, m))
    V, W, b_1, b_2 = network = Network(*(rng.normal(size=s) for s in ((m, d), (m, d), d, m)))

    def objective():
        outputs = (1 / (1 + np.exp(-X.toarray() @ V - b_1)) - 0.5) @ W.T + b_2
        errors = outputs[rows, columns] - targets
        return (errors @ errors + lam * ((V**2).sum() + (W**2).sum())) / 2

    for gradient, weights in zip(gradients(network, X, targets, lam), network, strict=True):
        assert gradient == pytest.approx(slopes(objective, weights), abs=1e-6)


def test_alternating_least_squares_ends_where_the_gradient_is_zero():
    ratings = stand_in("tiny").ratings
    sides = ratings, transposed(ratings)
    penalties = [(np.full(len(side.counts), 3.0), 0.5 * np.sqrt(side.counts)) for side in sides]
    factors = factorisation.initial(ratings, 2, 0)
    for _ in range(300):
        factors = factorisation.sweep(factors, *sides, *penalties)
    P, Q = factors.P.astype(float), factors.Q.astype(float)

    def objective():
        outputs = factors.mu + P[:, :1] + Q[:, 0] + P[:, 1:] @ Q[:, 1:].T
        errors = outputs[ratings.users, ratings.items] - ratings.values
        return errors @ errors + sum(
            on_bias @ side[:, 0] ** 2 + on_factors @ (side[:, 1:] ** 2).sum(axis=1)
            for side, (on_bias, on_factors) in zip((P, Q), penalties, strict=True)
        )

    assert np.abs(Q[:, 1:]).max() > 0.3
    for weights in P, Q:
        assert slopes(objective, weights) == pytest.approx(0, abs=0.01)
