"""The attacker's score for each target: the likelihood ratio that his shadow models give.

Answers are first compared with those of the shadow models that lack the target (Carlini et al.,
2022). With so few shadows, the ratio is fitted across targets and not for each one.
"""

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from data.ratings import Floats, Indices, Ratings
from protocols.models.metrics import liked_from
from reports.records import ScoreUnit

Flags = NDArray[np.bool_]

_RARE = 10
"""An item with n ratings weighs `1 / (n + _RARE)`, since one user moves a rare item's most."""
_PENALTY = 0.07
"""For each example. It is heavy, since an outsider's shadow models are unlike the real one."""
_NOTHING = 1e-12


def fits(
    targets: Ratings,
    answers: Floats,
    shadow_answers: Floats,
    trained_on: Flags,
    popularity: Indices,
    scores: ScoreUnit,
) -> Floats:
    """How well each model's answers fit the targets' own rows, as models x targets x measures.

    The real model comes first. Shadows `2k` and `2k + 1` divide the targets between them, as
    `trained_on` says, and each is compared with the other pairs only.
    """
    lacking = (shadow_answers * ~trained_on[:, :, None]).reshape(-1, 2, *answers.shape).sum(axis=1)
    total, pairs = lacking.sum(axis=0), len(lacking)
    found = [_fit(targets, answers, total / pairs, popularity, scores)]
    for index, shadow in enumerate(shadow_answers):
        expected = (total - lacking[index // 2]) / (pairs - 1)
        found.append(_fit(targets, shadow, expected, popularity, scores))
    return np.array(found)


def _fit(
    targets: Ratings, answers: Floats, expected: Floats, popularity: Indices, scores: ScoreUnit
) -> Floats:
    """Correlations of an answer with the row, beyond what a model without the row explains."""
    root, rare, least = np.sqrt(popularity), 1 / (popularity + _RARE), liked_from(targets)
    # Five explanatory vectors, then the answer and the row. This is filled again for each user.
    vectors, grams = np.array([np.ones(len(root)), popularity, *[root] * 5]), []
    for user in range(len(answers)):
        row = targets.row(user)
        vectors[3:6] = expected[user], expected[user] * root, answers[user]
        rated = vectors[:, row.items]
        rated[6], vectors[6] = row.values, 0
        vectors[6, row.items] = row.values >= least
        grams.append([rated * rare[row.items] @ rated.T])
        if scores == "stars":
            grams[-1] += [rated @ rated.T]
        else:
            grams[-1] += [vectors @ vectors.T, vectors * rare @ vectors.T]
    return _partial(np.concatenate(grams)).reshape(len(answers), -1)


def _partial(gram: Floats) -> Floats:
    """From each Gram matrix, the partial correlation of its last two vectors given the others,
    under Fisher's transform."""
    size = np.sqrt(gram.diagonal(axis1=1, axis2=2)) + _NOTHING
    gram /= size[:, :, None] * size[:, None, :]
    explained = gram[:, -2:, :-2] @ np.linalg.pinv(gram[:, :-2, :-2], 1e-9) @ gram[:, :-2, -2:]
    left = gram[:, -2:, -2:] - explained
    spread = np.sqrt(left[:, 0, 0].clip(1e-8) * left[:, 1, 1].clip(1e-8))
    transformed: Floats = np.arctanh((left[:, 0, 1] / spread).clip(-0.99, 0.99))
    return transformed


def log_odds(measures: Floats, trained_on: Flags, counts: Indices) -> Floats:
    """`measures` come from `fits`. No label of the real model is used, nor any other target's
    answer from it. `counts` are the targets' numbers of ratings."""
    size = np.log(counts)[:, None]
    size = (size - size.mean()) / (size.std() or 1)
    real, *shadows = (np.hstack([each, each * size, size, size**2]) for each in measures)
    regression = LogisticRegression(alpha=_PENALTY * trained_on.size)
    fitted = make_pipeline(StandardScaler(), regression).fit(np.vstack(shadows), trained_on.ravel())
    odds: Floats = fitted.decision_function(real)
    return odds
