from pathlib import Path

import pytest

from protocols import registry
from sim import study

EXAMPLES = Path(__file__).parents[2] / "examples" / "plugins"


def audited(spec, trials):
    results = study.run([registry.find(str(spec))], trials=trials, controls=0, workers=1)
    assert [series.experiment for series in results.series] == ["ind-cpa", "two-models"]
    by_verdict = {"pass": {}, "fail": {}, "not checked": {}}
    for audit in results.audits:
        by_verdict[audit.verdict][audit.name] = audit
    return by_verdict


@pytest.mark.slow
def test_the_example_in_the_clear_fails_and_what_needs_a_hook_is_not_checked():
    found = audited(EXAMPLES / "clear.py:Clear", 4)
    failed = {"input-search", "repeated-query", "client-processes", "server-processes"}
    assert found["fail"].keys() == failed
    finding = found["fail"]["input-search"].findings[0]
    assert finding.party == "client" and "bytes" in finding.part and "float64" in finding.seen
    assert found["not checked"].keys() >= {"key-search", "encryption", "payload", "simulation"}


@pytest.mark.slow
def test_the_phe_example_passes_what_its_hooks_open():
    found = audited(EXAMPLES / "plain_phe.py:PlainPhe", 1)
    assert not found["fail"]
    assert found["pass"].keys() >= {"fresh-keys", "key-search", "encryption", "rerandomising"}


@pytest.mark.slow
def test_a_plug_in_of_two_rounds_is_audited_in_both():
    found = audited(Path(__file__).parent / "leaky.py:Leaky", 4)
    assert found["fail"].keys() == {"key-search", "input-search", "encryption", "output-error"}
    assert found["fail"]["key-search"].findings[0].message.startswith("round 2")
    assert found["not checked"]["repeated-query"].reason == "its later rounds cannot be asked again"
    assert found["pass"].keys() >= {"completion", "envelope", "client-processes", "fresh-keys"}
