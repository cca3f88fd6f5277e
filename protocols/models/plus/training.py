"""Training of `cryptorec-plus`: hide some of each user's ratings, and predict them from the rest.

With `b` the shrunk item means, and ratings in units of `normalised.unit`, the learned model is

    p      = (r - mean(r) - b) / sqrt(n + 20) @ (U + tie Q)  +  4 phi / (n + 5) @ V
    offset = phi / (n + 5) @ (lean - b)
    r_i    = mean(r) + offset + b_i + bias_i + p . q_i

All of it is linear in the Client's three vectors, so `b` folds into `A` and stays private.

A first stage leaves some users out, and lasts until it stops predicting them better. They also fix
the size of the re-training step. A second stage, as long again, takes every user.

Item means are shrunk, and every item's weights bear the same penalty however few ratings it has,
which keeps barely rated items out of a top ten.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from data.errors import InputError
from data.ratings import Floats, Indices, Ratings
from data.split import split
from protocols.models.kind import Progress, Rehearsal
from protocols.models.linear import normalised
from protocols.models.linear.adam import Adam
from protocols.models.linear.gradients import interactions
from protocols.models.linear.model import Matrix
from protocols.models.plus import model as plus
from protocols.models.plus.model import PlusModel

VERSION = 2
"""Raise this whenever the same ratings and settings would give another model: caches go by it."""

_FEWEST_BATCHES = 10
"""Few users would otherwise get too few steps in an epoch."""
_INITIAL_SPREAD = 0.01
_USER_SHRINKAGE = 5
_LEAST_STEP, _LARGEST_STEP = 1e-3, 0.5


@dataclass(frozen=True)
class PlusSettings:
    """The defaults were chosen on validation users from the Server's share of ml1m, seed 0."""

    dim: int = plus.DIM
    """One of the features holds the user's offset, and the others are learned."""
    seed: int = 0
    max_epochs: int = 20
    """In each stage."""
    patience: int = 3
    batch_size: int = 400
    rate: float = 5e-3
    hidden: float = 0.35
    tie: float = 0.45
    """An item that `Q` describes well then needs few ratings to be a useful input."""
    penalty_u: float = 30.0
    penalty_v: float = 3.0
    penalty_q: float = 9.0
    """Penalties are the same for every item, so they shrink most those with few ratings."""
    shrinkage: float = 15.0
    """An item with this many ratings keeps half of its mean's offset."""


class _Theta(NamedTuple):
    U: Matrix
    V: Matrix
    Q: Matrix
    bias: Matrix
    lean: Matrix


class _Inputs(NamedTuple):
    """A batch of users, as the model sees them."""

    residuals: csr_array
    shares: csr_array
    means: Floats


def train(
    ratings: Ratings,
    settings: PlusSettings,
    progress: Progress | None = None,
    rehearsal: Rehearsal | None = None,
) -> PlusModel:
    """Fit a model to the Server's ratings. The same input gives the same model."""
    if len(ratings) == 0 or not np.isfinite(ratings.values).all():
        raise InputError("Training needs at least one rating, and every one a finite number.")
    ratings = ratings.of_users(np.flatnonzero(ratings.counts))
    report = progress or (lambda epoch, most, rmse: None)
    validation = split(ratings, settings.seed)

    fit, history = _Fit(validation.server, settings), list[float]()
    best = None
    for epoch in range(settings.max_epochs):
        fit.epoch(settings.rate, weight=0.5)
        history.append(fit.rmse(validation.fed, validation.held_out))
        report(epoch + 1, 2 * settings.max_epochs, history[-1])
        if rehearsal and history[-1] == min(history):
            best = fit.model(eta=0.0)
        if epoch - int(np.argmin(history)) >= settings.patience:
            break
    if rehearsal and best:
        rehearsal(best, validation)
    eta = fit.best_step(validation.fed, validation.held_out)

    fit.take(ratings)
    epochs = 1 + int(np.argmin(history))
    for epoch in range(epochs):
        fit.epoch(settings.rate * (1 - epoch / epochs), weight=2 / (epoch + 2))
        report(len(history) + epoch + 1, len(history) + epochs, min(history))
    return fit.model(eta)


