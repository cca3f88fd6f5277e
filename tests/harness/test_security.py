"""The command, on invented counts. The games themselves are tested under tests/sim."""

import json

import pytest
from msgspec import structs

from harness.cli import dispatch
from protocols import registry
from protocols.models import storage
from reports.records import from_json
from reports.security.histograms import side_by_side
from reports.security.record import (
    AuditResult,
    Finding,
    Flooding,
    Histogram,
    Privacy,
    SecurityRecord,
)
from reports.security.screen import render
from sim.games.results import GAMES, REAL, Score, Series
from sim.study import running
from sim.study.running import Results
from tests.reports.samples import shown
from tests.samples import random_model

COMMAND = ["security", "--queries", "0"]
SOUND = "no leak found"
BOUND = Flooding("retrain-once", "bfv", 41.26, 100, 2.0**44, 2.0**39)


def results(trials=36, real=0.5, control=1.0, controls=True, bound=BOUND, audits=(), model=SOUND):
    def series(experiment, variant, rate):
        scores = Score("noise", round(rate * trials), trials), Score("size", trials // 2, trials)
        named = ("noise",) if variant != REAL else ()
        flaw = "floods too little" if named else ""
        return Series(experiment, "retrain-once", "bfv", variant, flaw, named, trials, scores)

    every = [series(experiment, REAL, real) for experiment in GAMES]
    if controls:
        every.append(series("circuit-privacy", "little-flooding", control))
    histogram = Histogram(
        protocol="retrain-once",
        scheme="bfv",
        variant=REAL,
        control=False,
        edges=(0, 1, 2),
        real=(10, 30),
        simulated=(20, 20),
    )
    whose = {"protocol": "retrain-once", "scheme": "bfv", "reasons": ("Why.",)}
    privacy = tuple(
        Privacy(secret=secret, verdict=said, **whose)
        for secret, said in (("ratings", SOUND), ("model", model))
    )
    return Results(12, 10, tuple(every), (histogram,), (bound,), audits, privacy=privacy)


@pytest.fixture
def play(monkeypatch, capsys):
    def run(found, *flags):
        def fake(protocols, **options):
            run.asked = {"protocols": protocols, **options}
            return found

        monkeypatch.setattr(running, "run", fake)
        code = dispatch([*COMMAND, *flags])
        return code, *(" ".join(text.split()) for text in capsys.readouterr())

    return run


def test_a_model_file_is_audited_at_its_own_size_and_not_copied(play, tmp_path):
    storage.save(random_model(30, 3), path := tmp_path / "mine.npz")
    code, out, _ = play(results(), f"--model={path}")
    [case, *_] = play.asked["cases"].values()
    assert (code, case.models[0].A.shape, play.asked["trials"]) == (0, (30, 3), 2)
    assert "on synthetic ratings for mine.npz" in out
    code, _, err = play(results(), f"--model={path}", "--queries=4")
    assert code == 2 and "Leave out --queries" in err


def test_a_sound_run_passes_and_never_says_secure(play):
    code, out, _ = play(results())
    assert code == 0
    assert out.count("no leak detected") == 5
    assert "PASS No leak found, in 0 audits and 5 games" in out
    assert "No control in this run calibrates: size." in out
    assert "2^39.0 2^44.0 2^100* 2^-41.2 holds" in out
    assert "secure" not in out.lower()
    assert list(map(type, play.asked["protocols"])) == list(map(type, registry.PROTOCOLS))
    assert {protocol.iterations for protocol in play.asked["protocols"]} == {None, 2}
    assert (play.asked["trials"], play.asked["controls"], play.asked["cases"]) == (36, 36, {})


def test_the_json_has_its_fixed_keys(play):
    result = json.loads(play(results(), "--json", "-")[1])
    fixed = {"name": "circuit-privacy", "protocol": "retrain-once", "scheme": "bfv", "trials": 36}
    fixed |= {"variant": "little-flooding", "control": True, "leak": True}
    assert result["experiments"][-1].items() >= (fixed | {"advantage": 1}).items()
    first = result["experiments"][0]
    assert (first["control"], first["leak"], first["advantage"]) == (False, False, 0)
    assert 0.5 < first["advantage_upper"] < first["detectable"] < 1
    assert [test["correct"] for test in first["distinguishers"]] == [18, 18]
    assert result["calibrated"] is True


@pytest.mark.parametrize(
    ("found", "message", "unsaid"),
    [
        (results(real=1), "leaks in server-view: noise has advantage 1.00", "PASS"),
        (results(control=0.5), "escaped circuit-privacy: noise did not fire", "PASS"),
        (results(500, control=0.9), "no leak reached advantage 0.9", "PASS"),
        (
            results(bound=structs.replace(BOUND, measured_noise=2.0**45)),
            "not shown to reach",
            "PASS",
        ),
        (results(bound=structs.replace(BOUND, measured_distance_bits=3)), "2^-3.0", "PASS"),
        (results(bound=structs.replace(BOUND, distance_bits=39.9)), "not shown to reach", "PASS"),
    ],
)
def test_a_failed_check_is_exit_1(found, message, unsaid, play):
    code, out, err = play(found)
    assert code == 1
    assert message in err and message in out
    assert unsaid not in out


def audit(name, topic, verdict, **fields):
    whose = {"protocol": "retrain-once", "scheme": "bfv", "party": "server", "claim": "It holds"}
    empty = {"reason": None, "examined": 1, "samples": 0, "detectable": None, "findings": ()}
    return AuditResult(
        name=name, property=topic, verdict=verdict, measured={}, **whose, **empty | fields
    )


def test_the_first_screen_has_a_verdict_for_each_property(play):
    audits = (
        audit("secret-key", "keys", "pass", detectable=0.0123),
        audit("pad", "reply", "pass"),
        audit("flood", "reply", "not checked", reason="it has no hook"),
        audit("envelope", "bytes", "pass"),
        audit("client-time", "time", "not checked", reason="it is too short"),
    )
    code, out, err = play(results(audits=audits))
    assert code == 0
    assert "Keys no fault a bias of 1.3% Her queries not checked Its replies partly" in out
    assert "flood, for retrain-once (bfv): it has no hook." in out
    assert "Not checked: 2 of 5" in err


def test_a_failed_audit_is_exit_1_and_says_where_and_why(play):
    finding = Finding(
        party="server", message="reply 1", part="lane 1", seen="zeros", cause="a skip"
    )
    found = results(audits=(audit("pad", "reply", "fail", findings=(finding,)),))
    code, out, err = play(found)
    assert code == 1
    assert "Found: the Server, reply 1, lane 1: zeros. Likely cause: a skip." in out
    assert "fails pad" in err and "PASS" not in out
    [entry] = json.loads(play(found, "--json", "-")[1])["audits"]
    fixed = {"name": "pad", "protocol": "retrain-once", "scheme": "bfv", "verdict": "fail"}
    assert entry.items() >= fixed.items()


@pytest.mark.parametrize(("model", "strictly"), [(SOUND, 0), ("not established", 4)])
def test_the_verdicts_come_first_and_only_strict_fails_an_unsettled_one(model, strictly, play):
    code, out, _ = play(results(model=model))
    assert code == 0
    assert out.startswith(
        f"retrain-once (bfv), her ratings: {SOUND} Why. retrain-once (bfv), the model: {model} Why."
    )
    assert ("PASS" in out) == (model == SOUND)
    code, out, err = play(results(model=model), "--strict", "--json", "-")
    assert (code, "Not established" in err) == (strictly, bool(strictly))
    fixed = {"protocol": "retrain-once", "scheme": "bfv", "secret": "model", "verdict": model}
    assert json.loads(out)["privacy"][1].items() >= (fixed | {"reasons": ["Why."]}).items()
    assert play(results(real=1, model=model), "--strict")[0] == 1


def test_without_trials_nothing_is_established(play):
    flags = "--protocol pretrained item-knn --trials 0 --queries 1 --shadows 0 --dim 2 --strict"
    code, out, _ = play(None, *flags.split())
    assert (code, out.count("not established No audit and no game ran")) == (4, 6)


def test_too_few_trials_are_no_pass(play):
    code, out, _ = play(results(3, real=1, model="not established"))
    assert code == 0
    assert "Too few trials: 5 of 5" in out and "inconclusive" in out
    assert "PASS" not in out
    _, out, err = play(results(3), "--json", "-")
    assert json.loads(out)["calibrated"] is False
    assert "Not calibrated: 1 of 1" in err


def test_skipped_controls_are_no_pass(play):
    _, out, _ = play(results(controls=False), "--trials", "500", "--control-trials", "0")
    assert (play.asked["trials"], play.asked["controls"]) == (500, 0)
    assert "Not calibrated: no control ran" in out


def test_a_dataset_gives_a_few_trials_on_its_own_model(play):
    _, out, _ = play(results(2), "--dataset", "tiny", "--dim", "4", "--scheme", "bfv")
    assert {protocol.scheme for protocol in play.asked["protocols"]} == {"bfv"}
    assert (play.asked["trials"], play.asked["controls"]) == (2, 0)
    assert play.asked["cases"][play.asked["protocols"][0]].models[0].A.shape == (40, 4)
    assert "on synthetic tiny" in out


@pytest.mark.parametrize("encoding", ["ascii", "utf-8"])
def test_the_whole_report_fits_80_columns(encoding, play, tmp_path):
    play(results(), "--queries", "5", "--dim", "2", "--json", str(tmp_path / "s.json"))
    record = from_json((tmp_path / "s.json").read_bytes(), SecurityRecord)
    copies = record.extraction.protocols[0].levels[0].copies
    assert [copy.queries for copy in copies] == [1, 4, 5]
    text = shown(render(record), encoding)
    assert max(map(len, text.splitlines())) <= 80
    assert f"{copies[-1].error:.5f}" in text
    assert "Server's RMSE (synthetic)" in text


def test_a_long_histogram_keeps_both_peaks_and_every_count():
    real, simulated = [0] * 60, [0] * 60
    real[5], simulated[50], simulated[51] = 8, 2, 6
    histogram = Histogram(
        protocol="p",
        scheme="s",
        variant="v",
        control=True,
        edges=tuple(range(61)),
        real=tuple(real),
        simulated=tuple(simulated),
    )
    rows = [line.split() for line in shown(side_by_side(histogram)).splitlines()[2:]]
    shares = [[word for word in row if word.endswith("%")] for row in rows]
    assert len(rows) <= 8
    assert [pair for pair in shares if pair != ["0.0%", "0.0%"]] == [
        ["100.0%", "0.0%"],
        ["0.0%", "25.0%"],
        ["0.0%", "75.0%"],
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--protocol", "nope"], "pretrained, retrain-once"),
        (["--scheme", "nope"], "paillier, bfv"),
        (["--protocol", "pretrained", "--scheme", "nope"], "does not run on"),
        (["--dataset", "nope"], "ml1m"),
        (["--trials", "0"], "nothing to run"),
        (["--queries", "9999"], "at most 8,192"),
        (["--dataset", "tiny", "--dim", "5000"], "at most 1,024"),
    ],
)
def test_bad_input_is_refused(flags, message, play):
    code, _, err = play(results(), *flags)
    assert code == 2
    assert message in err
