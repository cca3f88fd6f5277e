import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness.service.train
from data.datasets import load
from harness.cli import dispatch
from protocols.descriptor import SHORT_ITEMS
from protocols.models import storage
from protocols.models.cryptorec import training

ROOT = Path(__file__).parents[2]
FEW = "user;item;rating\nann;007;4,5\nann;b;2\nbob;007;5\nbob;c;1\ncy;b;3\ncy;c;\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("few.csv").write_text(FEW)
    Path("titles.csv").write_text("id,title\n007,Goldfinger\nb,Brazil\nc,Casablanca\n")


@pytest.fixture
def no_training(monkeypatch):
    monkeypatch.setattr(training, "train", lambda *_: pytest.fail("it began to train"))


def train(capsys, *words):
    code = dispatch(["train", *words])
    return code, *capsys.readouterr()


def test_it_trains_on_every_user_and_reports_the_best_validation_rmse(capsys):
    code, out, _ = train(capsys, "tiny", "--out=m.npz", "--dim=4", "--seed=3", "--json=t.json")
    seen, ratings = [], load("tiny", seed=3).ratings
    wanted = training.train(ratings, training.Settings(dim=4, seed=3), lambda *a: seen.append(a[2]))
    model, record = storage.load(Path("m.npz")), json.loads(Path("t.json").read_text())
    assert code == 0
    assert np.array_equal(model.A, wanted.A)
    assert record["validation_rmse"] == pytest.approx(min(seen), abs=1e-9)
    assert model.synthetic and record["dataset"]["synthetic"]
    assert f"{min(seen):.4f} (synthetic)" in out


@pytest.mark.parametrize("kind", ["cryptorec", "cryptorec-plus", "item-knn"])
def test_a_handful_of_users_is_enough(kind, capsys):
    dim = [] if kind == "item-knn" else ["--dim=2"]
    code, out, _ = train(
        capsys, "few.csv", "--titles=titles.csv", "--out=m.npz", "--model", kind, *dim
    )
    model = storage.load(Path("m.npz"))
    assert (code, model.synthetic) == (0, False)
    assert dict(zip(model.catalogue.item_ids, model.catalogue.titles, strict=True)) == {
        "007": "Goldfinger",
        "b": "Brazil",
        "c": "Casablanca",
    }
    for shown in ("semicolon", "3 users, 3 items, 5 ratings", "empty", "says little"):
        assert shown in out


def test_one_user_is_too_few(capsys):
    Path("one.csv").write_text("user,item,rating\nann,a,4\nann,b,2\n")
    code, _, err = train(capsys, "one.csv", "--out=m.npz")
    assert code == 2 and "two users" in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--out=few.csv"], "is the ratings file"),
        (["--out=link"], "is the ratings file"),
        (["--out=titles.csv", "--titles=titles.csv"], "is the titles file"),
        (["--out=m.npz", "--json=./m.npz"], "is the model file"),
        (["--out=m.npz", "--json=few.csv"], "is the ratings file"),
        (["--out=."], "folder"),
        (["--out=missing/m.npz"], "Cannot write"),
        (["--out=few.csv/m.npz"], "Cannot write"),
        (["--out=pipe"], "not a regular file"),
        (["--out=m.npz", "--dim=1025"], "at most 1,024"),
        (["--out=m.npz", "--model=svd"], "no model 'svd'"),
        (["--out=m.npz", "--model=item-knn", "--dim=4"], "no dimension"),
    ],
)
def test_bad_flags_are_refused_before_training(flags, cause, capsys, no_training):
    os.link("few.csv", "link")
    os.mkfifo("pipe")
    code, _, err = train(capsys, "few.csv", *flags)
    assert code == 2 and cause in err
    assert Path("few.csv").read_text() == FEW
    assert sorted(os.listdir()) == ["few.csv", "link", "pipe", "titles.csv"]


