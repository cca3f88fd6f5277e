"""Training of `cryptorec-plus`: hide some of each user's ratings, and predict them from the rest."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from data.ratings import Indices, Ratings
from protocols.models import plus
from protocols.models.adam import Adam
from protocols.models.gradients import interactions
from protocols.models.plus import PlusModel
from protocols.models.training import Progress

VERSION = 0
"""Raise this whenever the same ratings and settings would give another model: caches go by it."""


@dataclass(frozen=True)
class PlusSettings:
    dim: int = plus.DIM
    seed: int = 0
    epochs: int = 30
    batch_size: int = 400
    rate: float = 6e-3
    hidden: float = 0.35
    penalty_u: float = 10.0
    penalty_v: float = 10.0
    penalty_q: float = 10.0
    tie: float = 0.0
    shrinkage: float = 10.0
    root: float = 0.0
    share: float = 1.0


def train(ratings: Ratings, settings: PlusSettings, progress: Progress | None = None) -> PlusModel:
    """Fit a model to the Server's ratings. The same input gives the same model."""
    fit = _Fit(ratings.of_users(np.flatnonzero(ratings.counts)), settings)
    for epoch in range(settings.epochs):
        fit.epoch(epoch)
    return fit.model()


class _Fit:
    def __init__(self, ratings: Ratings, settings: PlusSettings) -> None:
        self._ratings, self._settings = ratings, settings
        self._rng = np.random.default_rng(settings.seed)
        m, self._unit = len(ratings.catalogue), plus.unit(ratings.catalogue.scale)
        users, items = ratings.users, ratings.items
        self._counts = np.bincount(items, minlength=m)
        r = (ratings.values - ratings.values.mean()) / self._unit
        b_u = np.zeros(len(ratings.user_ids))
        for _ in range(3):
            b = np.bincount(items, r - b_u[users], m) / (self._counts + settings.shrinkage)
            b_u = np.bincount(users, r - b[items], len(b_u)) / (ratings.counts + 5)
        self._b = b - b[items].mean()
        U, V, Q = 0.01 * self._rng.standard_normal((3, m, settings.dim - 1), np.float32)
        self._theta = [U, V, Q, np.zeros(m, np.float32), np.zeros(m, np.float32)]
        for weights in self._theta:
            weights[self._counts == 0] = 0
        self._average = [weights.copy() for weights in self._theta]
        self._optimisers = [Adam(weights, settings.rate) for weights in self._theta]
        self._averaged = 0

    def epoch(self, number: int) -> None:
        s, order = self._settings, self._rng.permutation(len(self._ratings.user_ids))
        for optimiser in self._optimisers:
            optimiser._rate = s.rate * min(1, 1.5 * (1 - number / s.epochs) + 0.1)
        for users in np.array_split(order, math.ceil(len(order) / s.batch_size)):
            self._step(users)
        if number >= s.epochs // 2:
            self._averaged += 1
            for average, weights in zip(self._average, self._theta, strict=True):
                average += (weights - average) / self._averaged

    def _step(self, users: Indices) -> None:
        s, batch = self._settings, self._ratings.of_users(users)
        U, V, Q, bias, lean = self._theta
        hide = self._rng.random(len(batch)) < s.hidden
        fed, hidden = batch.where(~hide), batch.where(hide)
        n, u, h = fed.counts, fed.users, hidden.users
        means = np.bincount(u, fed.values, len(users)) / n.clip(1)
        root, share = plus.normalisers(n)

        def matrix(of: Ratings, values: np.ndarray) -> csr_array:
            return csr_array((values.astype(np.float32), of.items, of.starts), (len(n), len(Q)))

        X = matrix(fed, ((fed.values - means[u]) / self._unit - self._b[fed.items]) * root[u])
        F, S = matrix(fed, (s.root * root + s.share * share)[u]), matrix(fed, share[u])
        P = X @ (U + s.tie * Q) + F @ V
        offset = S @ (lean - self._b).astype(np.float32) / plus.MEAN_GAIN
        e = (means[h] - hidden.values) / self._unit + offset[h] + (self._b + bias)[hidden.items]
        e = (e + interactions(P, Q, h, hidden.items)) * (n[h] > 0)
        E = matrix(hidden, e)
        G = E @ Q
        to_U = X.T @ G
        delta = [to_U, F.T @ G, E.T @ P + s.tie * to_U, E.sum(axis=0), S.T @ E.sum(axis=1) / 4]
        part, rows = len(users) / len(self._ratings.user_ids), np.flatnonzero(self._counts)
        penalties = (s.penalty_u, s.penalty_v, s.penalty_q, s.shrinkage, 1.0)
        for o, w, g, penalty in zip(self._optimisers, self._theta, delta, penalties, strict=True):
            g += part * penalty * w
            o.step(rows, g[rows])

    def model(self) -> PlusModel:
        s, (U, V, Q, bias, lean) = self._settings, self._average
        m, U = len(Q), U + s.tie * Q
        A = np.zeros((plus.VECTORS, m, s.dim), np.float32)
        A[0, :, 1:], A[1, :, 1:] = U, s.root * V - self._b[:, None] * U
        A[2, :, 1:], A[2, :, 0] = s.share * V, lean - self._b
        Q = np.hstack([np.full((m, 1), 1 / plus.MEAN_GAIN, np.float32), Q])
        item_bias = self._unit * (self._b + bias)
        return PlusModel(self._ratings.catalogue, A.reshape(-1, s.dim), Q, item_bias, 0.01)
