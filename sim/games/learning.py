"""The learned distinguisher: a forest over the features of all the others."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from data.ratings import Floats
from sim.evidence.messages import LEARNED
from sim.games.results import Observation, Score

WARM_UP = 4
"""Trials that it learns from before it is scored."""
_GROWTH = 1.5
_TREES = 41
_LUCK = 1e-5
"""The chance that it takes any feature for telling when none is."""


def score(observations: Sequence[Observation]) -> Score:
    """Each batch is guessed by a forest fitted to both worlds of earlier trials alone.

    A guess is then independent of its own coin unless the features leak it, and so the score is
    exactly binomial, as it would not be under cross-validation.
    """
    features = np.array([[seen.features(0), seen.features(1)] for seen in observations])
    answers: list[tuple[bool, bool]] = []
    start = WARM_UP
    while start < len(features):
        end = math.ceil(start * _GROWTH)
        answers += map(tuple, _first_world(features[:start], features[start:end]).tolist())
        start = end
    return Score.of(LEARNED, [seen.coin for seen in observations[WARM_UP:]], answers)


def _first_world(earlier: Floats, batch: Floats) -> NDArray[np.bool_]:
    """Both are shaped (trials, worlds, features). With nothing to go on, it gives one answer."""
    count, _, width = earlier.shape
    gaps = earlier[:, 0] - earlier[:, 1]
    errors = gaps.std(axis=0, ddof=1) / math.sqrt(count)
    by_size = 2 * stdtr(count - 1, -np.abs(gaps.mean(axis=0)) / np.maximum(errors, 1e-30))
    # A count may differ by the same amount a few times in a row by luck, unless it never varies.
    steady = np.ptp(earlier, axis=0).min(axis=0) == 0
    telling = (by_size < _LUCK / width) & (steady | (count >= 4 * WARM_UP))
    if not telling.any():
        return np.zeros(batch.shape[:2], np.bool_)

    from sklearn.ensemble import ExtraTreesClassifier

    def rows(trials: Floats) -> Floats:
        return trials.reshape(-1, width)[:, telling].clip(-1e30, 1e30)

    forest = ExtraTreesClassifier(_TREES, max_features=None).fit(
        rows(earlier), [True, False] * count
    )
    return np.asarray(forest.predict(rows(batch))).reshape(-1, 2)
