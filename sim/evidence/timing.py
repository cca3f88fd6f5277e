"""A party's time against its secret input, as dudect tests it: two inputs, in random order.

Each pair of runs is next to each other in time, and a coin orders it. Whatever else the machine
does then falls on either input alike, so load can hide a difference but cannot make one.
"""

import math
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import wilcoxon

from data.ratings import Floats
from sim.evidence.findings import Log

LEAK = 0.10
"""A significant difference is a leak if it is larger than this share."""
CLOCKS = ("wall time", "CPU time")
_FEWEST_PAIRS, _MOST_PAIRS = 5, 40
_SPREADS = 2
_QUICK_S, _MOST_REPEATS = 0.2, 6
"""A quick run is the most disturbed by load, so it is repeated and its least time taken."""


@dataclass(frozen=True)
class Margin:
    """The largest difference that is no leak: a share of the time, or a number of seconds."""

    size: float = LEAK
    in_seconds: bool = False

    def gaps(self, first: Floats, second: Floats) -> Floats:
        return second - first if self.in_seconds else np.log(second / first)

    def difference(self, gap: float) -> float:
        return abs(gap) if self.in_seconds else math.expm1(abs(gap))

    def text(self, difference: float) -> str:
        return f"{difference * 1000:,.0f} ms" if self.in_seconds else f"{difference:.0%}"


@dataclass(frozen=True)
class TimeTest:
    level: float
    """The chance of a false alarm."""
    trials: int
    """With more, the test takes more samples of a slow party before stopping early."""
    clocks: Sequence[str] = CLOCKS
    margin: Margin = Margin()

    def compare(
        self, run: Callable[[int], Sequence[float]], inputs: tuple[str, str], log: Log
    ) -> None:
        """`run(i)` times input `i` on each clock. The test stops early only to pass, which adds
        nothing to the chance of a false alarm."""
        gaps, margin = self._gaps(run), self.margin
        for clock, each in zip(self.clocks, gaps.T, strict=True):
            middle = float(np.median(each))
            difference, slower, p_value = margin.difference(middle), int(middle > 0), 1.0
            if difference > margin.size and len(each) == _MOST_PAIRS:
                p_value = float(wilcoxon(each, method="exact").pvalue)
            text = (
                f"its {clock} with {inputs[slower]} is {margin.text(difference)} longer than with "
                f"{inputs[1 - slower]}, over {len(each)} pairs (p = {p_value:.0e})"
            )
            log.require(p_value >= self.level / len(self.clocks), text)
            log.measure(f"difference in {clock}", difference)
        log.measure("pairs", len(gaps))
        visible = max(margin.size, margin.difference(_reach(gaps).max()))
        log.measure("detectable, in seconds" if margin.in_seconds else "detectable", visible)

    def _gaps(self, run: Callable[[int], Sequence[float]]) -> Floats:
        """A row for each pair of runs, and a column for each clock."""
        run(0)
        repeats = min(_MOST_REPEATS, math.ceil(_QUICK_S / max(*run(0), 1e-9)))
        patience = max(2 * _FEWEST_PAIRS, self.trials // 3) if repeats == 1 else _MOST_PAIRS
        gaps: list[Floats] = []
        while len(gaps) < _MOST_PAIRS and not self._settled(np.array(gaps), patience):
            first, least = secrets.randbits(1), np.full((2, len(self.clocks)), np.inf)
            for which in (first, 1 - first) * repeats:
                least[which] = np.minimum(least[which], np.maximum(run(which), 1e-9))
            gaps.append(self.margin.gaps(*least))
        return np.array(gaps)

    def _settled(self, gaps: Floats, patience: int) -> bool:
        """A difference over the margin is ruled out, or not half of it is seen in `patience`
        pairs."""
        if len(gaps) < _FEWEST_PAIRS:
            return False
        size, difference = self.margin.size, np.vectorize(self.margin.difference)
        small = difference(np.median(gaps, axis=0)) < size / 2
        return bool(((difference(_reach(gaps)) < size) | small & (len(gaps) >= patience)).all())


def saving(run: Callable[[int], Sequence[float]]) -> float:
    """The share of CPU time that the second input saves. It is measured, and not tested."""
    return 1 - float(np.median([run(1)[1] / run(0)[1] for _ in range(2 * _FEWEST_PAIRS)]))


def _reach(gaps: Floats) -> Floats:
    """How large each clock's difference may be: the median's size and two standard errors."""
    middle = np.median(gaps, axis=0)
    spread = 1.4826 * np.median(np.abs(gaps - middle), axis=0)
    return np.asarray(np.abs(middle) + _SPREADS * 1.2533 * spread / math.sqrt(len(gaps)))
