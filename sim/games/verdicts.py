"""From counts of right guesses to verdicts.

A distinguisher that guesses the coin with probability `p` has advantage `|2p - 1|`. Where nothing
leaks, its count is binomial with `p = 1/2`. The advantage is also the share of trials in which it
is right in both worlds, less the share in which it is wrong in both, which is known far sooner.
Each test gets an equal part of the games' share of `FALSE_ALARM` (Bonferroni), which holds however
the tests depend on one another.

A broken variant, or *control*, counts only for what it was built on. A scheme's are built on
`pretrained`, and a plug-in's by breaking that plug-in's own messages. None is a protocol, so no
other command can select one. Distinguishers that try a candidate model need the real key, and so
play in `circuit-privacy` and `two-models` only.

- `query-lengths`. Scheme: all. Looks at: the length of each part. Must catch: `rated-only`,
  `padded-by-count`.
- `query-bytes`. Scheme: built in. Looks at: byte entropy. Must catch: `bare-zeros`, `blanked`.
- `clear-fields`. Scheme: built in. Looks at: words that two encryptions of one input share. Must
  catch: `float-encoding`, `ratings-attached`.
- `repeated-ciphertexts`. Scheme: all. Looks at: repeats within and across queries. Must catch:
  `deterministic`.
- `repeated-keys`. Scheme: built in. Looks at: keys seen before. Must catch: `key-reuse`.
- `reply-lengths`, `reply-bytes`. Scheme: built in; the first, all. Looks at: the reply's size and
  byte counts. Must catch: `counts-attached`, `padded-by-weights`.
- `reply-fields`. Scheme: built in. Looks at: words that two replies from one model share. Must
  catch: `no-rerandomising`, `digest-attached`.
- `query-parts`, `reply-parts`. Scheme: plug-ins. Looks at: whole parts that two messages from one
  input share. Must catch: `ratings-attached`, `digest-attached`.
- `jacobi-symbols`. Scheme: Paillier. Looks at: the query's Jacobi symbols. Must catch:
  `signed-randomisers`.
- `re-evaluation`. Scheme: Paillier. Looks at: a candidate model's result on the sent ciphertexts.
  Must catch: `no-rerandomising`.
- `randomiser`. Scheme: Paillier. Looks at: the randomiser, recovered with the secret key. Must
  catch: `no-rerandomising`, `short-randomiser`.
- `unused-bits`. Scheme: Paillier. Looks at: plaintext bits above the last slot. Must catch:
  `dirty-bits`.
- `noise-size`. Scheme: BFV. Looks at: the noise's size under the secret key. Must catch:
  `relinearization-only`.
- `noise-shape`. Scheme: BFV. Looks at: its distribution. Must catch: `little-flooding`.
- `spare-slots`. Scheme: BFV. Looks at: every slot that is not an output. Must catch:
  `relinearization-only`, `partial-sums`.
- `re-evaluated-noise`. Scheme: BFV. Looks at: correlation with a candidate model's noise. Must
  catch: `relinearization-only`, `little-flooding`.
- `re-evaluated-slots`. Scheme: BFV. Looks at: a candidate model's spare slots. Must catch:
  `relinearization-only`, `partial-sums`.
- `re-evaluated-c1`. Scheme: BFV. Looks at: a candidate model's second component. Must catch:
  `relinearization-only`, `no-fresh-zero`.
- `learned`. Scheme: all. Looks at: the others' features, with scikit-learn's extra trees. Must
  catch: `rated-only`, `no-rerandomising`, `relinearization-only`.

`relinearization-only` is what the paper prescribes. `learned` is fitted to earlier trials alone,
and is not scored on the first four.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.stats import beta, binom

from sim.games.results import Score, Series

FALSE_ALARM = 1e-4
"""The chance that a run calls anything a leak where there is none stays below this."""
GAMES_SHARE, AUDITS_SHARE, DIRECT_SHARE = 0.5, 0.4, 0.1
POWER = 0.95
"""An advantage counts as detectable if a run finds it with this probability."""
CAUGHT = 0.9
"""The least advantage with which a control must leak."""

Calibration = Literal["caught", "escaped", "inconclusive"]


@dataclass(frozen=True)
class AdvantageTest:
    """One distinguisher's test. `lower` and `upper` bound its true advantage."""

    score: Score
    advantage: float
    lower: float
    upper: float
    detectable: float | None
    """None if its trials are so few that not even a perfect score would be a leak."""

    @property
    def leak(self) -> bool:
        return self.lower > 0


