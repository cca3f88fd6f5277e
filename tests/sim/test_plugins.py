"""Whole runs on small plug-ins. tests/gallery has many more."""

from pathlib import Path

import pytest

from protocols import registry
from sim.study import running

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
