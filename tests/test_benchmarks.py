"""What the benchmarks do when they cannot measure. Nothing is timed or installed here."""

import sys

import pytest

from benchmarks.goals import Goal
from benchmarks.peers import environments
from benchmarks.targets import accuracy


def test_a_peer_without_its_python_is_skipped_with_the_reason():
    with pytest.raises(environments.Unavailable, match=r"needs Python 2\.1,"):
        environments.python_for("old", ["anything"], ["2.1"])


def test_a_peer_that_fails_is_skipped_with_its_last_words():
    with pytest.raises(environments.Unavailable, match="running it failed: no such wheel"):
        environments.run("running it", [sys.executable, "-c", "exit('no such wheel')"])


def test_the_rmse_is_skipped_without_the_real_ratings(tmp_path):
    assert [goal.verdict for goal in accuracy.goals(tmp_path)] == ["skipped"] * 2


@pytest.mark.parametrize(
    ("value", "at_least", "verdict"),
    [(2, False, "met"), (3, False, "missed"), (3, True, "met"), (1, True, "missed")],
)
def test_a_goal_is_judged_in_its_own_direction(value, at_least, verdict):
    assert Goal(name="", value=value, unit="ratio", goal=2, at_least=at_least).verdict == verdict
