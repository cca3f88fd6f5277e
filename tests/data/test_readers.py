import gzip

import numpy as np
import pytest

from data.datasets import load
from data.errors import InputError
from data.tables import limits

R4 = "ydata-ymovies-user-movie-ratings-train-v1_0.txt"
HEADER = "userId,movieId,rating,timestamp\n"
FILES = {
    "ml1m": {
        "ratings.dat": "7::2::5::10\n3::2::1::11\n7::1::3::12\n",
        "movies.dat": "1::Été, Un (1995)::Drama\n2::Two: More (1996)::Drama|War\n",
    },
    "ml100k": {
        "u.data": "7\t2\t5\t10\n3\t2\t1\t11\n7\t1\t3\t12\n",
        "u.item": "1|Été, Un (1995)|01-Jan-1995||x|0\n2|Two: More (1996)|||x|1\n",
    },
    "ml-latest-small": {
        "ratings.csv": HEADER + "7,2,5.0,10\n3,2,1.0,11\n7,1,3.0,12\n",
        "movies.csv": 'movieId,title,genres\n1,"Été, Un (1995)",Drama\n2,Two: More (1996),War\n',
    },
    "yahoo": {
        R4: "7\t2\t13\t5\n3\t2\t2\t1\n7\t1\t8\t3\n",
        "movie_db_yoda": "1\tÉté, Un (1995)\tA plot\n2\tTwo: More (1996)\t\\N\n",
    },
}
SAVES = {
    "utf-8": str.encode,
    "bom": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.encode("utf-16"),
    "utf-32": lambda s: s.encode("utf-32"),
    "crlf": lambda s: s.replace("\n", "\r\n").encode(),
    "cr": lambda s: s.replace("\n", "\r").encode(),
    "blank lines": lambda s: ("\n" + s.replace("\n", " \n\n")).encode(),
    "no last newline": lambda s: s.rstrip("\n").encode(),
    "gzip": lambda s: gzip.compress(s.encode()),
}


def write(folder, name, save=str.encode):
    for file, content in FILES[name].items():
        (folder / file).write_bytes(save(content))


def triples(ratings):
    ids = ratings.catalogue.item_ids
    found = zip(ratings.users, ratings.items, ratings.values, strict=True)
    return [(ratings.user_ids[u], ids[i], value) for u, i, value in found]


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("name", FILES)
def test_every_way_of_saving_reads_alike(tmp_path, name, save):
    write(tmp_path, name, SAVES[save])
    dataset = load(name, tmp_path)
    assert triples(dataset.ratings) == [("3", "2", 1), ("7", "1", 3), ("7", "2", 5)]
    assert dataset.ratings.catalogue.titles[:2] == ("Été, Un (1995)", "Two: More (1996)")
    assert not dataset.synthetic
    assert "holds 3 ratings where the published set has" in dataset.notes[0]


@pytest.mark.parametrize("name", ["ml1m", "ml100k", "yahoo"])
def test_latin1_titles(tmp_path, name):
    write(tmp_path, name, lambda s: s.encode("latin-1"))
    assert load(name, tmp_path).ratings.catalogue.titles[0] == "Été, Un (1995)"


def test_quoted_cells_and_half_stars(tmp_path):
    (tmp_path / "ratings.csv").write_text(HEADER + '"1", "9","0.5","3",\n,,,\n')
    (tmp_path / "movies.csv").write_text("movieId,title,genres,\n9,Nine,Drama,\n")
    ratings = load("ml-latest-small", tmp_path).ratings
    assert triples(ratings) == [("1", "9", 0.5)]
    assert ratings.catalogue.titles == ("Nine",)


