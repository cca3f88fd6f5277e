"""From the scores of members and non-members to AUC, true positives and a bound on epsilon."""

import math

import numpy as np
from scipy import optimize, stats

from data.ratings import Floats
from reports.security.membership import BOUND_CONFIDENCE, CONFIDENCE, FALSE_POSITIVES, Exposure

_ACCUSED_SHARES = 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5
"""The thresholds that `epsilon_lower` tries, as shares of all targets. They ignore the labels."""


def exposure(members: Floats, non_members: Floats, all_non_members: Floats) -> Exposure:
    """`all_non_members` set the threshold for the true positives."""
    ranks = stats.rankdata(np.concatenate([members, non_members]))[: len(members)]
    auc = float(ranks.mean() - (len(members) + 1) / 2) / len(non_members)
    tpr, tpr_interval = _true_positives(members, all_non_members) or (None, None)
    return Exposure(
        members=len(members),
        non_members=len(non_members),
        auc=auc,
        auc_interval=_auc_interval(auc, len(members), len(non_members)),
        tpr=tpr,
        tpr_interval=tpr_interval,
    )


def _auc_interval(auc: float, m: int, n: int) -> tuple[float, float]:
    """Newcombe's (2006) score interval, which keeps a width at an AUC of 1 and for ten users."""
    z = stats.norm.ppf((1 + CONFIDENCE) / 2)

    def excess(true: float) -> float:
        spread = 1 + ((m + n) / 2 - 1) * ((1 - true) / (2 - true) + true / (1 + true))
        return float((true - auc) ** 2 - z * z * true * (1 - true) * spread / (m * n))

    inside = min(max(auc, 1e-9), 1 - 1e-9)
    low, high = (end if auc == end else optimize.brentq(excess, end, inside) for end in (0.0, 1.0))
    return low, high


def _true_positives(
    members: Floats, non_members: Floats
) -> tuple[float, tuple[float, float]] | None:
    """The interval allows for the threshold's own error too, by the non-members' order."""
    count, tail = len(non_members), (1 - CONFIDENCE) / 4
    if count * FALSE_POSITIVES < 1:
        return None
    thresholds = np.concatenate([[np.inf], np.sort(non_members)[::-1]])

    def above(rank: float) -> int:
        return int(np.count_nonzero(members > thresholds[int(rank)]))

    fewest, most = stats.binom.ppf([tail, 1 - tail], count, FALSE_POSITIVES)
    low = _at_least(above(fewest), len(members), tail)
    high = 1 - _at_least(len(members) - above(most + 1), len(members), tail)
    return above(count * FALSE_POSITIVES + 1) / len(members), (low, high)


def epsilon_lower(members: Floats, non_members: Floats, delta: float) -> float:
    """Differential privacy keeps `TPR <= exp(epsilon) FPR + delta` for every test, and likewise
    for naming non-members. Targets are taken as independent trials (Jagielski et al., 2020)."""
    tail, best = (1 - BOUND_CONFIDENCE) / (4 * len(_ACCUSED_SHARES)), 0.0
    for right, wrong in (members, non_members), (-non_members, -members):
        everyone = np.concatenate([right, wrong])
        for threshold in np.quantile(everyone, 1 - np.array(_ACCUSED_SHARES)):
            true = _at_least(int(np.sum(right >= threshold)), len(right), tail) - delta
            false = 1 - _at_least(int(np.sum(wrong < threshold)), len(wrong), tail)
            best = max(best, math.log(max(true / false, 1)))
    return best


def _at_least(successes: int, trials: int, tail: float) -> float:
    """Clopper and Pearson's lower bound on a rate."""
    return float(stats.beta.ppf(tail, successes, trials - successes + 1)) if successes else 0.0
