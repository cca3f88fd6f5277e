"""A party's time against its secret input, as dudect tests it: two inputs, in random order.

Each pair of runs is next to each other in time, and a coin orders it. Whatever else the machine
does then falls on either input alike, so load can hide a difference but cannot make one.
"""

import math
import secrets
from collections.abc import Callable

import numpy as np
from scipy.stats import wilcoxon

from data.ratings import Floats
from sim.audits.checks import Check
from sim.audits.evidence import Evidence, Place

LEAK = 0.10
"""A significant difference is a leak if it is larger than this share."""
CLOCKS = ("wall time", "CPU time")
LEAST_TRIALS = 24
"""A shorter run is not timed."""
_FEWEST_PAIRS, _MOST_PAIRS = 5, 40
_SPREADS = 2
_QUICK_S, _MOST_REPEATS = 0.2, 6
"""A quick run is the most disturbed by load, so it is repeated and its least time taken."""


def compare(
    check: Check,
    run: Callable[[int], tuple[float, float]],
    inputs: tuple[str, str],
    level: float,
    evidence: Evidence,
    place: Place,
    trials: int = 0,
) -> None:
    """`run(i)` times input `i` on both clocks. A false alarm has a chance under `level`.

    It stops early only to pass, which adds nothing to that chance. A run of more `trials` is more
    patient with a slow party.
    """
    run(0)
    repeats = min(_MOST_REPEATS, math.ceil(_QUICK_S / max(run(0)[0], 1e-9)))
    patience = max(2 * _FEWEST_PAIRS, trials // 3) if repeats == 1 else _MOST_PAIRS
    ratios: list[Floats] = []
    while len(ratios) < _MOST_PAIRS and not _settled(np.array(ratios), patience):
        first, least = secrets.randbits(1), np.full((2, len(CLOCKS)), np.inf)
        for which in (first, 1 - first) * repeats:
            least[which] = np.minimum(least[which], np.maximum(run(which), 1e-9))
        ratios.append(np.log(least[1] / least[0]))
    logs = np.array(ratios)
    for clock, each in zip(CLOCKS, logs.T, strict=True):
        middle = float(np.median(each))
        difference, slower = math.expm1(abs(middle)), int(middle > 0)
        p_value = 1.0
        if difference > LEAK and len(each) == _MOST_PAIRS:
            p_value = float(wilcoxon(each, method="exact").pvalue)
        text = (
            f"its {clock} with {inputs[slower]} is {difference:.0%} longer than with "
            f"{inputs[1 - slower]}, over {len(each)} pairs (p = {p_value:.0e})"
        )
        evidence.require(check, p_value >= level / len(CLOCKS), place, text)
        evidence.measure(check, f"difference in {clock}", difference)
    evidence.measure(check, "pairs", len(logs))
    evidence.measure(check, "detectable", max(LEAK, math.expm1(_reach(logs).max())))


def saving(run: Callable[[int], tuple[float, float]]) -> float:
    """The share of CPU time that the second input saves. It is measured, and not tested."""
    return 1 - float(np.median([run(1)[1] / run(0)[1] for _ in range(2 * _FEWEST_PAIRS)]))


def _settled(logs: Floats, patience: int) -> bool:
    """A difference over `LEAK` is ruled out, or not half of it is seen in `patience` pairs."""
    if len(logs) < _FEWEST_PAIRS:
        return False
    small = np.abs(np.median(logs, axis=0)) < math.log1p(LEAK / 2)
    ruled_out = _reach(logs) < math.log1p(LEAK)
    return bool((ruled_out | small & (len(logs) >= patience)).all())


def _reach(logs: Floats) -> Floats:
    """How large each clock's difference may be: the median's size and two standard errors."""
    middle = np.median(logs, axis=0)
    spread = 1.4826 * np.median(np.abs(logs - middle), axis=0)
    return np.asarray(np.abs(middle) + _SPREADS * 1.2533 * spread / math.sqrt(len(logs)))
