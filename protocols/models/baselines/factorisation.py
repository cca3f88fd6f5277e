"""BiasedMF (Koren, Bell and Volinsky, 2009), by alternating least squares.

The prediction is `mu + b_u + b_i + p_u . q_i`. The objective is the squared error plus each
parameter's square times its penalty.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import sposv

from data.ratings import Floats, Indices, Ratings
from protocols.models.baselines import biases
from protocols.models.baselines.interface import Fitted
from protocols.models.baselines.training_set import appended, check, set_aside, spread, transposed
from protocols.models.kind import Progress
from protocols.models.linear.gradients import interactions
from protocols.models.linear.model import Matrix

_DIM = 48
_INITIAL_SPREAD = 0.1
_FIRST_SWEEPS, _TRIAL_SWEEPS, _LAST_SWEEPS = 6, 3, 2
_RATIO = 1.12
"""From one value of lambda to the next."""
_TRIALS = 10

Penalties = tuple[Floats, Floats]
"""For each user, or each item: the penalty on its bias, and that on its factors."""


@dataclass(frozen=True, eq=False)
class Factors:
    """Column 0 of `P` and of `Q` holds the biases."""

    mu: float
    P: Matrix
    Q: Matrix
    sweeps: int = 0

    def at(self, users: Indices, items: Indices) -> Floats:
        products = interactions(self.P[:, 1:], self.Q[:, 1:], users, items)
        predictions: Floats = self.mu + (self.P[users, 0] + self.Q[items, 0] + products)
        return predictions

    def block(self, users: Indices) -> Floats:
        P, Q = self.P[users], self.Q
        offsets = P[:, :1] + Q[:, 0] + P[:, 1:] @ Q[:, 1:].T
        predictions: Floats = self.mu + offsets.astype(np.float64)
        return predictions


def biased_mf(server: Ratings, fed: Ratings, seed: int, progress: Progress | None = None) -> Fitted:
    """Lambda moves from 1 while validation improves. The last sweeps use every rating."""
    check(server, fed, seed)
    ratings = appended(server, fed)
    validation = set_aside(ratings, len(server), seed)
    shrinkages, unit = biases.best_shrinkages(validation), spread(validation.kept)
    hidden, done = validation.hidden, 0
    most = _FIRST_SWEEPS + (1 + _TRIALS) * _TRIAL_SWEEPS + _LAST_SWEEPS

    def rmse(factors: Factors) -> float:
        return validation.rmse(factors.at(hidden.users, hidden.items))

    def advance(
        factors: Factors, sides: tuple[Ratings, Ratings], lam: float, sweeps: int, shown: float = 0
    ) -> Factors:
        nonlocal done
        on_users, on_items = (
            (np.full(len(side.counts), shrinkage), lam * unit * np.sqrt(side.counts))
            for side, shrinkage in zip(sides, shrinkages, strict=True)
        )
        for _ in range(sweeps):
            factors = sweep(factors, *sides, on_users, on_items)
            done += 1
            if progress:
                progress(done, most, shown or rmse(factors))
        return factors

    kept = validation.kept, transposed(validation.kept)
    first = advance(initial(validation.kept, _DIM, seed), kept, 1.0, _FIRST_SWEEPS)
    best, lam = _climb(first, lambda start, lam: advance(start, kept, lam, _TRIAL_SWEEPS), rmse)
    # These sweeps see the validation ratings, so the last honest figure is the one to show.
    final = advance(best, (ratings, transposed(ratings)), lam, _LAST_SWEEPS, rmse(best))
    return Fitted(lambda users: final.block(len(server.user_ids) + users), final.sweeps)


def _climb(
    best: Factors, refit: Callable[[Factors, float], Factors], rmse: Callable[[Factors], float]
) -> tuple[Factors, float]:
    """Take the better of a step up and a step down in lambda, and go on that way while it pays."""
    trial, ratio = min(
        ((refit(best, ratio), ratio) for ratio in (_RATIO, 1 / _RATIO)),
        key=lambda pair: rmse(pair[0]),
    )
    steps = 0
    while steps < _TRIALS and rmse(trial) < rmse(best):
        best, steps = trial, steps + 1
        if steps < _TRIALS:
            trial = refit(best, ratio ** (steps + 1))
    return best, ratio**steps


def initial(ratings: Ratings, dim: int, seed: int) -> Factors:
    Q = np.random.default_rng(seed).standard_normal((len(ratings.catalogue), 1 + dim), np.float32)
    Q *= _INITIAL_SPREAD * spread(ratings) ** 0.5
    Q[:, 0] = 0
    return Factors(
        float(ratings.values.mean()), np.zeros((len(ratings.user_ids), 1 + dim), np.float32), Q
    )


def sweep(
    factors: Factors, by_user: Ratings, by_item: Ratings, on_users: Penalties, on_items: Penalties
) -> Factors:
    """Minimise the objective exactly over the users' parameters, and then over the items'."""
    P = _solve(by_user, factors.mu, factors.Q, on_users)
    return Factors(factors.mu, P, _solve(by_item, factors.mu, P, on_items), factors.sweeps + 1)


def _solve(ratings: Ratings, mu: float, other: Matrix, penalties: Penalties) -> Matrix:
    """One ridge regression for each row. A row without ratings gets zeros."""
    design, width = other.copy(), other.shape[1]
    design[:, 0] = 1
    targets = (ratings.values - mu - other[ratings.items, 0]).astype(np.float32)
    ridges = np.repeat(np.stack(penalties, axis=1, dtype=np.float32), [1, width - 1], axis=1)
    solved, starts = np.zeros_like(ridges), ratings.starts.tolist()
    for row in np.flatnonzero(ratings.counts).tolist():
        span = slice(starts[row], starts[row + 1])
        X = design.take(ratings.items[span], axis=0)
        gram = X.T @ X
        gram.ravel()[:: width + 1] += ridges[row]
        # LAPACK directly: the checks of `scipy.linalg.solve` cost more than so small a system.
        solved[row] = sposv(gram.T, targets[span] @ X, lower=True, overwrite_a=True)[1]
    return solved
