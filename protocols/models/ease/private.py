"""Training `ease` with user-level differential privacy.

The ratings are read by two sums alone, and each is released with noise. All else is computed from
those releases and the public catalogue. docs/design/training-users.md has the proof, and says how
the constants here were chosen.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from data.ratings import Catalogue, Floats, Indices, Ratings
from protocols.models.ease import training
from protocols.models.ease.model import DIM, EaseModel
from protocols.models.privacy import LENGTH, Mechanism, Release

SENSITIVITY = math.isqrt(2 * LENGTH**4) + 1
"""The most that one user moves either sum, in length."""

_SHARES = 0.05, 0.95
"""Of the budget, for the items' popularity and for their Gram matrix."""
_FEWEST_ITEMS, _MOST_ITEMS = 32, 2048
_POPULARITY_PER_RANK = 0.1
"""The item of rank k is modelled if its popularity is this times k, in the Gram matrix's sigmas."""
_WHOLE = 2**12
"""Rows are whole numbers up to about this size before they are clipped."""
_CELLS_AT_A_TIME = 2**22
"""A block has no more users than this, so its sums stay under 2^53 and are exact."""
_LEAST_EIGENVALUE, _LEAST_TRUST = 0.5, 0.15
_DIAGONAL, _PENALTY = 0.5, 0.5
"""Each is a share of the Gram matrix's mean diagonal."""
_BIAS = 0.05
"""The popularity that is added to every score, so that any Client's items have an order."""


@dataclass(frozen=True, eq=False)
class _Head:
    """The most popular items, which are the only ones that get features."""

    items: Indices
    weights: Floats
    """At most 1, and less for the more popular."""
    direction: Floats
    """The unit vector that all users' weighted rows have in common."""

    @classmethod
    def of(cls, popularity: Floats, sigma: float) -> _Head:
        order = np.argsort(-popularity, kind="stable")
        needed = _POPULARITY_PER_RANK * sigma * np.arange(1, len(order) + 1)
        count = np.count_nonzero(popularity[order] >= needed)
        items = order[: min(max(int(count), _FEWEST_ITEMS), _MOST_ITEMS)]
        root = np.sqrt(popularity[items])
        return cls(items, np.sqrt(root.min() / root), root / np.linalg.norm(root))


def train(ratings: Ratings, mechanism: Mechanism, dim: int | None = None) -> EaseModel:
    """The catalogue of `ratings` must be public. No two calls give the same model."""
    first, second = mechanism.releases(SENSITIVITY, _SHARES)
    X, sigma = training.inputs(ratings).sqrt(), second.sigma / (2 * LENGTH**2)
    popularity = _noisy_popularity(X, mechanism, first)
    head = _Head.of(popularity, sigma)
    gram = _noisy_gram(X[:, head.items], head, mechanism, second)
    return _model(ratings.catalogue, popularity, head, gram, sigma, dim)


def _noisy_popularity(X: csr_array, mechanism: Mechanism, release: Release) -> Floats:
    """The sum of the users' rows, each of length 1. No entry of the result is under 1."""
    total, factor = np.zeros(X.shape[1], np.int64), SENSITIVITY // LENGTH
    for rows in _blocks(X):
        total += mechanism.clip(np.rint(rows * _WHOLE)).sum(axis=0).astype(np.int64)
    popularity: Floats = (release.add_noise(total * factor) / (factor * LENGTH)).clip(1)
    return popularity


def _noisy_gram(X: csr_array, head: _Head, mechanism: Mechanism, release: Release) -> Floats:
    """The sum of `z z^T`, where `z` is a weighted row less its common part, at length 1."""
    size, common = len(head.items), np.rint(head.direction * _WHOLE)
    total = np.zeros((size, size), np.int64)
    for rows in _blocks(X):
        whole = np.rint(rows * head.weights * _WHOLE)
        Z = mechanism.clip(whole - np.rint(np.outer(whole @ common / (common @ common), common)))
        total += (Z.T @ Z).astype(np.int64)
    # An entry above the diagonal stands for two, and doubling it halves its noise.
    upper = np.triu_indices(size)
    times = np.where(upper[0] == upper[1], 1, 2)
    gram = np.empty((size, size))
    gram[upper] = gram.T[upper] = release.add_noise(total[upper] * times) / (times * LENGTH**2)
    return gram


def _blocks(X: csr_array) -> Iterator[Floats]:
    users = max(1, _CELLS_AT_A_TIME // X.shape[1])
    return (X[at : at + users].toarray().astype(np.float64) for at in range(0, X.shape[0], users))


def _model(
    catalogue: Catalogue,
    popularity: Floats,
    head: _Head,
    gram: Floats,
    sigma: float,
    dim: int | None,
) -> EaseModel:
    """The first feature is the common direction, and the others are eigenvectors of `gram`."""
    U, gains = _denoised(gram, sigma, (dim or DIM) - 1)
    U = np.column_stack([head.direction, U - np.outer(head.direction, head.direction @ U)])
    A, Q = np.zeros((2, len(catalogue), dim or U.shape[1]), np.float32)
    A[head.items, : U.shape[1]] = U * head.weights[:, None] * np.append(1, gains)
    Q[head.items, : U.shape[1]] = U / np.sqrt(head.weights)[:, None]
    # The first feature extends to the other items, as the same power of their popularity.
    last = head.items[-1]
    Q[:, 0] = Q[last, 0] * (popularity / popularity[last]) ** 0.625
    return training.scaled(catalogue, A, Q, _BIAS * A[last, 0] * Q[:, 0].astype(np.float64))


def _denoised(gram: Floats, sigma: float, most: int) -> tuple[Floats, Floats]:
    """The leading eigenvectors, and the gain of each in a ridge regression.

    Noise alone has eigenvalues up to `edge`. A true eigenvalue `t` above half of that shows as
    `t + edge^2 / 4t`, and its vector keeps `1 - (edge / 2t)^2` of its direction (Benaych-Georges
    and Nadakuditi, 2011).
    """
    edge, diagonal = 2 * sigma * math.sqrt(len(gram)), max(0.0, float(gram.diagonal().mean()))
    values, vectors = scipy.linalg.eigh(gram, driver="evd")
    values -= _DIAGONAL * diagonal
    kept = np.flatnonzero(values > _LEAST_EIGENVALUE * edge)[::-1][:most]
    true = (values[kept] + np.sqrt((values[kept] ** 2 - edge**2).clip(0))) / 2
    trust = (1 - (edge / (2 * true)) ** 2).clip(_LEAST_TRUST)
    return vectors[:, kept], trust * true / (true + _PENALTY * diagonal)
