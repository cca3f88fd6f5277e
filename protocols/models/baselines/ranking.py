"""Plaintext peers of `ease`: itself without the rank cut, and `implicit`'s ALS."""

import warnings
from itertools import product
from statistics import fmean
from typing import Any

from scipy.sparse import csr_matrix

from data.ratings import Floats, Indices, Ratings
from data.split import split
from protocols.models.baselines.interface import Fitted
from protocols.models.baselines.training_set import check
from protocols.models.ease import training as ease
from protocols.models.kind import Progress
from protocols.models.metrics import Scores, measure, sampled

_WHOLE = 2500
"""The rank to ask for: the solution is then exact for up to 5,000 users or items."""
_FACTORS, _SWEEPS = 64, 12
_CONFIDENCES, _PENALTIES = (1.0, 4.0), (5.0, 20.0, 80.0)
_MOST_CLIENTS = 2000


def ease_full(server: Ratings, fed: Ratings, seed: int, progress: Progress | None = None) -> Fitted:
    check(server, fed, seed)
    trials = list(ease.trials(server, _WHOLE, seed))
    setting = ease.search(lambda s: fmean(t.ndcg(*t.problem.full_rank(s)) for t in trials), server)
    trials.clear()
    A, Q = ease.Problem(server, _WHOLE, seed).full_rank(setting)
    return Fitted(lambda users: (ease.inputs(fed.of_users(users)) @ A @ Q.T).astype(float), 1)


def implicit_als(
    server: Ratings, fed: Ratings, seed: int, progress: Progress | None = None
) -> Fitted:
    """Each Client's factors are the library's own exact fold-in."""
    check(server, fed, seed)
    inner = sampled(split(server, seed), _MOST_CLIENTS)

    def ndcg(setting: tuple[float, float]) -> float:
        scores = _als(inner.server, inner.fed, *setting, seed)
        return measure(scores, inner, predicts_ratings=False).ndcg or 0.0

    return Fitted(
        _als(server, fed, *max(product(_CONFIDENCES, _PENALTIES), key=ndcg), seed), _SWEEPS
    )


def _als(server: Ratings, fed: Ratings, confidence: float, penalty: float, seed: int) -> Scores:
    from implicit.cpu.als import AlternatingLeastSquares

    def weighted(ratings: Ratings) -> Any:
        return csr_matrix(ease.inputs(ratings) * confidence)

    with warnings.catch_warnings(action="ignore"):  # Its advice on BLAS threads.
        als = AlternatingLeastSquares(
            _FACTORS, penalty, iterations=_SWEEPS, num_threads=1, random_state=seed
        )
    als.fit(weighted(server), show_progress=False)

    def scores(users: Indices) -> Floats:
        folded = als.recalculate_user(users, weighted(fed.of_users(users)))
        block: Floats = (folded @ als.item_factors.T).astype(float)
        return block

    return scores
