import numpy as np
import pytest

from data.datasets import load, netflix
from data.errors import InputError
from data.ratings import Shape
from data.tables import limits

SHAPE = Shape(users=40, items=80, ratings=2200)


@pytest.fixture(scope="module")
def truth():
    """The ratings of 300 users for 100 movies, with 0 for none."""
    rng = np.random.default_rng(0)
    return rng.integers(1, 6, (300, 100)) * (rng.random((300, 100)) < rng.random((300, 1)))


def section(truth, movie):
    rows = (f"{user},{truth[user, movie]},2005-09-06\n" for user in truth[:, movie].nonzero()[0])
    return f"{movie}:\n" + "".join(rows)


def kaggle(folder, truth):
    files = [folder / f"combined_data_{part}.txt" for part in (1, 2)]
    for path, movies in zip(files, (range(50, 100), range(50)), strict=True):
        path.write_text("".join(section(truth, movie) for movie in movies))
    return files


def dense(ratings, truth):
    table = np.zeros_like(truth)
    users = np.array(ratings.user_ids, int)
    items = np.array(ratings.catalogue.item_ids, int)
    table[users[ratings.users], items[ratings.items]] = ratings.values
    return table, np.ix_(users, items)


def test_the_cut_is_true_to_the_files_and_near_the_density(tmp_path, truth):
    ratings, _ = netflix.read_netflix(kaggle(tmp_path, truth), SHAPE, 0)
    table, cut = dense(ratings, truth)
    assert table[cut].shape == (40, 80)
    assert np.array_equal(table[cut], truth[cut])
    assert ratings.counts.min() >= 30
    assert len(ratings) == pytest.approx(SHAPE.ratings, rel=0.02)


def test_the_cut_follows_the_seed_and_not_the_layout(tmp_path, truth, monkeypatch):
    files = kaggle(tmp_path, truth)
    first, other = (dense(netflix.read_netflix(files, SHAPE, s)[0], truth)[0] for s in (1, 2))
    monkeypatch.setattr(limits, "BLOCK_CHARACTERS", 997)
    singles = [tmp_path / f"mv_{movie:07}.txt" for movie in range(100)]
    for movie, path in enumerate(singles):
        path.write_text(section(truth, movie), encoding="utf-8-sig", newline="\r\n")
    assert np.array_equal(dense(netflix.read_netflix(singles, SHAPE, 1)[0], truth)[0], first)
    assert not np.array_equal(first, other)


def test_the_cache_is_used_repaired_and_outdated(tmp_path, truth, monkeypatch):
    monkeypatch.setenv("CRYPTOREC_CACHE_DIR", str(tmp_path / "cache"))
    files = kaggle(tmp_path, truth)
    first = load("netflix", tmp_path)
    (cache,) = (tmp_path / "cache").rglob("*.npz")
    written = cache.stat()
    assert load("netflix", tmp_path).notes == first.notes
    assert (cache.stat().st_ino, cache.stat().st_mtime_ns) == (written.st_ino, written.st_mtime_ns)
    cache.write_bytes(cache.read_bytes()[:500])
    assert np.array_equal(load("netflix", tmp_path).ratings.values, first.ratings.values)
    files[0].write_text(section(truth, 50))
    assert len(load("netflix", tmp_path).ratings.catalogue) == 51


@pytest.mark.parametrize("given", ["", "training_set"])
def test_titles(tmp_path, truth, given):
    (tmp_path / "training_set").mkdir()
    for movie in range(40):
        (tmp_path / "training_set" / f"mv_{movie:07}.txt").write_text(section(truth, movie))
    titles = '0,2003,Un, Deux, Été\n1,NULL,No Year\n2,1999,"Saved, ""Again""",,\n'
    (tmp_path / "movie_titles.txt").write_text(titles, encoding="latin-1")
    found = load("netflix", tmp_path / given).ratings.catalogue.titles
    assert found[:3] == ("Un, Deux, Été (2003)", "No Year", 'Saved, "Again" (1999)')


@pytest.mark.parametrize("block", [4, 1 << 20])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1:\n5,3,2005-01-01\n2:\n\n6,3,2005-0", "line 5: '2005-0' is not a valid"),
        ("1:\n5,6,2005-01-01\n", "line 2: '6' is not a valid Rating"),
        ("1:\n5,3,2005-01-01\n5,4,2005-01-01\n", "line 3: user 5 already rated movie 1 on line 2"),
        ("1:\n5,3,2005-01-01\n1:\n6,3,2005-01-01\n", "line 3: movie 1 already appeared"),
        ("1:\n5,3,2005-01-01\n2:\n", "line 3: movie 2 has no ratings"),
        ("5,3,2005-01-01\n", "line 1: expected MovieID:"),
        ("1:\n5,3,2005-01-012:\n", "line 2: expected MovieID:"),
        ("", "holds no ratings"),
        ("1:\n5,3,2005-01-01\n", "No user in .* has 30 ratings"),
    ],
)
def test_damage_is_named(tmp_path, monkeypatch, block, content, message):
    monkeypatch.setattr(limits, "BLOCK_CHARACTERS", block)
    (tmp_path / "combined_data_1.txt").write_text(content)
    with pytest.raises(InputError, match=message):
        load("netflix", tmp_path)
