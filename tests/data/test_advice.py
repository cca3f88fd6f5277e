"""Lists, events, parts and doubtful columns. Where there is advice, it is followed."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from data.datasets import load
from data.errors import InputError
from data.personal.my_ratings import read_my_ratings
from data.ratings import STARS, Catalogue
from data.tables import limits

RNG = np.random.default_rng(0)
BASKETS = {u: (101 + RNG.permutation(12)[: 2 + u % 5]).tolist() for u in range(1, 21)}
LISTS = pd.DataFrame({"user_id": BASKETS.keys(), "item_id": BASKETS.values()})
LONG = LISTS.explode("item_id", ignore_index=True).astype(int)
PAIRS = {(str(u), str(i)) for u, i in LONG.to_numpy()}
VALUES = RNG.integers(1, 6, len(LONG))


def pairs(dataset):
    r = dataset.ratings
    return {(r.user_ids[u], r.catalogue.item_ids[i]) for u, i in zip(r.users, r.items, strict=True)}


def said(read, *given, **options):
    try:
        return " ".join(read(*given, **options).notes)
    except InputError as error:
        return str(error)


def advised(message, choice=0):
    """One of the --columns or --missing that the message names, as an option."""
    flag, value = re.findall(r"--(columns|missing)[ =]([^\s(]+?)\.?(?:\s|$)", message)[choice]
    return {flag: shlex.split(value)[0]}


def joined(form):
    return LISTS.assign(item_id=LISTS["item_id"].map(form))


@pytest.mark.parametrize(
    "write",
    [
        lambda p: LISTS.to_json(p, orient="records", lines=True),
        lambda p: LISTS.to_csv(p, index=False),
        LISTS.to_parquet,
        joined(lambda items: list(map(str, items))).to_parquet,
        joined(lambda items: list(map(str, items))).to_csv,
        joined(np.array).to_csv,
        joined(set).to_csv,
        joined(tuple).to_csv,
        joined(lambda items: list(map(np.int64, items))).to_csv,
        lambda p: p.write_text(json.dumps(BASKETS)),
    ],
)
def test_lists_in_brackets_are_read(write, tmp_path):
    write(tmp_path / "r")
    assert pairs(load(tmp_path / "r", feedback="clicks")) == PAIRS


def test_a_frame_of_lists_keeps_each_rating_with_its_item():
    long = LONG.assign(rating=VALUES)
    lists = long.groupby("user_id").agg(list)
    assert load(lists).ratings.digest == load(long).ratings.digest
    lists.iloc[3, 1].pop()
    assert "row 4" in said(load, lists) and "one for each" in said(load, lists)


@pytest.mark.parametrize("mark", [" ", "|", ";", ",", ", "])
@pytest.mark.parametrize("spell", [str, "B0{}X".format, lambda i: "abcdefghijkl"[i - 101] * 3])
def test_several_items_in_a_cell_are_refused_with_the_flag_that_parts_them(mark, spell, saved):
    path = saved(joined(lambda items: mark.join(map(spell, items))).to_csv(index=False))
    message = said(load, path, feedback="clicks")
    assert "several items" in message
    parted = load(path, feedback="clicks", **advised(message))
    assert pairs(parted) == {(u, spell(int(i))) for u, i in PAIRS} and not parted.notes
    whole = load(path, feedback="clicks", **advised(message, 1))
    assert len(whole.ratings) == len(BASKETS) and "several items" in whole.notes[0]


def test_several_users_in_a_cell():
    frame = LONG.astype(str).groupby("item_id").agg("|".join)
    assert (
        pairs(load(frame, feedback="clicks", **advised(said(load, frame, feedback="clicks"))))
        == PAIRS
    )


def test_titles_are_not_taken_for_lists():
    names = ["Matrix, The", "Good, the Bad, The", "Apollo 13", "The Man", "Man Hunt", "[REC]"]
    names += [
        "2001: A Space Odyssey",
        "9 to 5",
        "Up",
        "(500) Days, The (2009)",
        "[REC] 2 [2009]",
        "Yes, Minister",
    ]
    dataset = load(
        LONG.assign(item_id=[names[i - 101] for i in LONG["item_id"]]), feedback="clicks"
    )
    assert set(dataset.ratings.catalogue.item_ids) == set(names) and not dataset.notes


@pytest.mark.parametrize("mark", [" ", ",", "\t"])
@pytest.mark.parametrize("most", [2, 3, None])
@pytest.mark.parametrize("prefix", ["", "x"])
def test_a_line_of_a_user_and_her_items(mark, most, prefix, saved, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_CHARACTERS", 50)
    monkeypatch.setattr(limits, "SAMPLE_ROWS", 10)
    rows = [[f"{prefix}{cell}" for cell in (u, *items[:most])] for u, items in BASKETS.items()]
    path = saved("".join(mark.join(row) + "\n" for row in rows))
    for columns in None, "user,item":
        assert "--columns user,items" in said(load, path, feedback="clicks", columns=columns)
    found = load(path, feedback="clicks", columns="user,items")
    assert pairs(found) == {(row[0], item) for row in rows for item in row[1:]}


def test_pairs_of_item_and_rating_are_not_taken_for_ids(saved):
    message = said(load, saved("1 10:5 12:3\n2 10:1\n"), feedback="clicks", columns="user,items")
    assert "pair an id with a number" in message


@pytest.mark.parametrize("feedback", ["clicks", "counts"])
@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("feedback_type", "like", "dislike"),
        ("event", "purchase", "remove_from_cart"),
        ("what", "played", "skipped"),
        ("rating", "liked", "disliked"),
        ("type", "thumbs_up", "thumbs_down"),
        ("action", "kaufen", "ablehnen"),
        ("behavior_type", 1, -1),
        ("skipped", False, True),
        ("Supplemental Video Type", "", "TRAILER"),
    ],
)
def test_mixed_events_are_named_and_can_be_left_out(heading, good, bad, feedback, monkeypatch):
    frame = LONG.assign(**{heading: [bad if at % 3 == 2 else good for at in LONG.index]})
    message = said(load, frame, feedback=feedback)
    assert "mixes kinds of event" in message and heading in message
    kept = load(frame, feedback=feedback, **advised(message, -1))
    assert pairs(kept) == {(str(u), str(i)) for u, i in LONG[LONG.index % 3 < 2].to_numpy()}
    assert "mixes" not in " ".join(kept.notes)


def test_an_event_that_first_comes_after_the_sample_is_named(monkeypatch):
    monkeypatch.setattr(limits, "SAMPLE_ROWS", 10)
    assert not load(LONG.assign(event="like"), feedback="clicks").notes
    late = LONG.assign(event=["like"] * (len(LONG) - 1) + ["dislike"])
    assert "'dislike' (1)" in said(load, late, feedback="clicks")


def test_titles_of_reviews_are_not_items():
    frame = LONG.rename(columns={"item_id": "gadget"}).assign(rating=VALUES)
    frame["title"] = [f"Good {at % 70}" for at in frame.index]
    assert pairs(load(frame, **advised(said(load, frame), 1))) == PAIRS
    films = frame.assign(title=frame["gadget"].map("Film {}".format), gadget=frame["gadget"] % 3)
    assert len(load(films).ratings.catalogue) == 12


@pytest.mark.parametrize("right", ["numplays", "times_opened", "n"])
@pytest.mark.parametrize("wrong", ["weight", "rating"])
def test_a_weight_does_not_pass_for_the_count(right, wrong):
    frame = LONG.assign(**{right: VALUES, wrong: VALUES[::-1]})
    expected = load(LONG.assign(count=VALUES), feedback="counts").ratings.digest
    if message := said(load, frame, feedback="counts"):
        assert right in message and wrong in message
    options = [advised(message, at) for at in (0, 1)] if message else [{}]
    assert expected in [load(frame, feedback="counts", **o).ratings.digest for o in options]


def test_a_property_of_the_item_does_not_pass_for_the_count():
    frame = LONG.assign(minutes=LONG["item_id"] - 40)
    assert "one value for each item" in said(load, frame, feedback="counts")


@pytest.mark.parametrize(("unit", "remedy"), [(200_000, "Divide"), (0.01, "Multiply")])
def test_counts_at_one_end_of_the_scale(unit, remedy):
    assert remedy in said(load, LONG.assign(plays=VALUES * unit), feedback="counts")
    assert not load(LONG.assign(plays=VALUES), feedback="counts").notes


def test_a_skipped_column_is_not_read():
    frame = LONG.assign(Value=0)
    message = said(load, frame, feedback="clicks")
    for options in {"columns": "user,item,_"}, advised(message):
        assert pairs(load(frame, feedback="clicks", **options)) == PAIRS


def test_the_header_that_pandas_gives_unnamed_columns(saved):
    path = saved(pd.DataFrame(LONG.assign(rating=VALUES).to_numpy()).to_csv())
    found = load(path, **advised(said(load, path), -1))
    assert pairs(found) == PAIRS and found.ratings.values.sum() == VALUES.sum()
    assert "number the rows" in said(load, path, columns="user=1,item=3,rating=4")


@pytest.mark.parametrize("suffix", ["snappy.parquet", "csv", "csv.gz", "json"])
def test_a_folder_of_parts(suffix, tmp_path):
    frame = LONG.assign(rating=VALUES)
    for at, part in enumerate([frame[:0], frame[:3], frame[3:40], frame[40:]]):
        path = tmp_path / f"part-0000{at}-5e0f-c000.{suffix}"
        if suffix == "json":
            part.to_json(path, orient="records", lines=True)
        else:
            (part.to_parquet if "parquet" in suffix else part.to_csv)(path, index=False)
    for extra in "_SUCCESS", ".part-00000.crc":
        (tmp_path / extra).touch()
    assert load(tmp_path).ratings.digest == load(frame).ratings.digest
    frame.iloc[:, ::-1].to_csv(path, index=False)
    assert "not those of the first part" in said(load, tmp_path)
    frame.to_csv(tmp_path / "test.csv")
    assert "is a folder" in said(load, tmp_path)


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_a_sparse_matrix(form, tmp_path):
    matrix = scipy.sparse.coo_array((VALUES, (LONG["user_id"], LONG["item_id"]))).asformat(form)
    scipy.sparse.save_npz(path := tmp_path / "r.npz", matrix)
    assert load(path).ratings.digest == load(LONG.assign(rating=VALUES)).ratings.digest
    turned = load(path, feedback="clicks", **advised(said(load, path, feedback="clicks")))
    assert pairs(turned) == {(i, u) for u, i in PAIRS}


@pytest.mark.parametrize(
    "write",
    [
        lambda frame: frame.to_pickle("r"),
        lambda frame: frame.to_feather("r"),
        lambda frame: frame.to_parquet("r", partition_cols=["rating"]),
        lambda frame: np.save("r.npy", frame.to_numpy()),
        lambda frame: np.savez("r.npz", **frame),
    ],
)
def test_the_line_that_converts_a_rarer_format_works(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(frame := LONG.assign(rating=VALUES))
    [path] = tmp_path.iterdir()
    exec(said(load, path).rpartition("with: ")[2], {"numpy": np, "pandas": pd})
    [converted] = set(tmp_path.iterdir()) - {path}
    assert load(converted).ratings.digest == load(frame).ratings.digest


FILMS = Catalogue(("1", "2", "3"), ("Heat", "Fargo", "Up"), STARS)
CLICKS = Catalogue(FILMS.item_ids, FILMS.titles, STARS, "clicks")
HERS = pd.DataFrame({"Title Name": FILMS.titles, "Star Value": [5, 4, 1]})


@pytest.mark.parametrize("heading", ["Profile Name", "profile", "Account", "Listener"])
def test_two_profiles_are_not_one_person(heading):
    frame = HERS.assign(user_id=7, **{heading: ["Parent", "Parent", "Kids"]})
    assert "'Parent' and 'Kids'" in said(read_my_ratings, frame, FILMS)
    assert len(read_my_ratings(frame[:2], FILMS).row) == 2
    assert "several people" in said(read_my_ratings, frame, FILMS, columns="title,rating,_,_")


def test_an_empty_column_of_ratings_names_the_one_that_is_filled():
    frame = HERS.assign(**{"Star Value": None, "Thumbs Value": [2, 1, 3]})
    found = read_my_ratings(frame, FILMS, **advised(said(read_my_ratings, frame, FILMS)))
    assert found.row.values.tolist() == [2, 1, 3]


@pytest.mark.parametrize(
    "content",
    [
        "Profile Name,Start Time,Title\nMe,2023-02-01 20:00:00,Heat\nMe,2023-02-02 20:00:00,Up\n",
        "Title,Seen on\nHeat,1/2/23\nUp,2/2/23\n",
        '["Heat", "Up"]',
        '{"user": 4, "item_id": [1, 3]}',
        "title,event\nHeat,like\nFargo,dislike\nUp,like\n",
    ],
)
def test_her_clicks(content, saved):
    assert read_my_ratings(saved(content), CLICKS, missing="dislike").row.items.tolist() == [0, 2]


@pytest.mark.parametrize("content", ["3,1,2\n", "3,1,9\n2,8,7\n"])
def test_her_items_on_one_line(content, saved):
    message = said(read_my_ratings, saved(content), CLICKS)
    found = read_my_ratings(saved(content), CLICKS, **advised(message, -1))
    assert found.row.items.tolist() == [0, 1, 2]


def test_she_is_not_advised_a_feedback_that_the_model_refuses():
    message = said(read_my_ratings, HERS.assign(**{"Star Value": True}), FILMS)
    assert "not a finite number" in message and "--feedback" not in message


@pytest.mark.parametrize("member", [7, "x" * 1000])
def test_a_small_parquet_file_of_long_lists_is_refused(member, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100_000)
    count = 100_000 if member == 7 else 2000
    pd.DataFrame({"user": [1], "item": [[member] * count]}).to_parquet(path := tmp_path / "r")
    with pytest.raises(InputError):
        load(path, feedback="clicks")


def test_a_list_that_numpy_cut_short_is_not_an_id(saved):
    path = saved(f'user,item\n1,"{np.arange(2000)}"\n2,"{np.arange(1, 3000)}"\n')
    for columns in None, "user,items":
        assert "cut short" in said(load, path, feedback="clicks", columns=columns)
