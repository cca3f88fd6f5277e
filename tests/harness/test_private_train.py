"""`train --epsilon`: what it refuses, and that only the public list reaches the file."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from data import datasets
from harness import api
from harness.cli import dispatch
from harness.studies import public_list
from parties.net import wire
from protocols.errors import InvalidMessage
from protocols.models import privacy, storage
from reports.records import from_json
from reports.serve.record import ServeRecord
from reports.serve.screen import offer_line
from tests.released import programs

RATINGS = "user,item,rating\nann,7,4\nann,b,2\nbob,7,5\nbob,c,1\ncy,b,3\ncy,rare,4\ncy,7,2\n"
PRIVATE = "r.csv --model=ease --epsilon=4 --titles=t.csv --scale=1,5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("r.csv").write_text(RATINGS)
    Path("t.csv").write_text("id,title\nunrated,Up\nc,Casablanca\n7,Seven\nb,Brazil\n")


def train(capsys, line):
    code = dispatch(["train", *line.split(), "--out=m.npz"])
    out, err = capsys.readouterr()
    return code, " ".join((out + err).split())


def test_the_file_holds_the_public_list_and_the_guarantee_and_nothing_else(capsys):
    code, shown = train(capsys, f"{PRIVATE} --delta=1e-6 --json=t.json")
    with np.load("m.npz") as file:
        assert code == 0
        assert set(file) == {
            *("format_version", "kind", "synthetic", "epsilon", "delta"),
            *("item_ids", "titles", "scale", "A", "Q", "item_bias", "eta"),
        }
        assert list(file["item_ids"]) == ["7", "b", "c", "unrated"]
        assert (file["epsilon"], file["delta"], list(file["scale"])) == (4, 1e-6, [1, 5, 1])
    record = json.loads(Path("t.json").read_text())
    assert (record["epsilon"], record["delta"]) == (4, 1e-6)
    for said in "epsilon 4, delta 1e-06", "operator only", "Left out 1 rating", "spends":
        assert said in shown


def test_the_seed_does_not_fix_the_noise_and_nothing_is_cached(capsys, monkeypatch):
    monkeypatch.setenv("CRYPTOREC_CACHE_DIR", "cache")
    models = []
    for _ in range(2):
        assert train(capsys, "tiny --model=ease --epsilon=8 --seed=1 --dim=4")[0] == 0
        models.append(storage.load(Path("m.npz")))
    assert models[0].dim == 4 and not np.array_equal(models[0].Q, models[1].Q)
    assert not Path("cache").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("tiny --epsilon=1", "Use --model ease"),
        ("tiny --epsilon=1 --model=item-knn", "Use --model ease"),
        ("tiny --epsilon=1 --model=cryptorec-plus", "Use --model ease"),
        ("tiny --model=ease --delta=1e-6", "--delta needs --epsilon"),
        *((f"tiny --model=ease --epsilon={e}", "`epsilon` must") for e in (0, -1, "nan", "inf")),
        *((f"{PRIVATE} --delta={delta}", "`delta` must") for delta in (0, 1, "nan")),
        (PRIVATE.replace("--titles=t.csv", ""), "public list"),
        (PRIVATE.replace("t.csv", "./r.csv"), "public list"),
        (PRIVATE.replace("--scale=1,5", ""), "Give --scale"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(line, cause, capsys):
    code, shown = train(capsys, line)
    assert code == 2 and cause in shown and not Path("m.npz").exists()


def test_without_opendp_it_names_the_extra(capsys, monkeypatch):
    monkeypatch.setattr(privacy, "find_spec", lambda _: None)
    code, shown = train(capsys, PRIVATE)
    assert code == 2 and "cryptorec[private]" in shown


def test_one_users_half_star_cannot_change_the_step(capsys):
    Path("r.csv").write_text(RATINGS + "dee,b,3.5\n")
    code, shown = train(capsys, PRIVATE)
    assert code == 2 and "in steps of 1" in shown
    assert train(capsys, PRIVATE.replace("1,5", "0.5,5"))[0] == 0
    assert storage.load(Path("m.npz")).catalogue.scale.step == 0.5


def test_one_users_id_cannot_take_the_others_ratings_off_the_list(capsys):
    Path("t.csv").write_text("id,title\n1,One\n2,Two\nb,Brazil\n")
    rows = "".join(f"u{u},{i}.000,{(u + i) % 5 + 1}\n" for u in range(9) for i in (1, 2))
    Path("r.csv").write_text(f"user,item,rating\n{rows}")
    code, shown = train(capsys, PRIVATE)
    assert code == 0 and "Left out" not in shown
    Path("r.csv").write_text(f"user,item,rating\n{rows}zoe,b,5\nzoe,x,4\n")
    code, shown = train(capsys, PRIVATE)
    assert code == 2 and "'1.000', and --titles has '1'" in shown


def test_the_list_may_be_a_pipe(capsys):
    reading, writing = os.pipe()
    os.write(writing, Path("t.csv").read_bytes())
    os.close(writing)
    assert train(capsys, PRIVATE.replace("t.csv", f"/dev/fd/{reading}"))[0] == 0
    os.close(reading)


def test_a_delta_that_is_large_for_so_many_users_gets_a_warning(capsys):
    Path("r.csv").write_text(RATINGS + "".join(f"u{u},b,{u % 5 + 1}\n" for u in range(120)))
    assert "promises little" in train(capsys, f"{PRIVATE} --delta=0.01")[1]
    assert "promises little" not in train(capsys, PRIVATE)[1]


@pytest.mark.filterwarnings("ignore::harness.api.CryptoRecWarning")
@pytest.mark.parametrize("feedback", ["clicks", "counts"])
def test_the_api_trains_on_frames_and_a_saved_model_keeps_its_guarantee(feedback):
    ratings, titles = (pd.read_csv(name, dtype=str) for name in ("r.csv", "t.csv"))
    api.train(ratings, titles=titles, model="ease", feedback=feedback, epsilon=2).save("m.npz")
    model = api.load_model("m.npz")
    assert (model.epsilon, model.delta) == (2, 1e-5)
    assert list(model.items["title"]) == ["Seven", "Brazil", "Casablanca", "Up"]
    assert api.train(ratings, model="ease", feedback=feedback).epsilon is None


@pytest.mark.parametrize("damage", [{"epsilon": -1.0}, {"epsilon": "4"}, {"delta": None}])
def test_a_damaged_guarantee_is_refused(damage, capsys):
    train(capsys, PRIVATE)
    with np.load("m.npz") as file:
        arrays = {name: value for name, value in (dict(file) | damage).items() if value is not None}
    np.savez("m.npz", **arrays)
    with pytest.raises(api.InputError, match=f"damaged: `{next(iter(damage))}`"):
        api.load_model("m.npz")


def test_a_named_set_whose_catalogue_is_its_rated_items_is_refused():
    real = replace(datasets.load("tiny"), synthetic=False)
    for name in "ml-latest-small", "yahoo", "netflix", "sample":
        with pytest.raises(api.InputError, match="items that were rated"):
            public_list.load(lambda **_: real, name, None, None, None)


@pytest.mark.parametrize("name", public_list.NUMBERED_SETS)
def test_a_numbered_sets_catalogue_does_not_depend_on_its_ratings(name):
    file, gap = {"ml1m": ("ratings.dat", "::"), "ml100k": ("u.data", "\t")}[name]
    catalogues = set()
    for rows in [(1, 3, 5, 9), (2, 4, 4, 9)], [(1, 7, 1, 9), (3, 900, 2, 9)]:
        Path(file).write_text("".join(gap.join(map(str, row)) + "\n" for row in rows))
        catalogues.add(datasets.load(name, Path()).ratings.catalogue)
    assert len(catalogues) == 1


@pytest.fixture
def private_file(capsys):
    assert train(capsys, "tiny --model=ease --epsilon=4 --delta=1e-6")[0] == 0
    Path("mine.csv").write_text("item,rating\n1,5\n2,4\n9,5\n")
    return Path("m.npz").resolve()


@pytest.mark.slow
def test_serve_and_query_show_the_guarantee(private_file, capsys):
    served = private_file, "--workers=1", f"--json={Path('s.json').resolve()}"
    with programs.serving(programs.ROOT, *served) as address:
        assert dispatch(["query", "mine.csv", f"--server={address}", "--json=q.json"]) == 0
    assert "epsilon 4, delta 1e-06" in " ".join(capsys.readouterr().out.split())
    offers = from_json(Path("s.json").read_bytes(), ServeRecord).offers
    [answered] = json.loads(Path("q.json").read_text())["catalogues"]
    assert (answered["epsilon"], answered["delta"]) == (4, 1e-6)
    assert offers and all("epsilon 4, delta 1e-06" in offer_line(offer) for offer in offers)


def test_a_guarantee_on_the_wire_is_checked():
    stated = wire.with_guarantee(wire.Description(b"descriptor"), privacy.Guarantee(4))
    assert wire.guarantee_of(stated) == privacy.Guarantee(4)
    assert wire.guarantee_of(wire.Description(stated.packed[-24:-1])) is None
    with pytest.raises(InvalidMessage, match="delta"):
        wire.guarantee_of(wire.Description(stated.packed[:-8] + b"\xff" * 8))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harness.api.CryptoRecWarning")
def test_the_released_client_and_server_work_on_a_private_model(private_file, tmp_path_factory):
    try:
        tree = programs.unpack("c68ad48", tmp_path_factory.mktemp("release"))
    except programs.NoCommit as reason:
        pytest.skip(str(reason))
    with programs.serving(tree, private_file, "--workers=1") as address:
        wanted = api.query("mine.csv", address, scheme="bfv").predictions["score"]
    with api.serve(private_file, workers=1) as server:
        for scheme in "bfv", "paillier":
            words = Path("mine.csv").resolve(), f"--server={server.address}", f"--scheme={scheme}"
            command = [sys.executable, "-m", "harness", "query", *words, "--json=-"]
            done = subprocess.run(command, capture_output=True, **programs.inside(tree))
            assert done.returncode == 0, done.stderr
            assert list(json.loads(done.stdout)["predictions"].values()) == list(wanted)
