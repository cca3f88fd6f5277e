"""Models that were trained elsewhere, from their arrays to an encrypted query."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from harness import api
from harness.cli import dispatch

EXAMPLES = Path(__file__).parents[2] / "examples/importing"
M, IDS = 30, [f"item {i}" for i in range(30)]
RNG = np.random.default_rng(0)
FACTORS, BIASES = RNG.normal(0, 0.3, (M, 5)), RNG.normal(0, 0.1, M)
MATRIX = RNG.normal(0, 1, (M, M)) * (RNG.random((M, M)) < 0.3)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ids.txt").write_text("\r\n".join(IDS), "utf-8-sig")
    np.save("factors.npy", FACTORS)
    np.savez("als.npz", user_factors=FACTORS[:3], item_factors=FACTORS)
    np.savez("two.npz", a=FACTORS, b=FACTORS)
    np.save("objects.npy", np.array([{}], object))
    np.save("zeros.npy", 0 * FACTORS)
    np.save("turned.npy", FACTORS.T)
    np.save("nan.npy", FACTORS * np.nan)
    np.savetxt("biases.txt", BIASES)
    pd.DataFrame(FACTORS).to_csv("factors.csv", header=False, index=False)
    pd.DataFrame(FACTORS).to_csv("german.csv", header=False, index=False, sep=";", decimal=",")
    pd.DataFrame(FACTORS).to_csv("indexed.csv", header=False)
    scipy.sparse.save_npz("matrix.npz", scipy.sparse.csc_matrix(MATRIX))


def imported(capsys, *words):
    assert dispatch(["import", "--items=ids.txt", "--out=m.npz", "--json=-", *words]) == 0
    stored = np.load("m.npz")
    return json.loads(capsys.readouterr().out), stored["A"] @ stored["Q"].T, stored


@pytest.mark.parametrize("file", ["factors.npy", "als.npz", "factors.csv", "german.csv"])
def test_factors_fold_a_client_in_by_least_squares(file, capsys):
    record, B, stored = imported(
        capsys, "--factors", file, "--regularisation=0", "--biases=biases.txt"
    )
    x = np.arange(M) % 3 == 0
    assert x @ B == pytest.approx(FACTORS @ np.linalg.lstsq(FACTORS, x * 1.0)[0], abs=1e-5)
    assert stored["item_bias"] == pytest.approx(BIASES) and stored["item_ids"].tolist() == IDS
    assert (record["dim"], record["scores"], record["feedback"]) == (5, "ranks", "clicks")
    assert (
        record["changes"]["rank_cut"]["error"]
        < 1e-5
        < record["changes"]["rounding"]["error"]
        < 0.02
    )


def test_a_rank_cut_is_the_best_one_and_is_reported(capsys):
    whole, B, _ = imported(capsys, "--matrix=matrix.npz")
    assert pytest.approx(MATRIX, abs=1e-4) == B and whole["changes"]["rank_cut"]["overlap"] > 0.97
    cut, B, _ = imported(capsys, "--matrix=matrix.npz", "--dim=3")
    U, s, Vt = np.linalg.svd(MATRIX)
    assert pytest.approx(U[:, :3] * s[:3] @ Vt[:3], abs=1e-3) == B
    assert cut["changes"]["rank_cut"]["error"] == pytest.approx(
        np.linalg.norm(s[3:]) / np.linalg.norm(s), rel=0.15
    )
    assert cut["changes"]["both"]["overlap"] < 0.8 and "larger --dim" in cut["warnings"][0]


@pytest.mark.parametrize("size", [1e-6, 1, 1e4])
def test_weights_of_any_size_keep_their_scores_under_encryption(size):
    model = api.import_model(IDS, matrix=size * MATRIX, scale=(1, 5))
    mine = pd.DataFrame({"item": ["item 2", "item 7"], "rating": [5, 2]})
    with api.serve(model, workers=1) as server:
        got = api.query(mine, server, scheme="paillier").predictions["score"] / size
    assert got.tolist() == pytest.approx(5 * MATRIX[2] + 2 * MATRIX[7], abs=0.15)
    assert model.scores == "ranks" and model.changes.both.error < 0.02


@pytest.mark.slow
def test_run_and_costs_take_the_file(capsys):
    imported(capsys, "--factors=factors.npy")
    rows = [(user, IDS[(3 * user + k) % M]) for user in range(20) for k in range(6)]
    pd.DataFrame([*rows, (0, "unknown")], columns=["user", "item"]).to_csv("c.csv", index=False)
    for more in [], ["--dataset=c.csv", "--feedback=clicks"]:
        assert (
            dispatch(["run", "--protocol=pretrained", "--model=m.npz", "--json=r.json", *more]) == 0
        )
        record = json.loads(Path("r.json").read_text())
        assert record["exact"] and record["dataset"]["synthetic"] == (not more)
        assert record["held_out"]["rmse"] is None and "ranks, not stars" in capsys.readouterr().out
    words = ["costs", "--model=m.npz", "--scheme=paillier", "--baseline=b.json", "--json=-"]
    assert dispatch([*words, "--update"]) == 0
    record = json.loads(capsys.readouterr().out)
    [row] = record["rows"]
    assert (record["weights"], row["items"], row["dim"], row["mismatches"]) == ("file", M, 5, 0)
    assert dispatch([*words, "--check"]) == 0


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("", "either --factors or --matrix"),
        ("--factors absent.npy", "Cannot read absent.npy"),
        ("--factors objects.npy", "no pickles"),
        ("--factors two.npz", "holds 2 arrays: a, b"),
        ("--factors turned.npy", "Transpose it"),
        ("--factors nan.npy", "NaN"),
        ("--factors indexed.csv", "looks like ids"),
        ("--matrix factors.npy", "has the shape (30, 5)"),
        ("--matrix matrix.npz --scores stars", "A matrix gives ranks"),
        ("--factors factors.npy --biases factors.npy", "--biases must have 1"),
        ("--factors factors.npy --out factors.npy", "would be lost"),
        ("--factors factors.npy --ratings tiny", "No item id"),
        ("--factors zeros.npy", "only zeros"),
        ("--factors factors.npy --dim 2000", "at most 1,024"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(words, text, capsys):
    assert dispatch(["import", "--items=ids.txt", "--out=m.npz", *words.split()]) == 2
    assert text in capsys.readouterr().err and not Path("m.npz").exists()


def test_a_repeated_id_is_refused():
    with pytest.raises(api.InputError, match="in rows 1 and 3"):
        api.import_model([1, 2, 1.0], factors=FACTORS[:3])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_implicit_example_matches_the_librarys_fold_in_at_a_confidence_of_one():
    pytest.importorskip("implicit", reason="install the crosscheck extra")
    main = runpy.run_path(str(EXAMPLES / "from_implicit.py"))["main"]
    assert main("tiny", alpha=1.0, factors=4) >= 9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_surprise_example_comes_near_the_librarys_predictions(real_data, monkeypatch):
    pytest.importorskip("surprise", reason="install the crosscheck extra")
    monkeypatch.setenv("CRYPTOREC_DATA_DIR", str(real_data))
    ours, theirs = runpy.run_path(str(EXAMPLES / "from_surprise.py"))["main"]("ml100k", factors=8)
    assert np.sqrt(np.mean((ours - theirs) ** 2)) < 0.5 * theirs.std()
