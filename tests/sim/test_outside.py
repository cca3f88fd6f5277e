"""`security` on outside programs, on plug-ins that keep state, and on top-k outputs."""

import pytest

from protocols import registry
from sim.audits import stages
from sim.scenarios import fixed
from sim.study import jobs
from tests.harness import staged
from tests.harness.programs import gmp_example, written
from tests.sim.test_plugins import audited

pytestmark = pytest.mark.slow
BLIND = {"generators", "entropy", "client-processes", "server-processes", "flood-width"}


def test_a_private_program_is_opened_by_its_key_and_not_accused(tmp_path):
    found, verdicts = audited(gmp_example(tmp_path), 1)
    assert not found["fail"] and verdicts == ["not established"] * 2
    assert found["pass"].keys() >= {"parameters", "fresh-keys", "key-search", "encryption"}
    assert "outside program" in found["not checked"]["generators"].reason


def test_a_program_in_the_clear_is_caught_and_no_blind_audit_passes(tmp_path):
    found, verdicts = audited(written(tmp_path), 4)
    assert verdicts == ["leak", "not established"]
    assert found["fail"].keys() >= {"input-search", "input-positions"}
    assert not found["pass"].keys() & {*BLIND, "twin-models"}


def test_state_is_neither_accused_nor_passed():
    found, verdicts = audited("tests.harness.staged:QuicklyStaged", 1)
    assert found["pass"].keys() >= {"completion", "envelope"} and verdicts[1] == "not established"
    assert "keeps state" in found["not checked"]["later-queries"].reason


@pytest.mark.parametrize(
    ("plugin", "leaks"),
    [(staged.TopThree, False), (staged.SortsHerself, True), (staged.WholeOrder, True)],
)
def test_a_top_k_may_show_nothing_of_the_scores_or_the_other_items(plugin, leaks):
    scenario = fixed.small(registry.find(plugin), 1)
    job = jobs.OneQueryJob(1, scenario, stages.Effort(4, 1e-6), stages.ClientViews)
    evidence = job.run().evidence
    assert bool(evidence.faults.get("twin-models")) == leaks
    assert not evidence.faults.get("completion") and "twin-models" not in evidence.gaps
