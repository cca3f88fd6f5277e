"""Files that pass for something they are not, and small ones that unpack to a great deal."""

import gzip
import io

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from data.datasets import load
from data.errors import InputError
from data.personal.my_ratings import read_my_ratings
from data.ratings import STARS, Catalogue
from data.tables import limits

ROWS = [(str(u), str(100 + i), (u * i + i) % 5 + 1) for u in range(1, 7) for i in range(1, 5)]
FRAME = pd.DataFrame(ROWS, columns=["user", "item", "rating"])
MATRIX = FRAME.pivot(index="user", columns="item", values="rating")
CSV = FRAME.to_csv(index=False)
FILMS = Catalogue(("1", "2"), ("Heat (1995)", "Fargo (1996)"), STARS)


def triples(dataset):
    ratings = dataset.ratings
    found = zip(ratings.users, ratings.items, ratings.values, strict=True)
    return [(ratings.user_ids[u], ratings.catalogue.item_ids[i], value) for u, i, value in found]


def parquet(table, **options):
    pq.write_table(table, buffer := io.BytesIO(), compression="zstd", **options)
    return buffer.getvalue()


def with_a_time_zone():
    times = pa.array([1] * len(ROWS), pa.timestamp("ns", "Unknown/Here"))
    return parquet(pa.table(FRAME).append_column("seen", times))


FORMS = {
    "a matrix in Parquet": MATRIX.to_parquet,
    "a range for an index": MATRIX.set_axis(pd.RangeIndex(1, 7, name="user")).to_parquet,
    "no headings, and an index": pd.DataFrame(ROWS, index=[9, 1] * 12).to_parquet,
    "an unknown time zone": with_a_time_zone,
    "texts as deltas": lambda: parquet(
        pa.table(FRAME), use_dictionary=False, column_encoding={"user": "DELTA_BYTE_ARRAY"}
    ),
    "lines of JSON lists": lambda: "".join(f"[{u}, {i}, {r}]\n" for u, i, r in ROWS),
    "Matrix Market": lambda: (
        "%%MatrixMarket matrix coordinate real general\n%\n6 104 24\n"
        + FRAME.to_csv(sep=" ", index=False, header=False)
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(saved, form):
    assert triples(load(saved(FORMS[form]()))) == ROWS


@pytest.mark.parametrize("codes", ["98,99", "-1,99", "-2,-1", "-9,-8"])
def test_several_codes_for_not_rated(saved, codes):
    path = saved(CSV + "".join(f"9,{n},{code}\n" for n, code in enumerate(codes.split(","))))
    with pytest.raises(InputError, match=f"--missing={codes}"):
        load(path)
    assert triples(load(path, missing=codes)) == ROWS


def test_a_scale_about_zero_has_no_codes():
    assert load(FRAME.assign(rating=[n % 7 - 3 for n in range(24)])).notes == ()


def test_likely_codes_get_a_warning(saved):
    assert "--missing 9" in load(saved(CSV + "9,9,9\n")).notes[-1]
    assert "--missing 0" in load(MATRIX.replace(2, 0)).notes[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV + "item,user,rating\n101,9,3\n", "line 26: the header comes again"),
        (CSV + "userId,movieId,score\n9,101,3\n", "second header"),
        ('{"user":1,"ratings":[{"item":1,"rating":2}]}\n' * 2, "one row for each user and item"),
        ("1:\n30878\n2647871\n", "has no ratings"),
        ("user,item,rating\n1,1,True\n1,2,False\n", "--feedback clicks"),
        ("user,item,rating\n1,7,1,3\n2,7,2,4\n", "R's row names"),
        ("user,1,2,2,3\n7,1,,3,4\n8,2,3,,5\n", "occurs twice"),
    ],
    ids=lambda value: value[-24:],
)
def test_advice_fits_the_fault(saved, content, message):
    with pytest.raises(InputError, match=message) as caught:
        load(saved(content))
    assert "--columns" not in str(caught.value)
    assert "--missing" not in str(caught.value)


