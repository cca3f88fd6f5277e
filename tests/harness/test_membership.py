"""The membership experiment as `security` and `accuracy` run it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from data import synthetic
from data.ratings import Shape
from harness import api
from harness.cli import dispatch
from protocols.models import storage
from protocols.models.imported.model import ImportedRanking
from protocols.models.privacy import Guarantee

pytestmark = pytest.mark.filterwarnings("ignore::harness.api.CryptoRecWarning")

ALONE = "security --trials=0 --queries=0 --workers=1"
FILES = "--members=in.csv --non-members=out.csv"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, ratings = (
        tmp_path_factory.mktemp("f"),
        synthetic.generate(Shape(700, 150, 28_000), 20, 0),
    )
    frame = pd.DataFrame({"user": ratings.users, "item": ratings.items, "rating": ratings.values})
    parts = {"in": frame.user < 300, "out": frame.user >= 300, "few": frame.user >= 690}
    for name, rows in parts.items():
        frame[rows].to_csv(folder / f"{name}.csv", index=False)
    api.train(folder / "in.csv", model="ease", dim=64).save(folder / "plain.npz")
    model = storage.load(folder / "plain.npz")
    storage.save(replace(model, guarantee=Guarantee(0.1)), folder / "forged.npz")
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(line):
        Path("r.json").unlink(missing_ok=True)
        code = dispatch([*line.split(), "--json=r.json"])
        record = json.loads(Path("r.json").read_text()) if Path("r.json").exists() else None
        return code, " ".join("".join(capsys.readouterr()).split()), record

    return run


@pytest.mark.slow
def test_every_protocol_is_attacked_once_and_exposure_fails_no_run(run):
    code, shown, record = run(f"{ALONE} --shadows=4")
    attacks = record["membership"]["attacks"]
    names = ["pretrained", "retrain-once", "retrain", "retrain-interactive", "item-knn"]
    assert code == 0 and [each["protocol"] for each in attacks[::2]] == names
    assert [each["tau_users"] and each["tau_users"]["members"] for each in attacks[::2]] == [
        *[10] * 4,
        None,
    ]
    assert attacks[1]["auc_interval"][0] > 0.5 and "synthetic" in shown and "PASS" not in shown
    assert sum(band["members"] for band in attacks[0]["by_ratings"]) <= attacks[0]["members"]


@pytest.mark.slow
def test_a_plain_model_file_is_measured_and_fails_no_run(run):
    code, _, record = run(f"{ALONE} --model=plain.npz {FILES}")
    assert code == 0 and all(each["auc"] > 0.8 for each in record["membership"]["attacks"])


@pytest.mark.slow
def test_a_false_epsilon_is_refuted_by_the_attacker_who_ignores_it(run):
    code, shown, record = run(f"{ALONE} --model=forged.npz {FILES}")
    found = {each["attacker"]: each for each in record["membership"]["attacks"]}
    assert code == 1 and "The attack refutes that" in shown and "PASS" not in shown
    assert found["sceptic"]["auc"] > 0.8 and found["sceptic"]["epsilon_lower"] > 1


@pytest.mark.slow
def test_a_true_epsilon_is_not_refuted(run):
    titles = pd.DataFrame({"item": range(150), "title": [f"Film {item}" for item in range(150)]})
    api.train("in.csv", model="ease", titles=titles, scale=(1, 5), epsilon=0.1).save("true.npz")
    code, shown, record = run(f"{ALONE} --model=true.npz {FILES}")
    assert code == 0 and "The attack does not refute that" in shown
    assert [each["attacker"] for each in record["membership"]["attacks"]][-1] == "sceptic"


@pytest.mark.slow
def test_an_imported_model_is_attacked_from_python_with_stand_in_shadows(folder):
    model = storage.load(folder / "plain.npz")
    imported = ImportedRanking(model.catalogue, model.A, model.Q, model.item_bias, model.eta)
    storage.save(imported, path := folder / "imported.npz")
    members, others = (pd.read_csv(folder / name) for name in ("in.csv", "out.csv"))
    found = api.security(model=path, trials=0, members=members, non_members=others, workers=1)
    assert found.membership.attacks[1].auc > 0.7


@pytest.mark.slow
def test_a_private_file_passes_the_audits_and_shows_its_unmeasured_guarantee(run):
    api.train("tiny", model="ease", epsilon=4, dim=4).save("private.npz")
    code, shown, record = run("security --model=private.npz --scheme=bfv --trials=1 --workers=1")
    assert code == 0 and "epsilon 4, delta 1e-05" in shown and "was not measured" in shown
    assert (record["membership"]["epsilon"], record["membership"]["attacks"]) == (4, [])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "nothing to run"),
        ("--shadows=5", "even and at least 4"),
        ("--epsilon=1", "Use --model ease"),
        ("--model=plain.npz --epsilon=1", "declares its own"),
        ("--model=plain.npz --shadows=4", "needs --members"),
        ("--model=plain.npz --members=in.csv", "go together"),
        (FILES, "is for a model file"),
        (f"--model=plain.npz {FILES} --shadows=0", "Leave one out"),
        ("--model=plain.npz --members=out.csv --non-members=few.csv", "share 10 user ids"),
        ("--model=plain.npz --members=in.csv --non-members=few.csv", "there are 300 and 10"),
        ("--model=plain.npz --members=absent.csv --non-members=few.csv", "absent.csv"),
        ("--dataset=tiny --shadows=4", "there are 48 and 12"),
    ],
)
def test_bad_requests_name_the_cause(flags, cause, run):
    code, shown, _ = run(f"{ALONE} {flags}")
    assert code == 2 and cause in shown


@pytest.mark.slow
def test_accuracy_gives_quality_and_exposure_against_epsilon(run):
    line = "accuracy --dataset=out.csv --models=most-popular --repeats=1 --workers=1 --epsilon"
    code, shown, record = run(f"{line} 100 0.1")
    tight, loose, plain = record["privacy"]
    assert code == 0 and "ease against epsilon" in shown
    assert [point["epsilon"] for point in record["privacy"]] == [0.1, 100, None]
    assert tight["ndcg_at_10"] < min(loose["ndcg_at_10"], plain["ndcg_at_10"])
    assert np.diff([point["attacks"][1]["auc"] for point in (tight, plain)]) > 0.1