def test_a_named_set_s_own_file_is_not_overwritten(capsys, no_training):
    Path("ratings.dat").write_text(lines := "1::1::5::0\n1::2::3::0\n2::1::4::0\n")
    code, _, err = train(capsys, "ml1m", "--data-dir=.", "--out=ratings.dat")
    assert code == 2 and "one of the files of ml1m" in err
    assert Path("ratings.dat").read_text() == lines


def test_too_many_items_are_refused_before_training(capsys, no_training):
    rows = (f"{i % 3},{i},{1 + i % 5}\n" for i in range(SHORT_ITEMS + 1))
    Path("wide.csv").write_text("user,item,rating\n" + "".join(rows))
    code, _, err = train(capsys, "wide.csv", "--out=m.npz", "--model=item-knn")
    assert code == 2 and "at most 65,536" in err


def test_a_model_that_cannot_be_served_is_not_written(capsys, monkeypatch):
    monkeypatch.setattr(harness.service.train.catalogues, "MAX_ITEMS_BYTES", 10)
    code, _, err = train(capsys, "few.csv", "--out=m.npz", "--dim=2")
    assert code == 2 and "No protocol can serve" in err
    assert not Path("m.npz").exists()


_INTERRUPTED = """
import os, sys, numpy
from harness.__main__ import main
from protocols.models.cryptorec import training

def stop(*arguments, **arrays):
    if arrays:
        arguments[0].write(b"half a model")
        arguments[0].flush()
    os.kill(os.getpid(), {signal})

{victim} = stop
sys.exit(main())
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "number", "code"),
    [
        ("training.Fit.epoch", signal.SIGTERM, -signal.SIGTERM),
        ("numpy.savez", signal.SIGINT, 130),
        ("numpy.savez", signal.SIGKILL, -signal.SIGKILL),
    ],
)
def test_an_interrupted_run_leaves_the_old_model_whole(victim, number, code, capsys):
    words = ["few.csv", "--out=m.npz", "--dim=2"]
    assert train(capsys, *words)[0] == 0
    old = Path("m.npz").read_bytes()
    done = subprocess.run(
        [sys.executable, "-c", _INTERRUPTED.format(victim=victim, signal=number), "train", *words],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        timeout=120,
    )
    assert done.returncode == code, done.stderr
    assert Path("m.npz").read_bytes() == old


def test_a_model_that_loses_to_the_floors_is_said_to(capsys):
    """Only the item says what a rating is, and most users pick the first items."""
    rng = np.random.default_rng(0)
    means, odds = rng.uniform(1, 5, 60), 1 / np.arange(1, 61)
    picks = [(u, i) for u in range(700) for i in rng.choice(60, 3, False, odds / odds.sum())]
    frame = pd.DataFrame(
        [(u, i, round(means[i])) for u, i in picks], columns=["user", "item", "rating"]
    )
    frame.to_csv("sparse.csv", index=False)
    assert dispatch(["train", "sparse.csv", "--out=m.npz", "--dim=2", "--json=-"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["validation_rmse"] > record["item_means_rmse"] < 0.3
    assert record["validation_ndcg_at_10"] < record["most_popular_ndcg_at_10"]
    assert ["cryptorec-plus" in w for w in record["warnings"]] == [True, False]
    assert "--model ease" in record["warnings"][1]
    assert dispatch(["train", "sparse.csv", "--out=m.npz", "--model=ease"]) == 0
    screen = capsys.readouterr().out
    assert "ranks, not stars" in screen and "most-popular" in screen and "RMSE" not in screen


def test_ratings_that_rounding_would_lose_are_refused_before_training(capsys, no_training):
    Path("r.csv").write_text("user,item,rating\n1,1,0.001\n1,2,0.005\n2,1,0.002\n2,2,0.004\n")
    code, _, err = train(capsys, "r.csv", "--out=m.npz")
    assert code == 2
    assert "only from 0.001 to 0.005" in " ".join(err.split())
