import numpy as np
import pytest
from scipy.stats import binom, binomtest

from sim.evidence.messages import Reading
from sim.games import learning
from sim.games.results import REAL, Observation, Score, Series
from sim.games.verdicts import FALSE_ALARM, POWER, examine, judge


def series(variant=REAL, must_catch=(), **scores):
    made = tuple(Score(name, *score) for name, score in scores.items())
    return Series("ind-cpa", "p", "s", variant, "", must_catch, max(s.trials for s in made), made)


def firing(trials, level):
    """Whether each possible count is called a leak."""
    return np.array([examine(Score("d", k, trials), level).leak for k in range(trials + 1)])


@pytest.mark.parametrize(("correct", "trials"), [(18, 36), (30, 36), (3, 36), (36, 36), (0, 1)])
def test_the_interval_is_clopper_pearson_s_folded_about_one_half(correct, trials):
    finding = examine(Score("d", correct, trials), 1e-3)
    ends = 2 * np.array(binomtest(correct, trials).proportion_ci(1 - 1e-3, "exact")) - 1
    assert finding.advantage == pytest.approx(abs(2 * correct / trials - 1))
    assert finding.upper == pytest.approx(abs(ends).max())
    assert finding.lower == pytest.approx(0 if ends[0] < 0 < ends[1] else abs(ends).min())


@pytest.mark.parametrize(("trials", "tests"), [(36, 1), (36, 100), (500, 30)])
def test_false_alarms_stay_below_one_run_in_ten_thousand(trials, tests):
    # The threshold comes from `judge` itself, so that its correction is under test too.
    counts = range(trials // 2, trials + 1)
    others = [series(d=(trials // 2, trials))] * (tests - 1)
    low, high = counts[0], counts[-1]
    while high - low > 1:
        middle = (low + high) // 2
        leak = judge([series(d=(middle, trials)), *others]).verdicts[0].leak
        low, high = (low, middle) if leak else (middle, high)
    assert 1 - (1 - 2 * binom.sf(high - 1, trials, 0.5)) ** tests < FALSE_ALARM


@pytest.mark.slow
def test_simulated_runs_raise_few_false_alarms_and_would_without_the_correction():
    trials, tests, runs = 36, 20, 1_000_000
    counts = np.random.default_rng(0).binomial(trials, 0.5, (runs, tests))
    assert firing(trials, FALSE_ALARM / tests)[counts].any(axis=1).mean() < FALSE_ALARM
    assert firing(trials, FALSE_ALARM)[counts].any(axis=1).mean() > FALSE_ALARM


@pytest.mark.parametrize("trials", [24, 36, 500])
def test_the_detectable_advantage_is_found_as_often_as_stated(trials):
    level, rng = FALSE_ALARM / 100, np.random.default_rng(0)
    detectable, fires = examine(Score("d", 0, trials), level).detectable, firing(trials, level)

    def power(advantage):
        return fires[rng.binomial(trials, (1 + advantage) / 2, 100_000)].mean()

    assert power(detectable) == pytest.approx(POWER, abs=0.005)
    assert power(detectable - 0.05) < POWER - 0.02


@pytest.mark.parametrize("tests", [1, 7, 100])
def test_the_least_trials_are_the_fewest_that_can_show_a_leak(tests):
    least = judge([series(d=(1, 1))] * tests).least_trials
    enough, short = (
        judge([series(d=(n, n, (n, 0)))] * tests).verdicts[0] for n in (least, least - 1)
    )
    assert enough.leak and enough.detectable
    assert not short.leak and short.detectable is None


@pytest.mark.parametrize(
    ("named", "scores", "expected"),
    [
        ("a", {"a": (36, 36), "b": (18, 36)}, "caught"),
        ("a", {"a": (0, 36)}, "caught"),
        ("a", {"a": (95, 100)}, "caught"),
        ("a", {"a": (94, 100)}, "escaped"),
        ("ab", {"a": (36, 36), "b": (18, 36)}, "escaped"),
        ("ab", {"a": (36, 36)}, "escaped"),
        ("", {"a": (18, 36)}, "escaped"),
        ("a", {"a": (7, 14)}, "escaped"),
        ("a", {"a": (3, 3)}, "inconclusive"),
        ("", {"a": (3, 3)}, "inconclusive"),
        ("ab", {"a": (36, 36), "b": (0, 0)}, "inconclusive"),
        ("ab", {"a": (18, 36), "b": (0, 0)}, "escaped"),
    ],
)
def test_what_counts_as_caught(named, scores, expected):
    assert judge([series("broken", tuple(named), **scores)]).verdicts[0].calibration == expected


def test_luck_in_a_few_trials_is_not_the_headline():
    judgement = judge([series(many=(20, 36), few=(2, 2), none=(0, 0))])
    verdict = judgement.verdicts[0]
    assert (judgement.tests, verdict.strongest.score.distinguisher) == (2, "many")
    assert (verdict.leak, verdict.upper, verdict.calibration) == (False, 1, None)


def test_a_distinguisher_that_no_control_proves_is_named():
    real = series(a=(18, 36), b=(18, 36))
    assert judge([real, series("broken", ("a",), a=(36, 36), b=(36, 36))]).uncalibrated == ("b",)


def test_worlds_that_always_agree_bound_the_advantage_sooner_than_coins():
    tossed, paired = (series(d=score) for score in ((72, 144), (72, 144, (0, 0))))
    uppers = [judge([one] * 30).verdicts[0].upper for one in (tossed, paired)]
    assert uppers[0] > 0.3 and uppers[1] < 0.1


@pytest.mark.parametrize(("right", "wrong"), [(0.3, 0.0), (0.3, 0.3), (0.1, 0.6), (0.02, 0.0)])
def test_the_paired_interval_covers_the_true_advantage(right, wrong):
    rng, level, missed = np.random.default_rng(0), 0.05, 0
    for both, neither, same in rng.multinomial(60, [right, wrong, 1 - right - wrong], 200):
        found = examine(Score("d", both + rng.binomial(same, 0.5), 60, (both, neither)), level)
        missed += not found.lower <= abs(right - wrong) <= found.upper
    assert missed <= 200 * level


def observations(count, leak):
    rng = np.random.default_rng(0)

    def world(which):
        return {"d": Reading(False, [*rng.normal(size=20), *(leak * which + rng.normal(size=3))])}

    return [Observation(coin, (world(0), world(1))) for coin in rng.integers(2, size=count)]


def test_the_learner_finds_a_leak_and_otherwise_gives_one_answer():
    leaking, blind = (learning.score(observations(104, leak)) for leak in (1000, 0))
    assert leaking.trials == blind.trials == 100
    assert leaking.pairs[0] > 80 and leaking.pairs[1] == 0
    assert blind.pairs == (0, 0)
    assert learning.score(observations(2, 1000)).trials == 0
