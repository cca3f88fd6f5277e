"""Training `ease`: try settings on the Server's own validation users, then solve on everyone.

EASE fits each item's column of targets to the other items' inputs, by ridge regression. Training
works in the eigenvectors of `X^T X`: all of them for a small dataset, and otherwise the leading
512, or 2d if that is more, found by subspace iteration on the sparse ratings. So no m x m matrix
exists for a large catalogue. The solution is then cut to rank d along the top singular vectors of
its training scores.

It chooses three settings by nDCG@10 on the Server's own validation users: up to 2,000 of one split,
or those of up to five splits if one has under 500.

- The penalty: Powers of two times the mean leading eigenvalue, climbing from 1.
- The target: What she likes (the top quarter of the scale), or all that she rates.
- d, unless `--dim` is given: 16, 32, 64, 128 and 256.

The weights are scaled by a power of two, so that a typical one spans 6 to 12 steps of the usual
fixed point.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from data.errors import InputError
from data.ratings import Catalogue, Floats, Ratings
from data.split import Split, split
from protocols.descriptor import SHORT_ITEMS
from protocols.models.ease.model import DIM, EaseModel
from protocols.models.ease.solution import Solver, Spectrum
from protocols.models.kind import Progress, Rehearsal
from protocols.models.linear.forms import interest
from protocols.models.linear.model import NO_STEP, WEIGHT_BITS, Matrix, bits_for
from protocols.models.linear.spectra import balanced
from protocols.models.metrics import liked_from, measure, sampled

VERSION = 1
"""Raise this whenever the same ratings and settings would give another model: caches go by it."""

_LEAST_RANK = 512
"""Eigenvectors to solve in. On ml1m's validation users, so many rank as well as all of them."""
_TYPICAL_STEPS = 6
_DIMS = (16, 32, 64, 128, DIM)
_LAMBDAS = tuple(2.0**power for power in range(-6, 5))
"""As multiples of the mean of the leading eigenvalues, so that they suit any dataset."""
_FIRST_LAMBDA = _LAMBDAS.index(1.0)
_FEWEST_CLIENTS, _MOST_CLIENTS, _MOST_SPLITS = 500, 2000, 5
"""One split of a small dataset has too few validation users to choose by."""


class Setting(NamedTuple):
    lam: float
    """One of `_LAMBDAS`."""
    liked_only: bool
    """Whether it predicts what she likes, or all that she rates."""


class Problem:
    """One set of ratings, to be solved under any `Setting`."""

    def __init__(self, ratings: Ratings, rank: int, seed: int) -> None:
        self._ratings = ratings
        self._X = inputs(ratings)
        if not self._X.data.any():
            raise InputError(
                "Every rating is at the bottom of the scale, so nothing can be ranked."
            )
        self.spectrum = Spectrum.of(self._X, rank, seed)
        self._unit = float(self.spectrum.s[:_LEAST_RANK].mean())
        self._solvers: dict[bool, Solver] = {}

    def full_rank(self, setting: Setting) -> tuple[Matrix, Matrix]:
        return self.spectrum.U, self._solver(setting).weights(setting.lam * self._unit)

    def cut(self, setting: Setting, dim: int) -> tuple[Matrix, Matrix]:
        """`A` and `Q`, with zeros for any features that these ratings cannot fill."""
        A, Q = self._solver(setting).factors(setting.lam * self._unit, dim)
        more = (0, 0), (0, dim - A.shape[1])
        return np.pad(A, more), np.pad(Q, more)

    def model(self, setting: Setting, dim: int) -> EaseModel:
        catalogue = self._ratings.catalogue
        return scaled(catalogue, *self.cut(setting, dim), np.zeros(len(catalogue)))

    def _solver(self, setting: Setting) -> Solver:
        if setting.liked_only not in self._solvers:
            ratings = self._ratings
            wanted = ratings.where(_liked(ratings)) if setting.liked_only else ratings
            Y = _sparse(wanted, np.ones(len(wanted)))
            self._solvers[setting.liked_only] = Solver(self.spectrum, self._X, Y)
        return self._solvers[setting.liked_only]


