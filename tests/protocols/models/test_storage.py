import tracemalloc
import zipfile
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from data.errors import InputError
from data.ratings import Catalogue, Ratings, Row, Scale
from data.tables import limits
from protocols.models.cryptorec.model import Peers, predict
from protocols.models.storage import load, save
from tests.samples import random_model

FORMAT_1 = Path(__file__).with_name("format1.npz")
"""Made-up numbers, written by the first release. Never regenerate it."""


def assert_is_the_fixture(model):
    titles = ("Première", "Second", "Third")
    assert model.catalogue == Catalogue(("007", "7", "x"), titles, Scale(0.5, 5, 0.5))
    assert (model.eta, model.lam, model.synthetic) == (2e-4, 2e-5, True)
    assert model.A.dtype == model.Q.dtype == np.float32
    assert_array_equal(model.A * 64, [[1, 2], [3, 4], [5, 6]])
    assert_array_equal(model.Q * 8, [[1, 0], [0, -1], [2, 2]])
    assert_array_equal(model.item_bias, [0.25, -0.5, 0])
    peers = model.peers.ratings
    assert peers.user_ids == ("u1", "u2")
    assert_array_equal(
        [peers.users, peers.items, peers.values], [[0, 0, 1], [0, 2, 1], [4, 0.5, 3]]
    )
    assert_array_equal(model.peers.user_bias, [0.125, -0.125])


def test_format_1_always_opens():
    assert_is_the_fixture(load(FORMAT_1))


def test_round_trip_under_any_name(tmp_path):
    save(load(FORMAT_1), tmp_path / "model")
    assert_is_the_fixture(load(tmp_path / "model"))


def test_numpy_alone_can_check_a_prediction(tmp_path):
    save(random_model(7, 3), tmp_path / "model.npz")
    model, row = load(tmp_path / "model.npz"), Row(np.array([1, 4]), np.array([5.0, 2.0]))
    assert model.peers is None and not model.synthetic
    with np.load(tmp_path / "model.npz", allow_pickle=False) as file:
        expected = 3.5 + file["item_bias"] + row.dense(7)[0] @ file["A"] @ file["Q"].T
    assert predict(model, row) == pytest.approx(expected, abs=1e-12)


def test_an_interrupted_save_leaves_the_old_model(tmp_path, monkeypatch):
    def interrupted(file, **arrays):
        file.write(b"half")
        raise KeyboardInterrupt

    path = tmp_path / "model.npz"
    save(load(FORMAT_1), path)
    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        save(random_model(2, 2), path)
    assert_is_the_fixture(load(path))
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("format_version", None, "not a CryptoRec model"),
        ("format_version", 3, "format 3.*Upgrade"),
        ("format_version", 0, "no format 0"),
        ("format_version", "1", "wrong type"),
        ("kind", "other", "kind 'other'"),
        ("Q", None, "`Q` is missing"),
        ("Q", np.zeros((3, 3)), "`Q` has the wrong shape"),
        ("A", np.zeros(3), "`A` has the wrong shape"),
        ("A", np.zeros((3, 0)), "`A` is empty"),
        ("A", np.zeros((3, 2), np.float16), "precision"),
        ("A", np.full((3, 2), np.nan), "not finite"),
        ("item_bias", [0, np.inf, 0], "not finite"),
        ("item_ids", [1, 2, 3], "wrong type"),
        ("item_ids", ["a", "b", "a"], "repeats"),
        ("titles", np.array(["a", "b", None]), "wrong type, object"),
        ("scale", [5.0, 1.0, 1.0], "`scale`"),
        ("eta", -1.0, "negative"),
        ("peer_ids", None, "missing"),
        ("peer_starts", [0, 4, 3], "`peer_starts`"),
        ("peer_items", [0, 3, 1], "unknown item"),
    ],
)
def test_a_bad_array_is_named(tmp_path, name, value, message):
    with np.load(FORMAT_1) as file:
        arrays = {**file, name: value}
    np.savez(tmp_path / "bad.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(InputError, match=message):
        load(tmp_path / "bad.npz")


def test_what_is_no_model_file_is_refused(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("user,item,rating\n")
    (tmp_path / "cut").write_bytes(FORMAT_1.read_bytes()[:-100])
    np.save(tmp_path / "array.npy", np.zeros(3))
    for path in [*tmp_path.iterdir(), tmp_path / "missing", tmp_path]:
        with pytest.raises(InputError, match=path.name):
            load(path)


@given(at=st.integers(0, FORMAT_1.stat().st_size - 1), bit=st.integers(0, 7))
def test_a_flipped_bit_is_refused_or_harmless(tmp_path, at, bit):
    damaged = bytearray(FORMAT_1.read_bytes())
    damaged[at] ^= 1 << bit
    (tmp_path / "model.npz").write_bytes(damaged)
    try:
        model = load(tmp_path / "model.npz")
    except InputError:
        return
    assert_is_the_fixture(model)


@pytest.mark.parametrize("long", ["item_ids", "titles", "user_ids"])
def test_one_long_text_does_not_widen_the_others(long, tmp_path):
    model = random_model(300, 2)
    texts = ("é" * 20_000, *map(str, range(299)))
    if long == "user_ids":
        ones = np.ones(300)
        ratings = Ratings(model.catalogue, texts, np.arange(301), np.arange(300), ones)
        model = replace(model, peers=Peers(ratings, ones))
    else:
        model = replace(model, catalogue=replace(model.catalogue, **{long: texts}))
    save(model, path := tmp_path / "model.npz")
    assert path.stat().st_size < 200_000 and np.load(path)["format_version"] == 2
    again = load(path)
    assert getattr(again.peers.ratings if long == "user_ids" else again.catalogue, long) == texts


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "refusal"),
    [
        ("notes", (10**7,), "<f4", None),
        ("Q", (10**7, 1), "<f4", "wrong shape"),
        ("A", (3, 10**7 // 3), "<f4", "unpacks to more"),
        ("titles", (3,), f"<U{10**7 // 3}", "unpacks to more"),
        ("item_ids", (10**9,), "<U0", "unpacks to more"),
    ],
)
def test_a_small_file_cannot_take_much_memory(name, shape, dtype, refusal, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**6)
    kept = {key: array for key, array in np.load(FORMAT_1).items() if key != name}
    np.savez(path := tmp_path / "model.npz", **kept)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive,
        archive.open(f"{name}.npy", "w") as member,
    ):
        header = {"descr": dtype, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(member, header)
        member.write(bytes(np.prod(shape) * np.dtype(dtype).itemsize))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=refusal) if refusal else nullcontext():
            assert_is_the_fixture(load(path))
        assert tracemalloc.get_traced_memory()[1] < 4_000_000
    finally:
        tracemalloc.stop()
