"""Files that the released commit wrote. test_commands.py runs its sweep spec and key files."""

import json

import numpy as np
import pytest

from harness import api
from tests.released.programs import FIXTURES, KINDS, cryptorec, recorded
from tests.released.surface import model_facts
from tests.released.transcripts import CHECK_BASELINE, workplace


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_file_opens_whole_and_is_saved_with_the_same_arrays(kind, tmp_path):
    path = FIXTURES / f"{kind}.npz"
    assert model_facts(path) == recorded("models.json")[kind]
    api.load_model(path).save(tmp_path / "again.npz")
    with np.load(path) as released, np.load(tmp_path / "again.npz") as again:
        for name, array in released.items():
            np.testing.assert_array_equal(again[name], array, err_msg=name, strict=True)


def test_the_recorded_scores_are_the_documented_function_of_the_model_file():
    mine = {"1": 5.0, "3": 2.0, "6": 4.0}
    with np.load(FIXTURES / "cryptorec.npz") as model:
        r = np.array([mine.get(item, 0.0) for item in model["item_ids"]])
        scores = np.mean(list(mine.values())) + model["item_bias"] + r @ model["A"] @ model["Q"].T
    for scheme in ("paillier", "bfv"):
        offer = recorded("wire.json")["offers"][f"cryptorec/pretrained/{scheme}"]
        assert offer["scores"] == pytest.approx(scores, abs=0.01)


@pytest.mark.slow
def test_every_figure_of_a_cost_baseline_is_read(tmp_path):
    with workplace(tmp_path):
        done = cryptorec(CHECK_BASELINE)
    # Today's costs may differ from the released ones, and then the gate fails.
    assert done.code in (0, 1), done.err
    record = json.loads(done.out)
    assert record["unknown_rows"] == []
    released = recorded("records/costs-baseline.json")["differences"]
    assert {d["baseline"] for d in record["differences"]} >= {d["baseline"] for d in released}


def test_new_key_files_have_the_released_form(tmp_path):
    with workplace(tmp_path):
        assert cryptorec("keys new").code == 0
    for suffix in ("pub", "secret"):
        label, key, *_ = (tmp_path / f"new.{suffix}").read_text().split()
        old_label, old_key, *_ = (FIXTURES / f"test-server.{suffix}").read_text().split()
        assert (label, len(key)) == (old_label, len(old_key))
