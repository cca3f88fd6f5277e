"""Models that were trained elsewhere, from their arrays to an encrypted query."""

import json
import re
import runpy
import warnings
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


@pytest.mark.parametrize(
    "file", ["factors.npy", "als.npz", "factors.csv", "german.csv", "indexed.csv"]
)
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


def warned(**options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = api.import_model(**{"items": IDS} | options)
    return model, " ".join(str(each.message) for each in caught)


def tastes():
    """Each user takes the items that the factors score best for her."""
    scores = np.random.default_rng(1).normal(size=(200, 5)) @ FACTORS.T
    liked = scores >= np.sort(scores)[:, [-8]]
    users, items = np.nonzero(liked)
    stars = np.clip(np.rint(3 + 1.5 * scores), 1, 5)
    every = pd.DataFrame(stars, columns=IDS).rename_axis(index="user", columns="item")
    clicks = pd.DataFrame({"user": users, "item": np.array(IDS)[items]})
    return liked, clicks, every.stack().rename("rating").reset_index()


@pytest.mark.parametrize("order", [IDS[::-1], sorted(IDS), IDS[1:] + IDS[:1]])
def test_ids_in_the_wrong_order_lose_to_the_floor(order):
    _, clicks, stars = tastes()
    right, said = warned(factors=FACTORS, ratings=clicks)
    wrong, complaint = warned(items=order, factors=FACTORS, ratings=clicks)
    assert not said and right.validation_ndcg > 2 * wrong.validation_ndcg
    assert "than the most popular" in complaint and "order of the rows" in complaint
    rated = {"factors": 1.5 * FACTORS, "ratings": stars, "scores": "stars"}
    assert not warned(**rated)[1] and "item means" in warned(items=order, **rated)[1]


def test_a_shuffled_model_does_not_beat_the_floor_by_luck():
    _, clicks, _ = tastes()
    for seed in range(20):
        order = np.random.default_rng(seed).permutation(IDS)
        assert (
            "order of the rows"
            in warned(items=order, factors=FACTORS, ratings=clicks, seed=seed)[1]
        )


def test_the_ratings_take_the_flags_that_their_errors_name(capsys):
    liked, clicks, stars = tastes()
    clicks.set_axis(["userID", "placeID"], axis=1).to_csv("odd.csv", index=False)
    words = ["--factors=factors.npy", "--ratings=odd.csv"]
    assert dispatch(["import", "--items=ids.txt", "--out=m.npz", *words]) == 2
    assert "user=1,item=2" in capsys.readouterr().err
    scored = imported(capsys, *words, "--columns=user=1,item=2")[0]["validation"]
    assert scored["ndcg"] > scored["most_popular_ndcg"] and scored["rmse"] is None
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csr_array(liked))
    assert imported(capsys, words[0], "--ratings=sparse.npz")[0]["validation"] == scored
    assert imported(capsys, words[0])[0]["validation"] is None
    stars.loc[0, "rating"] = 99
    with pytest.raises(api.InputError, match="--missing 99"):
        warned(factors=FACTORS, ratings=stars, scores="stars")
    assert warned(factors=FACTORS, ratings=stars, scores="stars", missing=99)[0].validation_rmse


@pytest.mark.parametrize("power", [-300, -30, -8, 12, 160])
@pytest.mark.parametrize("source", ["factors", "stars", "matrix"])
def test_weights_of_an_extreme_size_are_imported_as_the_error_advises(source, power):
    def options(size):
        if source == "matrix":
            return {"matrix": size * MATRIX}
        return {"factors": size * FACTORS, "scores": "stars" if source == "stars" else "ranks"}

    try:
        model, said = warned(**options(10.0**power))
    except api.InputError as error:
        way, by = re.search(r"(Multiply|Divide) all of \S+ by 1e([0-9]+)", str(error)).groups()
        model, said = warned(**options(10.0 ** (power + int(by) * (1 - 2 * (way == "Divide")))))
    assert not said and model.changes.both.overlap > 0.9


@pytest.mark.parametrize("source", ["factors", "matrix", "biases"])
def test_one_weight_far_beyond_the_others_is_named(source):
    for weight in 1e3, -1e9, 1e160:
        options = {"matrix": MATRIX} if source == "matrix" else {"factors": FACTORS}
        options[source] = (options | {"biases": BIASES})[source].copy()
        options[source].reshape(M, -1)[3, 0] = weight
        try:
            said = warned(**options)[1]
            assert weight == 1e3
        except api.InputError as error:
            said = str(error)
        assert "row 4, item 'item 3'" in said


def test_biases_that_drown_the_factors_are_named():
    assert "outweigh" in warned(factors=FACTORS, biases=1e4 * BIASES)[1]
    assert not warned(factors=FACTORS, biases=BIASES)[1]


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