class _Fit:
    """The parameters as they are being learned."""

    def __init__(self, ratings: Ratings, settings: PlusSettings) -> None:
        self._settings, self._rng = settings, np.random.default_rng(settings.seed)
        m, self._unit = len(ratings.catalogue), normalised.unit(ratings.catalogue.scale)
        self.take(ratings)
        U, V, Q = np.zeros((3, m, settings.dim - 1), np.float32)
        # No gradient ever reaches an item that nobody rated, so its noise would stay.
        Q[self._rated] = self._rng.normal(0, _INITIAL_SPREAD, Q[self._rated].shape)
        self._theta = _Theta(U, V, Q, *np.zeros((2, m), np.float32))
        self._average = _Theta(*(weights.copy() for weights in self._theta))
        self._optimisers = [Adam(weights, settings.rate) for weights in self._theta]

    def take(self, ratings: Ratings) -> None:
        """Learn from these ratings from now on."""
        users, items, m = ratings.users, ratings.items, len(ratings.catalogue)
        counts = np.bincount(items, minlength=m)
        r, b_u = (ratings.values - ratings.values.mean()) / self._unit, np.zeros(users[-1] + 1)
        # In turns, so that an item does not get the credit for generous raters.
        for _ in range(3):
            b = np.bincount(items, r - b_u[users], m) / (counts + self._settings.shrinkage)
            b_u = np.bincount(users, r - b[items]) / (ratings.counts + _USER_SHRINKAGE)
        self._ratings, self._rated = ratings, np.flatnonzero(counts)
        self._b = (b - b[items].mean()).astype(np.float32)

    def epoch(self, rate: float, weight: float) -> None:
        """One step for each batch of users. The result enters the average with this `weight`."""
        order = self._rng.permutation(len(self._ratings.user_ids))
        count = max(_FEWEST_BATCHES, math.ceil(len(order) / self._settings.batch_size))
        for optimiser in self._optimisers:
            optimiser.rate = rate
        for users in np.array_split(order, min(count, len(order))):
            self._step(users)
        for average, weights in zip(self._average, self._theta, strict=True):
            average += weight * (weights - average)

    def _step(self, users: Indices) -> None:
        s, theta, batch = self._settings, self._theta, self._ratings.of_users(users)
        hide = self._rng.random(len(batch)) < s.hidden
        fed = batch.where(~hide)
        hidden = batch.where(hide & (fed.counts > 0)[batch.users])
        x = self._inputs(fed)
        P = self._features(theta, x)
        E = _sparse(hidden, self._errors(theta, x, P, hidden))
        G = E @ theta.Q
        to_U = x.residuals.T @ G
        to_lean = x.shares.T @ E.sum(axis=1) / normalised.MEAN_GAIN
        delta = _Theta(to_U, x.shares.T @ G, E.T @ P + s.tie * to_U, E.sum(axis=0), to_lean)
        penalties = (s.penalty_u, s.penalty_v, s.penalty_q, s.shrinkage, 1.0)
        part = len(users) / len(self._ratings.user_ids)
        for optimiser, weights, gradient, penalty in zip(
            self._optimisers, theta, delta, penalties, strict=True
        ):
            gradient += part * penalty * weights
            if gradient.size:
                optimiser.step(self._rated, gradient[self._rated])

    def _inputs(self, fed: Ratings) -> _Inputs:
        users, (root, share) = fed.users, normalised.normalisers(fed.counts)
        means = np.bincount(users, fed.values, len(fed.user_ids)) / fed.counts.clip(1)
        residuals = (fed.values - means[users]) / self._unit - self._b[fed.items]
        return _Inputs(_sparse(fed, residuals * root[users]), _sparse(fed, share[users]), means)

    def _features(self, theta: _Theta, x: _Inputs) -> Matrix:
        P: Matrix = x.residuals @ (theta.U + self._settings.tie * theta.Q) + x.shares @ theta.V
        return P

    def _errors(self, theta: _Theta, x: _Inputs, P: Matrix, wanted: Ratings) -> Floats:
        users, items = wanted.users, wanted.items
        offsets = x.shares @ (theta.lean - self._b) / normalised.MEAN_GAIN
        biases = offsets[users] + (self._b + theta.bias)[items]
        gaps = (x.means[users] - wanted.values) / self._unit
        errors: Floats = gaps + biases + interactions(P, theta.Q, users, items)
        return errors

    def rmse(self, fed: Ratings, held_out: Ratings) -> float:
        """For users outside this fit."""
        total, everyone = 0.0, np.arange(len(fed.user_ids))
        for users in np.array_split(everyone, math.ceil(len(everyone) / self._settings.batch_size)):
            x, theta = self._inputs(fed.of_users(users)), self._average
            e = self._errors(theta, x, self._features(theta, x), held_out.of_users(users))
            total += float(e @ e)
        return self._unit * math.sqrt(total / len(held_out))

    def best_step(self, fed: Ratings, held_out: Ratings) -> float:
        """Predictions are linear in `eta`, so least squares finds the best."""
        model, along, length = self.model(eta=1.0), 0.0, 0.0
        for user in np.flatnonzero(held_out.counts).tolist():
            row, wanted = fed.row(user), held_out.row(user)
            before = plus.predict(model, row, wanted.items)
            change = plus.predict(model, row, wanted.items, step=True) - before
            along += float(change @ (wanted.values - before))
            length += float(change @ change)
        return min(max(along / length if length else 0, _LEAST_STEP), _LARGEST_STEP)

    def model(self, eta: float) -> PlusModel:
        (U, V, Q, bias, lean), b, dim = self._average, self._b, self._settings.dim
        A = np.zeros((normalised.VECTORS, len(b), dim), np.float32)
        A[0, :, 1:] = U + self._settings.tie * Q
        A[1] = -b[:, None] * A[0]
        A[2, :, 0], A[2, :, 1:] = lean - b, V
        Q = np.hstack([np.full((len(b), 1), 1 / normalised.MEAN_GAIN, np.float32), Q])
        item_bias = self._unit * (b + bias).astype(np.float64)
        return PlusModel(self._ratings.catalogue, A.reshape(-1, dim), Q, item_bias, eta)


def _sparse(ratings: Ratings, values: Floats) -> csr_array:
    """These values in the places of the ratings."""
    shape = (len(ratings.user_ids), len(ratings.catalogue))
    return csr_array((values.astype(np.float32), ratings.items, ratings.starts), shape=shape)
