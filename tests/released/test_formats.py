"""Files that each release wrote. test_commands.py runs the sweep spec and the key files."""

import json

import numpy as np
import pytest

from harness import api
from tests.released.programs import ROOT, cryptorec
from tests.released.releases import FIRST, RELEASES, each
from tests.released.surface import model_facts
from tests.released.transcripts import CHECK_BASELINE, play_budget, workplace


@pytest.mark.parametrize(("release", "kind"), each(lambda release: release.models), ids=str)
def test_a_model_file_opens_whole_and_is_saved_with_the_same_arrays(release, kind, tmp_path):
    path = release.fixtures / f"{kind}.npz"
    assert model_facts(path) == release.recorded("models.json")[kind]
    api.load_model(path).save(tmp_path / "again.npz")
    with np.load(path) as released, np.load(tmp_path / "again.npz") as again:
        for name, array in released.items():
            np.testing.assert_array_equal(again[name], array, err_msg=name, strict=True)


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_the_recorded_scores_are_the_documented_function_of_the_model_file(release):
    mine = {"1": 5.0, "3": 2.0, "6": 4.0}
    with np.load(release.fixtures / "cryptorec.npz") as model:
        r = np.array([mine.get(item, 0.0) for item in model["item_ids"]])
        scores = np.mean(list(mine.values())) + model["item_bias"] + r @ model["A"] @ model["Q"].T
    offer = release.recorded("wire.json")["offers"]["cryptorec/pretrained/bfv"]
    assert offer["scores"] == pytest.approx(scores, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("release", [r for r in RELEASES if r.has_ledger], ids=str)
def test_a_budget_ledger_opens_with_its_counts(release, tmp_path):
    last, over = play_budget(release, ROOT, tmp_path, 2)
    assert last.code == 0, last.err
    assert over.code == 3 and "budget" in over.err


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_every_figure_of_a_cost_baseline_is_read(release, tmp_path):
    with workplace(release, tmp_path):
        done = cryptorec(CHECK_BASELINE)
    # Today's costs may differ from the released ones, and then the gate fails.
    assert done.code in (0, 1), done.err
    record = json.loads(done.out)
    assert record["unknown_rows"] == []
    released = release.recorded("records/costs-baseline.json")["differences"]
    assert {d["baseline"] for d in record["differences"]} >= {d["baseline"] for d in released}


def test_new_key_files_have_the_released_form(tmp_path):
    with workplace(FIRST, tmp_path):
        assert cryptorec("keys new").code == 0
    for suffix in ("pub", "secret"):
        label, key, *_ = (tmp_path / f"new.{suffix}").read_text().split()
        old_label, old_key, *_ = (FIRST.fixtures / f"test-server.{suffix}").read_text().split()
        assert (label, len(key)) == (old_label, len(old_key))
