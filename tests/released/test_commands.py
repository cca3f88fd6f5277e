"""Released flags, exit codes and JSON keys. More may be added; figures and wording may change."""

import json
from collections import defaultdict

import pytest

from tests.released.programs import ROOT
from tests.released.releases import FIRST, RELEASES
from tests.released.transcripts import NAMED, play, play_serve

OPEN_MAPS = ("versions", "operations")
"""Their keys are findings: the libraries in use, and the operations that a circuit takes."""


def types_by_path(value, path=(), found=None):
    found = defaultdict(set) if found is None else found
    found[path].add(type(value))
    if isinstance(value, dict):
        for key, each in value.items():
            types_by_path(each, (*path, "*" if path and path[-1] in OPEN_MAPS else key), found)
    elif isinstance(value, list):
        for each in value:
            types_by_path(each, (*path, "[]"), found)
    return found


def broken_keys(released, today):
    """A key that was null may hold anything, and a list of plain values may now be empty."""
    before, now = types_by_path(released), types_by_path(today)
    for path, types in before.items():
        allowed = types | ({int} if float in types else set())
        if path not in now:
            if path[-1] != "[]" or dict in types:
                yield f"{'.'.join(path)} is gone"
        elif types != {type(None)} and not now[path] & allowed:
            yield f"{'.'.join(path)} was {types} and is {now[path]}"


def assert_holds(name, record):
    path = f"records/{name}.json"
    releases = [release for release in RELEASES if (release.fixtures / path).exists()]
    assert bool(record) == bool(releases)
    for release in releases:
        released = release.recorded(path)
        assert not list(broken_keys(released, record)), release.commit
        assert (record["schema"], record["kind"]) == (released["schema"], released["kind"])


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * t.slow) for name, (_, t) in NAMED.items()],
)
def test_transcript(name, tmp_path, server_of, monkeypatch):
    monkeypatch.setenv("MASKED_HOOKS_LOG", str(hooks := tmp_path / "hooks.log"))
    record = play(name, tmp_path, server_of)
    assert_holds(name, record)
    if name == "security-plugin":
        called = {"secrets", "randomness of the client", "randomness of the server"}
        assert set(hooks.read_text().splitlines()) == called
    if name == "sweep":
        # The stored spec must still mean the same jobs.
        jobs = FIRST.recorded("records/sweep.json")["jobs"]
        for old, new in zip(jobs, record["jobs"], strict=True):
            new = json.loads(json.dumps(new).replace(str(tmp_path.resolve()), "/folder/sweep"))
            assert (new["name"], new["error"]) == (old["name"], None)
            assert new["settings"].items() >= old["settings"].items()


@pytest.mark.slow
def test_serve_takes_the_released_key_files_and_writes_its_record(tmp_path):
    assert_holds("serve", play_serve(FIRST, ROOT, tmp_path))


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        ({"rows": [{"n": 2, "s": 3, "new": ""}], "notes": [], "link": {}}, False),
        ({"rows": [{"n": 2}], "notes": [], "link": None}, True),
        ({"rows": [{"n": 2.5, "s": 3.0}], "notes": [], "link": None}, True),
        ({"rows": [{"n": 2, "s": None}], "notes": [], "link": None}, True),
        ({"rows": [], "notes": [], "link": None}, True),
        ({"rows": [{"n": 2, "s": 3.0}], "notes": []}, True),
    ],
)
def test_keys_may_be_added_but_not_removed_or_retyped(today, broken):
    released = {"rows": [{"n": 1, "s": 0.5}], "notes": ["a"], "link": None}
    assert bool(list(broken_keys(released, today))) == broken
