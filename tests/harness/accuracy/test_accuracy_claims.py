from dataclasses import replace
from types import SimpleNamespace

import pytest

import data.datasets
from harness.studies.claims import audit
from harness.studies.claims.evidence import Evidence
from reports import paper
from reports.accuracy.record import FULL, ONCE, PRETRAINED, PRINTED
from reports.claims.record import DOES_NOT_HOLD, HOLDS, UNCHECKED

IDS = [name for name in audit.select("accuracy") if name.endswith("-ml1m")]
AS_THE_PAPER = {model: row.rmse for model, row in paper.ACCURACY["ml1m"].items()} | {PRINTED: 0.87}
QUICK = (0.878, 0.868, 0.862, 0.858, 0.856, 0.855, 0.854)


def findings(errors, curve=QUICK):
    def accuracy(name, models):
        rows = {model: (AS_THE_PAPER | errors)[model] for model in models}
        return SimpleNamespace(
            result=lambda model: SimpleNamespace(rmse=rows[model], rmse_std=0.001),
            retraining=SimpleNamespace(rmse=curve) if FULL in models else None,
            dataset=SimpleNamespace(name=name),
            repeats=5,
        )

    return {name: audit.CLAIMS[name](SimpleNamespace(accuracy=accuracy)) for name in IDS}


@pytest.mark.parametrize(
    ("errors", "curve", "false"),
    [
        ({}, QUICK, []),
        ({PRETRAINED: 0.8860}, QUICK, ["pretrained", "loss-pretrained"]),
        ({ONCE: 0.870}, QUICK, ["gain"]),
        ({ONCE: 0.876}, QUICK, ["once", "gain"]),
        ({FULL: 0.862}, QUICK, ["full", "loss-full"]),
        ({"i-autorec": 0.82}, QUICK, ["loss-pretrained", "loss-full"]),
        ({"item-knn": 0.87}, QUICK, ["beats-pretrained"]),
        ({"biased-mf": 0.85}, QUICK, ["beats-full"]),
        ({}, (*QUICK, 0.84), ["few-steps"]),
    ],
)
def test_a_figure_flips_its_own_verdicts_and_no_others(errors, curve, false):
    found = {name: f.verdict for name, f in findings(errors, curve).items() if f.verdict != HOLDS}
    assert found == {f"accuracy-{name}-ml1m": DOES_NOT_HOLD for name in false}


def test_a_shortfall_and_our_departure_are_stated_even_where_the_claim_holds():
    found = findings({FULL: 0.8573})["accuracy-full-ml1m"]
    assert found.verdict == HOLDS and "0.0030 short" in found.measured
    assert "as printed, gives 0.8700" in found.reason


def test_it_takes_real_ratings_and_finished_cells(tmp_path, monkeypatch):
    monkeypatch.setenv("CRYPTOREC_CACHE_DIR", str(tmp_path))
    without = audit.CLAIMS["accuracy-full-ml1m"](Evidence(run_accuracy=True))
    assert without.verdict == UNCHECKED and "real ml1m ratings" in without.reason

    real = replace(data.datasets.load("tiny"), name="ml1m", synthetic=False)
    found = SimpleNamespace(name="ml1m", status="found")
    monkeypatch.setattr(data.datasets, "listing", lambda _: [found])
    monkeypatch.setattr(data.datasets, "load", lambda *_, **__: real)
    assert "cryptorec accuracy --dataset ml1m" in Evidence().accuracy("ml1m", ["item-knn"])
    assert not any(tmp_path.iterdir())
    worked = Evidence(workers=1, run_accuracy=True).accuracy("ml1m", ["item-knn"])
    assert worked.repeats == 5 and Evidence().accuracy("ml1m", ["item-knn"]) == worked