def test_a_matrix_needs_its_ids(saved):
    unnamed = MATRIX.rename_axis(None)
    for source in unnamed, saved(unnamed.to_parquet()), pd.DataFrame(MATRIX.to_numpy()):
        with pytest.raises(InputError, match="Name the frame's index"):
            load(source, columns="users-by-items")


def test_a_header_far_down_is_not_a_click(saved, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_CHARACTERS", 50)
    monkeypatch.setattr(limits, "SAMPLE_ROWS", 4)
    twice = FRAME[["user", "item"]].to_csv(index=False) * 2
    assert len(load(saved(twice), feedback="clicks").ratings) == len(ROWS)


def test_what_was_only_shown_is_not_a_click():
    log = FRAME[["user", "item"]].assign(label=[1, 0] * 12)
    assert len(load(log, feedback="clicks").ratings) == 12
    log = log.rename(columns={"label": "bought"})
    assert "--columns count=3" in load(log, feedback="clicks").notes[0]
    assert len(load(log, feedback="clicks", columns="count=3").ratings) == 12


def test_formulas_without_values_get_a_warning(saved):
    book = openpyxl.Workbook()
    for row in [list(FRAME), *ROWS, (9, 9, "=1+2")]:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    assert "never have been calculated" in load(saved(buffer.getvalue())).notes[0]


@pytest.mark.parametrize(
    ("title", "encoding"), [("活着", "gbk"), ("Сталкер", "cp1251"), ("ポニョ", "shift_jis")]
)
def test_garbled_titles_are_refused(saved, title, encoding):
    with pytest.raises(InputError, match=r"line 2: .*not UTF-8.*iconv"):
        load(FRAME, titles=saved(f"id,title\n101,{title}\n".encode(encoding)))


@pytest.mark.parametrize("title", ["Päämäärä", "«Été»", "“Œdipe”…"])
def test_western_titles_are_not(saved, title):
    dataset = load(FRAME, titles=saved(f"id,title\n101,{title}\n".encode("cp1252")))
    assert dataset.ratings.catalogue.titles[0] == title


def test_garbled_ids_stay_apart(saved):
    dataset = load(saved(b"user,item,rating\n\xb0\xa1\xb0\xa1,a\x81b,1\n1,a\x8db,2\n"))
    assert len(dataset.ratings.catalogue) == 2
    assert "garbled" in dataset.notes[0]


@pytest.mark.parametrize("kind", ["Fernsehserie", "Jeu vidéo", "Episodio TV", "Série TV"])
def test_title_types_in_other_languages(saved, kind):
    mine = saved(f"Title,Title Type,Rating\nHeat,Film,5\nFargo,{kind},1\n")
    assert read_my_ratings(mine, FILMS).row.items.tolist() == [0]


def test_an_unknown_type_among_films_gets_a_warning(saved):
    mine = saved("title,kind,rating\nHeat,movie,5\nFargo,album,1\n")
    assert "its type is 'album'" in read_my_ratings(mine, FILMS).notes[0]


def test_two_years_that_disagree(saved):
    mine = saved("title,year,rating\nHeat (1972),1995,5\nFargo,1996,1\n")
    assert read_my_ratings(mine, FILMS).row.items.tolist() == [1]


def long_ids(kind=None, **options):
    users = pa.array([b"x" * 10_000] * 500, kind)
    table = pa.table({"user": users, "item": [1] * 500, "rating": [1] * 500})
    return parquet(table, write_statistics=False, **options)


def full_matrix():
    rows = (f"{user}{',1' * 500}\n" for user in range(300))
    return gzip.compress(f"user,{','.join(map(str, range(500)))}\n{''.join(rows)}".encode())


BOMBS = {
    "deltas": lambda: long_ids(use_dictionary=False, column_encoding={"user": "DELTA_BYTE_ARRAY"}),
    "fixed width": lambda: long_ids(pa.binary(10_000)),
    "matrix": full_matrix,
}


@pytest.mark.parametrize("form", BOMBS)
def test_unpacking_is_bounded(saved, monkeypatch, form):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        load(saved(BOMBS[form]()))
