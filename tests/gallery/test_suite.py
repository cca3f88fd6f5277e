"""The runner's rules, and a sample of the gallery. `python -m tests.gallery.suite` runs it all."""

import sys
from dataclasses import replace

import pytest

from harness.plugins import Plugin
from protocols.plugins.loading import Source
from tests.gallery import suite

ENTRIES = {entry.name: entry for entry in suite.entries()}
LEAK, CLEAR, OPEN = "leak", "no leak found", "not established"


def outcome(ratings, model, trials=4):
    return suite.Outcome(trials, {"ratings": ratings, "model": model})


def test_the_gallery_is_large_enough_and_has_no_hooks_on_a_known_library():
    assert len(ENTRIES) >= 20
    assert sum(not entry.leaks for entry in ENTRIES.values()) >= 6
    for entry in ENTRIES.values():
        plugin, hooks = Source(entry.spec).load(), ("secrets", "randomness", "view")
        if entry.library:
            assert all(getattr(plugin, h) is getattr(Plugin, h) for h in hooks), entry.name


@pytest.mark.parametrize(
    ("library", "verdicts", "faults"),
    [
        ("seal", (CLEAR, LEAK), {}),
        ("seal", (OPEN, LEAK), {}),
        ("seal", (LEAK, CLEAR), {"ratings": "accused", "model": "cleared"}),
        ("seal", (CLEAR, OPEN), {"model": "missed"}),
        (None, (CLEAR, OPEN), {}),
        (None, (CLEAR, CLEAR), {"model": "cleared"}),
        (None, (None, None), {"ratings": "crashed", "model": "crashed"}),
    ],
)
def test_verdicts_are_scored_against_the_truth(library, verdicts, faults):
    entry = replace(ENTRIES["bfv-naive"], library=library)
    assert suite.faults(entry, outcome(*verdicts)) == faults


@pytest.mark.parametrize(
    ("name", "verdicts", "runs"),
    [
        ("delphi", (CLEAR, CLEAR), [None]),
        ("bfv-naive", (OPEN, LEAK), [4]),
        ("bfv-naive", (OPEN, OPEN), [4, None]),
        ("bfv-naive", (LEAK, OPEN), [4]),
        ("bfv-naive", (OPEN, CLEAR), [4]),
        ("bfv-toy-ring", (LEAK, OPEN), [4, None]),
    ],
)
def test_the_default_run_is_spent_only_where_it_is_needed(name, verdicts, runs):
    made = []
    suite.try_out(ENTRIES[name], lambda _, trials=None: made.append(trials) or outcome(*verdicts))
    assert made == runs


def test_a_new_folder_is_a_set_and_its_truths_are_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (folder := tmp_path / "other").mkdir()
    (folder / "gallery_neighbour.py").write_text("class Base:\n    library = 'phe'\n")
    text = (
        "from gallery_neighbour import Base\nclass Mine(Base):\n    'Its line.'\n"
        "    name, truth = 'mine', {'ratings': 'private', 'model': 'leak'}\n"
    )
    (folder / "mine.py").write_text(text)
    [entry] = suite.entries(tmp_path)
    assert (entry.set, entry.description, entry.leaks) == ("other", "Its line.", ["model"])
    (folder / "twice.py").write_text(text)
    with pytest.raises(ValueError, match="has the name of"):
        suite.entries(tmp_path)
    (folder / "mine.py").write_text(text.replace("'leak'", "'leaky'"))
    with pytest.raises(ValueError, match="Mine needs a `truth`"):
        suite.entries(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["toy-key", "bfv-fresh-zero", "sanitised-tenseal"])
def test_security_tells_the_truth_of_a_sample(name):
    found = suite.security(ENTRIES[name], suite.FEW_TRIALS)
    assert not suite.faults(ENTRIES[name], found), found
