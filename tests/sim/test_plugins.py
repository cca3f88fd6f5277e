"""Whole runs on small plug-ins. tests/gallery has many more."""

from pathlib import Path

import pytest

from protocols import registry
from sim.audits.stages import Effort
from sim.evidence.judge import Judge
from sim.games.trials import paired_views
from sim.scenarios import fixed
from sim.study import jobs, running

EXAMPLES = Path(__file__).parents[2] / "examples" / "plugins"


def audited(spec, trials, controls=0):
    protocol = registry.find(str(spec))
    results = running.run([protocol], trials=trials, controls=controls, workers=1)
    assert {series.experiment for series in results.series} == {"ind-cpa", "two-models"}
    assert {series.protocol for series in results.series} == {protocol.name}
    by_verdict = {"pass": {}, "fail": {}, "not checked": {}}
    for audit in results.audits:
        by_verdict[audit.verdict][audit.name] = audit
    return by_verdict, [each.verdict for each in results.privacy]


@pytest.mark.slow
def test_the_example_in_the_clear_leaks_her_ratings_and_its_server_is_not_blamed():
    found, verdicts = audited(EXAMPLES / "clear.py:Clear", 4, controls=1)
    assert verdicts == ["leak", "not established"]
    assert found["fail"].keys() == {"input-search", "input-positions", "client-processes"}
    finding = found["fail"]["input-search"].findings[0]
    assert finding.party == "client" and "bytes" in finding.part and "float64" in finding.seen
    assert found["not checked"].keys() >= {"key-search", "encryption", "parameters", "twin-models"}


@pytest.mark.slow
def test_the_phe_example_is_opened_with_no_hook():
    found, verdicts = audited(EXAMPLES / "plain_phe.py:PlainPhe", 1)
    assert not found["fail"] and verdicts == ["not established"] * 2
    assert found["pass"].keys() >= {"parameters", "fresh-keys", "key-search", "encryption"}


@pytest.mark.slow
def test_a_plug_in_of_two_rounds_is_audited_in_both():
    found, verdicts = audited(Path(__file__).parent / "leaky.py:Leaky", 4)
    assert verdicts == ["leak", "leak"]
    assert found["fail"].keys() >= {"key-search", "input-search", "encryption", "output-error"}
    assert found["fail"]["key-search"].findings[0].message.startswith("round 2")
    assert found["not checked"]["repeated-query"].reason == "its later rounds cannot be asked again"
    assert found["pass"].keys() >= {"completion", "envelope", "client-processes", "fresh-keys"}


def plug_in(name):
    return registry.find(f"{Path(__file__).parent}/tells.py:{name}")


@pytest.mark.slow
def test_the_timing_audit_fails_a_real_client_who_works_for_each_rating():
    evidence = jobs.WideJob(1, fixed.wide(plug_in("Sleepy")), Effort(24, 1e-6)).run().evidence
    assert "with 36 ratings is" in evidence.faults["client-time"][0].text


@pytest.mark.slow
def test_paired_views_fails_a_length_that_is_random_but_larger_in_one_world():
    job = jobs.GamesJob(1, fixed.small(plug_in("Padded"), 1), Effort(4, 1e-6), range(30), 0)
    evidence = job.run().evidence
    audit = Judge([evidence], 4e-5, 0.95).verdict(paired_views, evidence, "p", "s")
    assert audit.verdict == "fail"
    assert "ind-cpa" in audit.findings[0].seen and "of `query-" in audit.findings[0].seen


@pytest.mark.slow
def test_a_hook_that_an_older_plug_in_names_otherwise_is_left_alone(tmp_path):
    text = (EXAMPLES / "clear.py").read_text() + "\n    def view(self, x):\n        return x\n"
    (tmp_path / "old.py").write_text(text)
    found, _ = audited(tmp_path / "old.py:Clear", 1)
    assert "completion" in found["pass"]