@dataclass(frozen=True)
class Verdict:
    series: Series
    findings: tuple[AdvantageTest, ...]

    @property
    def leak(self) -> bool:
        return any(finding.leak for finding in self.findings)

    @property
    def strongest(self) -> AdvantageTest | None:
        """A lucky score from a handful of trials does not outrank one that could be a leak."""
        return max(
            (finding for finding in self.findings if finding.score.trials),
            key=lambda f: (f.leak, f.detectable is not None, f.advantage),
            default=None,
        )

    @property
    def upper(self) -> float:
        """Bounds the advantage of every distinguisher that was scored."""
        return max((f.upper for f in self.findings if f.score.trials), default=1.0)

    @property
    def detectable(self) -> float | None:
        """Holds for every distinguisher that had trials enough to detect anything."""
        return max((f.detectable for f in self.findings if f.detectable is not None), default=None)

    @property
    def missed_by(self) -> tuple[str, ...]:
        """The distinguishers that had to catch this control, and did not fire."""
        fired = {finding.score.distinguisher for finding in self.findings if finding.leak}
        return tuple(name for name in self.series.must_catch if name not in fired)

    @property
    def calibration(self) -> Calibration | None:
        """None for a real protocol. Only a lack of trials makes a control inconclusive."""
        if not self.series.control:
            return None
        # With so few trials a distinguisher could not fire, unless they already show it blind.
        excused = {
            finding.score.distinguisher
            for finding in self.findings
            if finding.detectable is None and finding.upper >= CAUGHT
        }
        if any(name not in excused for name in self.missed_by):
            return "escaped"
        if self.missed_by or self.detectable is None:
            return "inconclusive"
        return (
            "caught" if any(f.leak and f.advantage >= CAUGHT for f in self.findings) else "escaped"
        )


@dataclass(frozen=True)
class Judgement:
    tests: int
    verdicts: tuple[Verdict, ...]

    @property
    def least_trials(self) -> int:
        """The fewest scored trials in which a perfect score is a leak, among this many tests."""
        level = GAMES_SHARE * FALSE_ALARM / max(self.tests, 1) / 2
        return math.floor(math.log2(2 / level)) + 1

    @property
    def uncalibrated(self) -> tuple[str, ...]:
        """Distinguishers that met a real protocol, but caught none of its controls."""
        caught = [each.series for each in self.verdicts if each.calibration == "caught"]
        names = set[str]()
        for real in (each.series for each in self.verdicts if not each.series.control):
            own = (each for each in caught if each.calibrates(real.protocol, real.scheme))
            proven = {name for each in own for name in each.must_catch}
            names |= {score.distinguisher for score in real.scores} - proven
        return tuple(sorted(names))


def judge(every: Sequence[Series]) -> Judgement:
    """Give all the series of a run at once: each interval is corrected for all their tests."""
    tests = sum(score.trials > 0 for series in every for score in series.scores)
    level = GAMES_SHARE * FALSE_ALARM / max(tests, 1)
    # A game's bound fails only if that of its best distinguisher does, so the others cost nothing.
    bound_level = FALSE_ALARM / max(sum(not series.control for series in every), 1)
    verdicts = (
        Verdict(one, tuple(examine(score, level, bound_level) for score in one.scores))
        for one in every
    )
    return Judgement(tests, tuple(verdicts))


def examine(score: Score, level: float, bound_level: float | None = None) -> AdvantageTest:
    """From Clopper-Pearson intervals. The lower end misses with probability at most `level`, and
    the upper end with `bound_level`."""
    n = score.trials
    if not n:
        return AdvantageTest(score, 0.0, 0.0, 1.0, None)
    # A distinguisher that is reliably wrong has found a leak too.
    k = max(score.correct, n - score.correct)
    if not score.pairs:
        low, high = _interval(k, n, level / 2)
        lower = max(0.0, 2 * low - 1)
        return AdvantageTest(score, (2 * k - n) / n, lower, 2 * high - 1, _detectable(n, level))
    most, fewest = max(score.pairs), min(score.pairs)
    # Where the two worlds got different answers, luck makes it right as often as wrong.
    right = _interval(most, most + fewest, level / 8)[0]
    differing = _interval(most + fewest, n, level / 4)[0]
    lower = max(0.0, 2 * _interval(k, n, level / 4)[0] - 1, (2 * right - 1) * differing)
    tail = (bound_level or level) / 2
    upper = _interval(most, n, tail)[1] - _interval(fewest, n, tail)[0]
    advantage = (most - fewest) / n
    return AdvantageTest(score, advantage, lower, max(upper, lower), _detectable(n, level / 2))


def _interval(k: int, n: int, tail: float) -> tuple[float, float]:
    low = float(beta.ppf(tail, k, n - k + 1)) if k else 0.0
    return low, float(beta.isf(tail, k + 1, n - k)) if k < n else 1.0


def _detectable(n: int, level: float) -> float | None:
    counts = np.arange(n + 1)
    firing = counts[binom.sf(counts - 1, n, 0.5) < level / 2]
    if not len(firing):
        return None
    # The chance of `k` or more right guesses, as a function of `p`, is this beta distribution.
    k = int(firing[0])
    return 2 * float(beta.ppf(POWER, k, n - k + 1)) - 1