@dataclass(frozen=True, eq=False)
class Trial:
    """A problem without some of the users, and those users as Clients."""

    problem: Problem
    parts: Split

    @cached_property
    def _fed(self) -> csr_array:
        return inputs(self.parts.fed)

    def ndcg(self, A: Matrix, Q: Matrix) -> float:
        P = self._fed @ A
        return measure(lambda users: P[users] @ Q.T, self.parts, predicts_ratings=False).ndcg or 0.0


def train(
    ratings: Ratings,
    dim: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    rehearsal: Rehearsal | None = None,
) -> EaseModel:
    """Without a `dim`, it chooses that too. The same input gives the same model."""
    rank, dims = max(_LEAST_RANK, 2 * (dim or DIM)), (dim,) if dim else _DIMS
    setting, best_dim = _choose(ratings, rank, dims, seed, progress, rehearsal)
    return Problem(ratings, rank, seed).model(setting, best_dim)


def _choose(
    ratings: Ratings,
    rank: int,
    dims: Sequence[int],
    seed: int,
    progress: Progress | None,
    rehearsal: Rehearsal | None,
) -> tuple[Setting, int]:
    each, best_dims, best = list(trials(ratings, rank, seed)), dict[Setting, int](), 0.0

    def judge(setting: Setting) -> float:
        nonlocal best
        found = defaultdict(list)
        for trial in each:
            A, Q = trial.problem.cut(setting, max(dims))
            for dim in dims:
                found[dim].append(trial.ndcg(A[:, :dim], Q[:, :dim]))
        best_dims[setting] = max(dims, key=lambda dim: fmean(found[dim]))
        best = max(best, ndcg := fmean(found[best_dims[setting]]))
        if progress:
            progress(len(best_dims), len(_LAMBDAS) + 1, best)
        return ndcg

    setting = search(judge, ratings)
    if rehearsal:
        rehearsal(each[0].problem.model(setting, best_dims[setting]), each[0].parts)
    return setting, best_dims[setting]


def trials(ratings: Ratings, rank: int, seed: int) -> Iterator[Trial]:
    if len(ratings) == 0 or not np.isfinite(ratings.values).all():
        raise InputError("Training needs at least one rating, and every one a finite number.")
    # Each Client costs a score for every item, so a long catalogue has fewer.
    clients, fewer = 0, _MOST_CLIENTS * SHORT_ITEMS // len(ratings.catalogue)
    most = min(_MOST_CLIENTS, max(_FEWEST_CLIENTS, fewer))
    for more in range(_MOST_SPLITS):
        parts = sampled(split(ratings, seed + more), most)
        yield Trial(Problem(parts.server, rank, seed), parts)
        if (clients := clients + len(parts.fed.user_ids)) >= _FEWEST_CLIENTS:
            return


def search(judge: Callable[[Setting], float], ratings: Ratings) -> Setting:
    """Climb from the middle lambda while `judge` improves, and then try the other target."""
    liked = _liked(ratings)
    both, scores = bool(liked.any() and not liked.all()), dict[Setting, float]()

    def at(index: int) -> float:
        if (setting := Setting(_LAMBDAS[index], both)) not in scores:
            scores[setting] = judge(setting)
        return scores[setting]

    index = _FIRST_LAMBDA
    for step in -1, 1:
        while 0 <= index + step < len(_LAMBDAS) and at(index) < at(index + step):
            index += step
    if both:
        other = Setting(_LAMBDAS[index], False)
        scores[other] = judge(other)
    return max(scores, key=scores.__getitem__)


def scaled(catalogue: Catalogue, A: Matrix, Q: Matrix, item_bias: Floats) -> EaseModel:
    """Ranks have no unit. Scaling the weights keeps the declared fixed point the same for all."""
    A, Q = balanced(A, Q)
    factor = 2.0 ** (bits_for(A, Q, _TYPICAL_STEPS) - WEIGHT_BITS)
    return EaseModel(catalogue, A * factor, Q * factor, item_bias * factor**2, NO_STEP)


def inputs(ratings: Ratings) -> csr_array:
    return _sparse(ratings, interest(ratings.values, ratings.catalogue))


def _liked(ratings: Ratings) -> NDArray[np.bool_]:
    return ratings.values >= liked_from(ratings)


def _sparse(ratings: Ratings, values: Floats) -> csr_array:
    pattern = ratings.items.astype(np.int32), ratings.starts.astype(np.int32)
    shape = len(ratings.user_ids), len(ratings.catalogue)
    return csr_array((values.astype(np.float32), *pattern), shape=shape)
