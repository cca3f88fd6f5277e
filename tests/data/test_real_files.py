"""Files as other sites and libraries write them. Those in files/ hold made-up ratings."""

import io
import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from data.datasets import load
from data.errors import InputError
from data.personal.my_ratings import read_my_ratings
from data.ratings import Scale
from data.tables import limits

FILES = Path(__file__).with_name("files")
ROWS = [(str(u), str(100 + i), (u * i + i) % 5 + 1) for u in range(1, 7) for i in range(1, 5)]
FRAME = pd.DataFrame(ROWS, columns=["user", "item", "rating"])
MATRIX = FRAME.pivot(index="user", columns="item", values="rating")


@pytest.fixture(scope="module")
def films():
    return load(FILES / "netflix-ratings.csv", titles=FILES / "films.csv").ratings.catalogue


def triples(dataset):
    ratings = dataset.ratings
    found = zip(ratings.users, ratings.items, ratings.values, strict=True)
    return [(ratings.user_ids[u], ratings.catalogue.item_ids[i], value) for u, i, value in found]


def table(header, line):
    rows = (
        line.format(u=u, i=i, r=r, n=n, mean=int(i) / 30, other=n % 3 + 1, turned=6 - r)
        for n, (u, i, r) in enumerate(ROWS)
    )
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize("path", sorted(FILES.glob("written-by-*")), ids=lambda path: path.name)
def test_other_writers(path):
    rows = [(str(2**53 + 1 + n // 20), f"é{n % 20:02}", (n * 7 % 9 + 2) / 2) for n in range(240)]
    assert triples(load(path)) == rows


@pytest.mark.parametrize(
    ("name", "flags", "count"),
    [
        ("delta-ids.parquet", {}, 6000),
        ("stray-quote-review.tsv", {}, 24),
        ("minus-one-unrated.csv", {"missing": -1}, 185),
        ("zero-means-unrated.csv", {"missing": "0"}, 82),
        ("clicks.csv", {"feedback": "clicks"}, 24),
        ("reviews.jsonl", {}, 24),
        ("netflix-combined.txt", {}, 60),
        ("whole-row-quoted.csv", {}, 229),
    ],
)
def test_every_rating_is_read(name, flags, count):
    assert len(load(FILES / name, **flags).ratings) == count


def test_delta_coded_ids():
    ratings = load(FILES / "delta-ids.parquet").ratings
    assert (len(ratings.user_ids), len(ratings.catalogue)) == (2000, 200)


def test_her_own_score_is_taken():
    assert load(FILES / "my-score-and-score.csv").reading.columns["rating"] == (3, "my_score")


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("minus-one-unrated.csv", "--missing -1"),
        ("play-counts.csv", "--feedback counts"),
        ("clicks.csv", "--feedback clicks"),
        ("entities.xlsx", "XML entities"),
    ],
)
def test_refusals_give_only_advice_that_helps(name, advice):
    with pytest.raises(InputError, match=advice) as caught:
        load(FILES / name)
    assert "--columns" not in str(caught.value)


def test_notes():
    assert "most ratings are 0" in load(FILES / "zero-means-unrated.csv").notes[0]
    assert "look like clicks" in load(FILES / "all-ones.csv").notes[0]


def test_netflix_titles():
    dataset = load(FILES / "netflix-ratings.csv", titles=FILES / "netflix-titles.txt")
    titles = ("First Film (1999)", "Near, Far and Away (2001)", "Third Film", "Fourth Film (2004)")
    assert dataset.ratings.catalogue.titles[:4] == titles


def test_the_clients_exports(films, saved):
    imdb = read_my_ratings(FILES / "imdb-title-type.csv", films)
    assert (imdb.row.items.tolist(), [row.line for row in imdb.unmatched]) == ([2], [2, 3])
    assert read_my_ratings(FILES / "goodreads-unrated.csv", films).row.values.tolist() == [5, 3]
    anime = saved("series_title,my_score\nHarbour,10\nOrchard,0\n")
    assert read_my_ratings(anime, films).row.values.tolist() == [5]
    dated = saved("title,release date,rating\nHarbour,2011-03-01,4\nOrchard,1998-01-01,2\n")
    assert read_my_ratings(dated, films).row.items.tolist() == [3]
    assert read_my_ratings(saved('{"Harbour": 4, "Orchard": 2}'), films).row.values.tolist() == [
        4,
        2,
    ]
    with pytest.raises(InputError, match=r"both 'Rating'.*'Mine'"):
        read_my_ratings(saved("Title,Rating,Mine\nHarbour,4.1,5\nOrchard,3.7,2\n"), films)


FORMS = {
    **{
        orient: FRAME.to_json(orient=orient, indent=1)
        for orient in ("records", "columns", "index", "split", "table", "values")
    },
    "lists": json.dumps(FRAME.to_dict("list")),
    "mapping": MATRIX.to_json(orient="index"),
    "nested": table("", '{{"user":{{"id":{u}}},"movie":{{"id":{i}}},"rating":{r}}}'),
    "yelp": table("", '{{"user_id":"{u}","business_id":"{i}","stars":{r},"useful":{other}}}'),
    "matrix": MATRIX.to_csv(),
    "matrix by item": MATRIX.T.to_csv(),
    "an average beside": table("user,item,rating,score", "{u},{i},{r},{mean}"),
    "a second id beside": table("user,book_id,isbn,rating", "{u},{i},X{i},{r}"),
    "tabs and inches": table("user\tnote\titem\trating", '{u}\t"7 of 12\t{i}\t{r}'),
    "escaped quotes": table("user;item;rating;note", '"{u}";"{i}";"{r}";"a \\"b\\"; c"'),
    "long reviews": table("user,item,rating,review", '{u},{i},{r},"one\ntwo, three, four, five"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(saved, monkeypatch, form):
    monkeypatch.setattr(limits, "BLOCK_CHARACTERS", 50)
    assert triples(load(saved(FORMS[form]))) == ROWS


def test_a_matrix_as_a_frame_and_as_jester_has_it(saved):
    assert triples(load(MATRIX)) == ROWS
    jester = saved("2,-7.8,0" + ",99" * 8 + "\n1" + ",99" * 9 + ",4.25\n")
    assert triples(load(jester)) == [("1", "1", -7.8), ("1", "2", 0), ("2", "10", 4.25)]


@pytest.mark.parametrize(
    ("content", "message", "flags"),
    [
        (table("user,item,rating,mine", "{u},{i},{mean},{r}"), "both", {"columns": "rating=4"}),
        (table("user,item,score,rating", "{u},{i},{r},{other}"), "both", {"columns": "rating=3"}),
        (table("user,item,score,mine", "{u},{i},{turned},{r}"), "both", {"columns": "rating=4"}),
        (table("user,item,code,rating", "{u},{n},{i},{r}"), "both", {"columns": "item=3"}),
        (table("user,item_id,sku,rating", "{u},{n},{i},{r}"), "both", {"columns": "item=3"}),
        (table("user,item,rating", "{u},{i},{r}") + "9,9,999", "--missing 999", {"missing": 999}),
        (table("user,item,rating", "{u},{i},{r}") + "9,9,no", "--missing 'no'", {"missing": "No"}),
        (table("0,1,2", "{u},{i},{r}"), "line 1: .*header or a row", None),
        ('user,item,rating,x\n1,1,3,"a\n1,2,3,b\n1,3,3,c"\n', "line 2: a quotation", None),
        ('user,item,rating\n1,"a,3\n1,b,3\n1,c",3\n', "line 2: a quotation", None),
        ('user,x,item,rating,y\n1,"a,2",3,4\n', "line 2: expected 5 cells", None),
        ('[{"user":1,"item":1,"rating":2},\n', "not closed", None),
        ('{"user":1,"item":1,"rating":2}\n{"user":1,"it', "line 2: this is not JSON", None),
        ('{"user":1,"item":1,"rating":2,"rating":3}', "twice", None),
        ('{"a":' * 200_000, "nested too deeply", None),
    ],
    ids=lambda value: str(value)[:24],
)
def test_doubts(saved, content, message, flags):
    with pytest.raises(InputError, match=message):
        load(saved(content))
    if flags:
        assert triples(load(saved(content), **flags)) == ROWS


def test_quotation_marks_within_a_title_stay(saved):
    titles = saved('id,title\n101,"Weird" Tales\n')
    assert load(FRAME, titles=titles).ratings.catalogue.titles[0] == '"Weird" Tales'


def test_a_workbook_of_very_many_tags_is_refused(saved):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", "<xf/>" * 1_000_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        load(saved(buffer.getvalue()))


def test_counts_add_up_and_are_damped_alike_on_both_sides(saved):
    rows = ["a,1", "b,3", "b,4", "c,0", "d,0.1", "e,1e9"]
    server = load(saved("user,item,plays\n" + "\n".join(f"1,{r}" for r in rows)), feedback="counts")
    assert triples(server) == [("1", "a", 1), ("1", "b", 3), ("1", "d", 0.5), ("1", "e", 16)]
    catalogue = server.ratings.catalogue
    mine = read_my_ratings(saved("\n".join(rows)), catalogue)
    assert mine.row.values.tolist() == [1, 3, 0.5, 16]
    with pytest.raises(InputError, match="takes counts, and --feedback says clicks"):
        read_my_ratings(saved("a\n"), catalogue, feedback="clicks")


@pytest.mark.parametrize("mine", ["101\n102\n", "item\n102\n101\n101\n", "Harbour\nLong Road\n"])
def test_a_bare_list_is_her_clicks(saved, mine):
    ratings = load(FILES / "clicks.csv", titles=FILES / "films.csv", feedback="clicks").ratings
    assert (ratings.catalogue.feedback, ratings.catalogue.scale) == ("clicks", Scale(0, 1, 1))
    row = read_my_ratings(saved(mine), ratings.catalogue).row
    assert (row.items.tolist(), row.values.tolist()) == ([0, 1], [1, 1])
