"""Nothing that the Server can time follows her file. These count steps, and time nothing."""

import gc
import os
import sys
import threading
from dataclasses import replace
from types import SimpleNamespace

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from data.errors import InputError
from data.personal.my_ratings import Index, MyRatings
from data.ratings import STARS, Catalogue
from harness.service import pacing, query
from parties.net.transport import Line
from parties.offer import Offer
from protocols import registry
from tests.parties.servers import running
from tests.samples import random_model

FILMS = Catalogue(tuple(map(str, range(12))), tuple(f"Film {c}" for c in "abcdefghijkl"), STARS)
NEWER = Catalogue(tuple(f"n{i}" for i in range(12)), tuple(f"New {i}" for i in range(12)), STARS)


class Clock:
    def __init__(self):
        self.now = 100.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.mark.parametrize(
    ("share", "multiple"), [(0, 1), (0.5, 1), (0.99, 1), (1.01, 2), (1.9, 2), (5, 8)]
)
def test_a_pause_ends_at_a_public_time_and_says_if_that_was_not_the_first(
    share, multiple, monkeypatch
):
    monkeypatch.setattr(pacing, "time", clock := Clock())
    with pacing.Pause([4000, 65_000]) as pause:
        clock.sleep(share * pause.seconds)
    assert pause.seconds == pytest.approx(1.1 + 3.3)
    assert clock.now == pytest.approx(100 + multiple * pause.seconds)
    assert len(pause.warnings()) == (multiple > 1)


def steps_of(path, endpoint, monkeypatch):
    """Calls into the readers between one message and the next: outside the pause, and within."""
    steps = SimpleNamespace(outside=[], within=0, pausing=False, collecting=[])
    exchange = Line.exchange

    def sending(*arguments):
        steps.outside.append(0)
        steps.collecting.append(gc.isenabled())
        return exchange(*arguments)

    class Watched(pacing.Pause):
        def __enter__(self):
            steps.pausing = True
            return self

        def __exit__(self, *_):
            steps.pausing = False

    def count(frame, event, _):
        if steps.outside and f"{os.sep}data{os.sep}" in frame.f_code.co_filename:
            steps.within += steps.pausing
            steps.outside[-1] += not steps.pausing

    with monkeypatch.context() as patch:
        patch.setattr(Line, "exchange", sending)
        patch.setattr(pacing, "Pause", Watched)
        sys.setprofile(count)
        try:
            query.study(path, endpoint, catalogues=["old", "new"])
        finally:
            sys.setprofile(None)
    assert not any(steps.collecting) and gc.isenabled()
    return steps.outside[:-1], steps.within


@pytest.mark.slow
def test_between_her_messages_no_step_follows_her_file(tmp_path, monkeypatch):
    files = {
        "short": ["Film a,4", "New 1,3"],
        "long": ["Film a,4", "New 1,3", *(f"Unknown {i} (1990),3" for i in range(500))],
        "repeats": ["Film a,4", "New 1,3"] * 300,
        "ids": ["3,4", "n1,3"],
        "mostly old": [*(f"{title},4" for title in FILMS.titles), "New 1,3"],
        "mostly new": [*(f"{title},4" for title in NEWER.titles), "Film a,3"],
    }
    protocol, model, steps = registry.find("pretrained"), random_model(12, 3), {}
    offers = [
        Offer(protocol, replace(model, catalogue=catalogue), catalogue=name)
        for name, catalogue in {"old": FILMS, "new": NEWER}.items()
    ]
    with running(offers) as server:
        for name, rows in files.items():
            (tmp_path / "mine.csv").write_text("\n".join(["item,rating", *rows]))
            steps[name] = steps_of(tmp_path / "mine.csv", server.endpoint, monkeypatch)
    assert all(outside == steps["short"][0] for outside, _ in steps.values())
    assert len(steps["short"][0]) == 4 and any(steps["short"][0])
    assert steps["long"][1] == steps["short"][1] > 0
    assert steps["repeats"][1] < 2 * steps["short"][1]


WORDS = ["Heat", "The Heat", "Heat, The", "heat (1995)", "Heat 1995", "300", "7", "7.0", "x", ""]
WORDS += ["Cité (City) (1995)", "City", "Misérables, Les", "Les Miserables", "2001 2001", "Heat 2"]


@settings(max_examples=40, deadline=None)
@given(
    st.lists(st.sampled_from(WORDS), min_size=1, max_size=5),
    st.lists(st.tuples(*[st.sampled_from(WORDS)] * 2, st.integers(1, 5)), min_size=1, max_size=6),
    st.sampled_from([["item"], ["title"], ["item", "title"], ["title", "original title"]]),
)
def test_looking_only_at_what_the_catalogue_names_misses_nothing(titles, rows, roles):
    def outcome(find):
        try:
            row = find()
        except InputError as error:
            return str(error)
        return row.items.tolist(), row.values.tolist()

    ids = ("7", "300", "x", "8", "9")[: len(titles)]
    index = Index(Catalogue(ids, tuple(titles), STARS))
    frame = pd.DataFrame([(*row[: len(roles)], row[2]) for row in rows], columns=[*roles, "rating"])
    mine = MyRatings(frame, {role: role for role in frame.columns}, None, "ratings", None)
    assert outcome(lambda: mine.row(index)) == outcome(lambda: mine.match(index).row)


def test_a_pipe_is_read_whole_before_any_catalogue_and_serves_several(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=["title,rating\nFilm b,4\nNew 2,3\n"])
    writer.start()
    mine = MyRatings(pipe, None, None, None, None)
    writer.join()
    rows = [mine.row(Index(catalogue)) for catalogue in (FILMS, NEWER)]
    assert [(row.items.tolist(), row.values.tolist()) for row in rows] == [([1], [4]), ([2], [3])]
