"""A sample of the mutation suite. `python -m tests.mutants.suite` runs all of it."""

from dataclasses import replace

import pytest

from tests.mutants import suite

MUTANTS = {mutant.name: mutant for mutant in suite.mutants()}


def test_every_mutant_still_applies_and_compiles():
    assert len(MUTANTS) == len(suite.mutants()) >= 30
    for mutant in MUTANTS.values():
        for file, text in mutant.edited().items():
            compile(text, file, "exec")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "audit"),
    [
        ("prime-as-key-id", "key-search"),
        ("cached-prime", "fresh-keys"),
        ("float-flood", "flood"),
        ("crashing-server", "completion"),
    ],
)
def test_a_mutant_is_caught_by_the_audit_for_its_cause(name, audit):
    fate = suite.try_out(MUTANTS[name], trials=[1])
    assert audit in fate.failed, fate


@pytest.mark.slow
def test_a_mutant_that_only_breaks_the_query_is_no_catch():
    fate = suite.try_out(replace(MUTANTS["crashing-server"], breaks_query=False), trials=[1])
    assert not fate.caught and "only broke" in fate.crash


@pytest.mark.slow
def test_the_audits_of_a_longer_run_catch_theirs():
    """Three at once, since the run is the cost. Each fails an audit that the others pass."""
    names = "menu-counts-cold-items", "one-buffer-for-pad-and-flood", "later-shards-unflooded"
    edits = [edit for name in names for edit in MUTANTS[name].edits]
    fate = suite.try_out(replace(MUTANTS[names[1]], edits=edits), trials=[4])
    assert {"envelope", "entropy", "flood"} <= set(fate.failed), fate
