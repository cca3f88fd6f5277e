"""The learned distinguisher: a forest over the features of all the others."""

import math
from collections.abc import Sequence

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier

from sim.controls.variants import LEARNED
from sim.games.results import Score
from sim.games.trial import Observation

WARM_UP = 4
"""Trials that show it both worlds, so that it never lacks an example of either."""
_GROWTH = 1.5
_TREES = 41


def score(observations: Sequence[Observation]) -> Score:
    """Each batch is guessed by a forest fitted to earlier trials alone.

    A guess is then independent of its own coin unless the features leak it, and so the score is
    exactly binomial, as it would not be under cross-validation.
    """
    features = np.array([seen.features for seen in observations])
    coins = np.array([seen.coin for seen in observations])
    warm_up = [seen for seen in observations if seen.other_world is not None]
    if not warm_up:
        return Score(LEARNED, 0, 0)
    start, correct = len(warm_up), 0
    while start < len(coins):
        end = math.ceil(start * _GROWTH)
        # Every split may use any feature, since a leak may show in just one of them.
        forest = ExtraTreesClassifier(_TREES, max_features=None).fit(
            [*features[:start], *(seen.other_world for seen in warm_up)],
            [*coins[:start], *(1 - seen.coin for seen in warm_up)],
        )
        correct += int(np.sum(forest.predict(features[start:end]) == coins[start:end]))
        start = end
    return Score(LEARNED, correct, len(coins) - len(warm_up))
