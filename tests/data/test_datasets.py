import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import svds

from data.datasets import NAMES, listing, load, stand_in
from data.errors import InputError
from data.ratings import Shape
from data.split import split
from data.synthetic import generate


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CRYPTOREC_CACHE_DIR", str(tmp_path / "cache"))


def put_ml1m(folder, rating=5):
    folder.mkdir(parents=True)
    (folder / "ratings.dat").write_text(f"1::1::{rating}::0\n")


def test_order_of_search(tmp_path, monkeypatch):
    put_ml1m(tmp_path / "cache/datasets/ml-1m", 1)
    monkeypatch.setenv("CRYPTOREC_DATA_DIR", str(tmp_path / "usual"))
    assert load("ml1m").ratings.values[0] == 1
    put_ml1m(tmp_path / "usual/ml-1m", 2)
    assert load("ml1m").ratings.values[0] == 2
    put_ml1m(tmp_path / "typed/ml-1m/ml-1m", 3)
    for typed in ("typed", "typed/ml-1m", "typed/ml-1m/ml-1m"):
        assert load("ml1m", tmp_path / typed).ratings.values[0] == 3


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("tiny", "sample")])
def test_a_typed_folder_never_gives_a_stand_in(tmp_path, name):
    put_ml1m(tmp_path / "cache/datasets/ml-1m")
    with pytest.raises(InputError, match=f"does not hold {name}"):
        load(name, tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        load(name, tmp_path / "typo")


def test_bad_requests():
    with pytest.raises(InputError, match="data fetch ml100k"):
        load("ml100k")
    with pytest.raises(InputError, match="no stand-in"):
        stand_in("ml100k", 0)
    with pytest.raises(InputError, match="Choose from yahoo"):
        load("ml2m")
    with pytest.raises(InputError, match="seed"):
        load("tiny", seed=-1)


def test_listing_reads_no_ratings(tmp_path, monkeypatch):
    put_ml1m(tmp_path / "ml-1m", "damaged")
    monkeypatch.setenv("CRYPTOREC_DATA_DIR", str(tmp_path))
    entries = {entry.name: entry for entry in listing(None)}
    statuses = [entries[name].status for name in ("ml1m", "yahoo", "ml100k", "tiny")]
    assert statuses == ["found", "stand-in", "missing", "synthetic"]
    assert entries["ml1m"].path == tmp_path / "ml-1m"
    assert {entry.name: entry.status for entry in listing(tmp_path)}["yahoo"] == "missing"


@pytest.mark.parametrize(
    ("name", "users", "items", "percent"),
    [("yahoo", 7637, 3791, 0.72), ("ml1m", 6040, 3952, 4.19), ("netflix", 11_000, 4768, 2.17)],
)
def test_stand_ins_have_the_papers_shape_and_say_what_they_are(name, users, items, percent):
    dataset = load(name)
    ratings = dataset.ratings
    assert (len(ratings.user_ids), len(ratings.catalogue)) == (users, items)
    assert round(100 * len(ratings) / (users * items), 2) == percent
    assert np.unique(ratings.values).tolist() == [1, 2, 3, 4, 5]
    assert (np.diff(ratings.users * items + ratings.items) > 0).all()
    assert np.sort(np.bincount(ratings.items))[-items // 10 :].sum() > 0.4 * len(ratings)
    assert ratings.counts.max() > 10 * np.median(ratings.counts)
    assert dataset.synthetic
    assert all("Synthetic" in title for title in ratings.catalogue.titles)
    assert all(word in " ".join(dataset.notes) for word in ("synthetic", "accuracy", "--data-dir"))


def test_tiny_follows_its_seed_and_ignores_the_folder(tmp_path):
    first, again, other = (load("tiny", tmp_path / "none", seed=s).ratings for s in (1, 1, 2))
    assert np.array_equal(first.items, again.items)
    assert np.array_equal(first.values, again.values)
    assert not np.array_equal(first.values, other.values)


def test_biases_and_taste_predict_unseen_ratings():
    parts = split(generate(Shape(1500, 200, 75_000), 20, 0), 0)
    server, fed, held = parts.server, parts.fed, parts.held_out
    item_mean = np.bincount(server.items, server.values) / np.bincount(server.items)

    def residuals(ratings):
        rest = ratings.values - item_mean[ratings.items]
        bias = np.bincount(ratings.users, rest) / ratings.counts
        rest -= bias[ratings.users]
        return bias, csr_array((rest, ratings.items, ratings.starts), (len(bias), 200))

    taste = svds(residuals(server)[1], 4, random_state=0)[2]
    bias, rest = residuals(fed)
    error = held.values - item_mean[held.items] - bias[held.users]
    assert error.std() < 0.9 * held.values.std()
    assert np.corrcoef(error, (rest @ taste.T @ taste)[held.users, held.items])[0, 1] > 0.25
