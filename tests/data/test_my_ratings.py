import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data.errors import InputError
from data.personal.my_ratings import read_my_ratings
from data.ratings import STARS, Catalogue, Scale

TITLES = {
    "12": "Matrix, The (1999)",
    "007": "Heat (1995)",
    "7": "Heat (1972)",
    "300": "Seven (a.k.a. Se7en) (1995)",
    "5": "City of Lost Children, The (Cité des enfants perdus, La) (1995)",
    "6": "1984 (1984)",
    "8": "NA",
    "9": "Hard (1998)",
    "10": "Fast & Furious (2009)",
    "11": "(500) Days of Summer (2009)",
    "13": "Twin (2001)",
    "14": "Twin (2001)",
}


@pytest.fixture
def read(tmp_path):
    def read(content, on=STARS, **flags):
        (tmp_path / "my.csv").write_text(content, "utf-8")
        catalogue = Catalogue(tuple(TITLES), tuple(TITLES.values()), on)
        return read_my_ratings(tmp_path / "my.csv", catalogue, **flags)

    return read


def given_to(matched):
    return {list(TITLES)[i]: v for i, v in zip(matched.row.items, matched.row.values, strict=True)}


@pytest.mark.parametrize(
    ("title", "item"),
    [
        ("The Matrix (1999)", "12"),
        ("MATRIX", "12"),
        ("the matrix 1999", "12"),
        ("Heat (1972)", "7"),
        ("Se7en", "300"),
        ("La cite des enfants perdus", "5"),
        ("The City of Lost Children", "5"),
        ("1984", "6"),
        ("NA", "8"),
        ("Fast and Furious!", "10"),
        ("500 Days of Summer", "11"),
    ],
)
def test_titles_match(read, title, item):
    assert given_to(read(f"title,rating\n{title},4\n")) == {item: 4}


@pytest.mark.parametrize(
    ("title", "reason"),
    [
        ("The Matrix (2021)", "another year's: 'Matrix, The (1999)'"),
        ("Heat", "could be 'Heat (1995)' or 'Heat (1972)'"),
        ("Twin (2001)", "Give the item's id, '13' or '14'"),
        ("Die Hard", "no such title"),
        ("300", "no such title"),
    ],
)
@pytest.mark.parametrize("header", ["title,rating\n", "\n"])
def test_doubtful_titles_are_listed(read, header, title, reason):
    matched = read(f"{header}Se7en,5\n{title},4\n")
    assert given_to(matched) == {"300": 5}
    (row,) = matched.unmatched
    assert (row.line, row.text) == (3, title)
    assert reason in row.reason


def test_a_loose_match_is_told(read):
    assert "took 'Matrix' on line 1 for 'Matrix, The (1999)'" in read("Matrix,4\n").notes[0]


@pytest.mark.parametrize(
    "content",
    [
        "item,rating\n12.0,3.5\n007,1\n",
        "007;1\n12;3,5\n",
        "Stars\tID\n3.5\t12\n1\t007\n",
        "The Matrix,1999,3.5\nHeat,1995,1\n",
        "3.5|Matrix, The\n1|Heat (1995)\n",
        "movieId,title,rating\n300,The Matrix,3.5\n007,Heat,1\n",
    ],
)
def test_forms(read, content):
    assert given_to(read(content)) == {"12": 3.5, "007": 1}


def test_exports(read):
    letterboxd = (
        "Date,Name,Year,Letterboxd URI,Rating\n2024-01-02,The Matrix,1999,u,4\n"
        "2024-01-03,Heat,1995,u,0.5\n2024-01-04,Se7en,1995,u,\n"
    )
    imdb = (
        "Const,Your Rating,Date Rated,Title,Original Title,IMDb Rating,Year\n"
        "tt1,8,2024-01-02,Matriks,The Matrix,8.7,1999\ntt2,1,2024-01-03,Heat,Heat,8.3,1995\n"
    )
    for export in (letterboxd, imdb):
        assert given_to(read(export)) == {"12": 4, "007": 1}
        assert given_to(read(export, Scale(0.5, 5, 0.5))) == {"12": 4, "007": 0.5}
        assert given_to(read(export, Scale(1, 10))) == {"12": 8, "007": 1}
    assert "mapped IMDb's scale, 1 to 10" in read(imdb).notes[0]


@pytest.mark.parametrize(
    ("content", "on", "message"),
    [
        ("12,4\n7,8\n", STARS, "line 2: the rating 8 is off .*--scale"),
        ("12,4\n7,5\n5,1\n6,2\n8,3\n", Scale(1, 10), "line 2: no rating is above 5.*--scale"),
        ("title,rating\nAlien,4\n", STARS, "none of its 1 .*line 2, 'Alien'"),
        ("user,item,rating\n1,12,4\n2,7,3\n", STARS, "line 3: a second user"),
        ("12,3,5\n", STARS, "line 1: .*--columns"),
        ("title,rating\nMatrix, The,4\n", STARS, "line 2: .*quotes"),
    ],
)
def test_errors(read, content, on, message):
    with pytest.raises(InputError, match=f"my.csv.*{message}"):
        read(content, on)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.sampled_from(list(TITLES)), st.integers(0, 100)), min_size=1),
    st.sampled_from([STARS, Scale(0.5, 5, 0.5), Scale(-10, 10, 0.01), Scale(0, 1)]),
)
def test_a_row_is_distinct_on_the_scale_and_free_of_order(rows, on):
    catalogue = Catalogue(tuple(TITLES), tuple(TITLES.values()), on)
    row, other = (
        read_my_ratings(
            pd.DataFrame(each, columns=["item", "rating"]), catalogue, scale="0,100"
        ).row
        for each in (rows, rows[::-1])
    )
    assert row.items.tolist() == sorted({list(TITLES).index(item) for item, _ in rows})
    assert on.low <= row.values.min() <= row.values.max() <= on.high
    assert row.values.tolist() == other.values.tolist()


def test_only_the_last_few_alternative_titles_count():
    title = "Film " + " ".join(f"(Name{letter})" for letter in "ABCDEFGH")
    catalogue = Catalogue(("1", "2"), (title, "Other"), STARS)
    mine = pd.DataFrame({"title": ["NameH", "NameA"], "rating": [4, 2]})
    matched = read_my_ratings(mine, catalogue)
    assert (matched.row.values.tolist(), len(matched.unmatched)) == ([4], 1)