@pytest.mark.parametrize("block", [4, 1 << 20])
@pytest.mark.parametrize(
    ("name", "file", "content", "message"),
    [
        ("ml1m", "ratings.dat", b"1::1::5::0\n\n1::2", "line 3: expected 4 cells"),
        ("ml1m", "ratings.dat", b"1::1::5::0\n\n1::2::6::0", "line 3: the rating 6 is off"),
        ("ml1m", "ratings.dat", b"1::1::3.5::0", "line 1: the rating 3.5 is off"),
        ("ml1m", "ratings.dat", b"1::3953::5::0", "no movie 3953"),
        ("ml1m", "ratings.dat", b"1::1::5::0\n2::1::5::0\n1::1::4::0", "line 3: .* on line 1"),
        ("ml1m", "ratings.dat", b"1::1::5::0\n\0\0\0", "line 2: .*zero bytes"),
        ("ml1m", "ratings.dat", b"\n", "holds no ratings"),
        ("ml1m", "movies.dat", b"1::A::B\n2::Cu", "line 2: expected 3 cells"),
        ("ml1m", "movies.dat", b"1::A::B\n1::C::D", "line 2: item '1' already has"),
        ("ml100k", "u.data", b"1\t1\tnan\t0", "line 1: the rating is empty"),
        ("ml100k", "u.data", b"1\t1\t\xe9\t0", "line 1: .* is not a finite number"),
        ("ml-latest-small", "ratings.csv", b"movieId,userId,rating\n1,1,1", "line 1: .*headed"),
        ("ml-latest-small", "ratings.csv", HEADER.encode() + b"1,1,0,0", "line 2: the rating 0"),
        ("yahoo", R4, b"1\t1\t5\t13", "line 1: the rating 13 is off"),
        ("yahoo", R4, gzip.compress(b"1\t1\t5\t3\n", mtime=0)[:-6], r"line \d: .*cut short"),
    ],
)
def test_damage_is_named(tmp_path, monkeypatch, block, name, file, content, message):
    monkeypatch.setattr(limits, "BLOCK_CHARACTERS", block)
    write(tmp_path, name)
    (tmp_path / file).write_bytes(content)
    with pytest.raises(InputError, match=f"{file}.*{message}"):
        load(name, tmp_path)


def test_titles_are_optional_and_printable(tmp_path):
    write(tmp_path, "ml1m")
    (tmp_path / "movies.dat").write_text("1::A\x1b[2J::Drama\n")
    dataset = load("ml1m", tmp_path)
    assert dataset.ratings.catalogue.titles[:2] == ("A [2J", "Movie 2 (no title)")
    assert "no title for 1 of" in dataset.notes[0]
    (tmp_path / "movies.dat").unlink()
    assert "has no movies.dat" in load("ml1m", tmp_path).notes[0]


def test_yahoo_keeps_the_most_rated_movies(tmp_path):
    rows = [(1, item) for item in range(4000)] + [(2, 3999), (3, 3998), (3, 3999)]
    content = "".join(f"{user}\t{1_800_000_000 + item}\t12\t4\n" for user, item in rows)
    (tmp_path / f"{R4}.gz").write_bytes(gzip.compress(content.encode()))
    ratings = load("yahoo", tmp_path).ratings
    kept = [*range(3789), 3998, 3999]
    assert ratings.catalogue.item_ids == tuple(str(1_800_000_000 + item) for item in kept)
    assert ratings.counts.tolist() == [3791, 1, 2]


@pytest.mark.parametrize(
    ("name", "shape", "mean"),
    [
        ("ml1m", (6040, 3952, 1_000_209), 3.5816),
        ("ml100k", (943, 1682, 100_000), 3.5299),
        ("ml-latest-small", (610, 9724, 100_836), 3.5016),
    ],
)
def test_real_sets(real_data, name, shape, mean):
    dataset = load(name, real_data)
    ratings = dataset.ratings
    assert (len(ratings.user_ids), len(ratings.catalogue), len(ratings)) == shape
    assert np.mean(ratings.values) == pytest.approx(mean, abs=1e-4)
    assert ratings.catalogue.titles[0] == "Toy Story (1995)"
    assert any("Misérables" in title for title in ratings.catalogue.titles)
    assert dataset.notes == ()
