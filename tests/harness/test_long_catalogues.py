"""A catalogue past the released limit, the Client's copy of it, and her filters."""

import json
import os
import warnings
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import zstandard

from data import mapped
from data.cache import cache_dir
from data.errors import InputError
from data.ratings import STARS, Catalogue, Row
from harness import api
from harness.cli import dispatch
from harness.service import kept, query
from harness.studies import model_files
from parties.client import Client
from parties.errors import Refused
from parties.net import catalogues, wire
from parties.offer import Offer
from protocols import registry
from protocols.descriptor import SHORT_ITEMS
from protocols.errors import InvalidMessage
from protocols.models import storage
from protocols.models.kinds import KINDS
from tests.parties.servers import list_offers, running
from tests.parties.toy import Toy
from tests.released import frames
from tests.samples import random_model

BFV = registry.find("pretrained", "bfv")
ROW = Row(np.array([3, 7]), np.array([5.0, 1.0]))


def model_of(items, seed=0, word="Thing"):
    ids = tuple(f"p{i}" for i in range(items))
    titles = tuple(f"{word} {i} ({1950 + i % 70})" for i in range(items))
    return replace(random_model(items, 2, seed), catalogue=Catalogue(ids, titles, STARS))


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CRYPTOREC_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("harness.service.pacing._EACH_ITEM_S", 0)


@pytest.fixture
def mine(saved):
    return saved("title,rating\nThing 3 (1953),5\nthing 7,1\n")


@contextmanager
def served(*models):
    kinds = []

    def note(request, _):
        kinds.append(wire.kind_of(request).__name__)

    offers = [Offer(BFV, model, catalogue=str(i) if i else "") for i, model in enumerate(models)]
    with running(offers, on_exchange=note) as server:
        server.kinds = kinds
        yield server


@pytest.fixture(scope="module")
def shop():
    with served(model_of(kept.LEAST_ITEMS)) as server:
        yield server


def ask(server, mine, **options):
    server.kinds.clear()
    return query.study(mine, server.endpoint, **options).record


def kept_files():
    return sorted((cache_dir() / "catalogues").glob("*"))


@pytest.mark.slow
def test_a_long_catalogue_is_served_exactly_and_released_clients_are_told(mine):
    model = model_of(SHORT_ITEMS + 1)
    with served(model) as server:
        record, declared = ask(server, mine), BFV.declare(model)
        wanted = BFV.predictions(declared, BFV.ideal(model, declared, ROW))
        assert list(record.predictions.values()) == wanted.tolist()
        assert record.catalogues[0].items == SHORT_ITEMS + 1
        assert Client(BFV, server.endpoint).descriptor.declared == declared
        assert [offer.items for offer in list_offers(server.endpoint)] == [SHORT_ITEMS]
        describe = frames.frame(1, choice={"protocol": "pretrained", "scheme": "bfv"})
        told = frames.fields(frames.exchange(server.endpoint, describe), 5)
    assert told["reason"] == "version" and "65,537 items" in told["message"]
    assert "Upgrade" in told["message"]


def test_a_returning_client_neither_fetches_nor_indexes(shop, mine, monkeypatch):
    first = ask(shop, mine)
    assert shop.kinds == ["Browse", "Inquire", "Fetch", "Ask"]
    assert all(path.stat().st_mode & 0o077 == 0 for path in kept_files())
    monkeypatch.setattr("data.personal.matching._tables", None)
    second = ask(shop, mine)
    assert shop.kinds == ["Browse", "Inquire", "Ask"]
    assert second.predictions == first.predictions and second.catalogues[0].ratings == 2
    assert second.bytes.to_client.setup < 1000 < first.bytes.to_client.setup


def test_without_the_cache_nothing_is_read_or_kept(shop, mine):
    ask(shop, mine, cache=False)
    assert not cache_dir().exists()
    ask(shop, mine)
    ask(shop, mine, cache=False)
    assert "Fetch" in shop.kinds


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-99], lambda b: b[:999] + b"x" + b[1000:]]
)
def test_a_damaged_copy_is_made_again(shop, mine, damage):
    first, sound = ask(shop, mine), [path.stat().st_size for path in kept_files()]
    for path in kept_files():
        path.write_bytes(damage(path.read_bytes()))
    assert ask(shop, mine).predictions == first.predictions and "Fetch" in shop.kinds
    assert [path.stat().st_size for path in kept_files()] == sound


def test_a_cache_that_cannot_be_written_is_only_a_warning(shop, mine):
    cache_dir().write_text("a file")
    [warning] = [each for each in ask(shop, mine).warnings if "not kept" in each]
    assert "--no-cache" in warning


def test_new_weights_keep_the_copy_and_new_titles_do_not(mine):
    with served(model_of(kept.LEAST_ITEMS)) as server:
        ask(server, mine)
        server.reload([Offer(BFV, model_of(kept.LEAST_ITEMS, seed=1))])
        ask(server, mine)
        assert "Fetch" not in server.kinds
        server.reload([Offer(BFV, model_of(kept.LEAST_ITEMS, word="thing"))])
        ask(server, mine)
        assert "Fetch" in server.kinds


def test_a_server_cannot_tell_that_she_holds_the_same_catalogue_from_another(mine):
    model = model_of(kept.LEAST_ITEMS)
    with served(model) as first, served(model) as second:
        for server in first, second:
            ask(server, mine)
            assert "Fetch" in server.kinds


def test_the_least_recently_used_go_first(monkeypatch):
    monkeypatch.setattr(kept, "MOST_BYTES", 25)
    store = kept.KeptCatalogues("a Server")
    for name in b"a", b"b":
        store.put(name, bytes(10))
    for path in kept_files():
        os.utime(path, (0, 0))
    store.get(b"a")
    store.put(b"c", bytes(10))
    assert [bool(store.get(name)) for name in (b"a", b"b", b"c")] == [True, False, True]


def test_items_that_the_outline_did_not_name_are_refused():
    offer = Offer(Toy(), model_of(9))
    offer.items = catalogues.pack_items(model_of(9, word="Other").catalogue)
    with running([offer]) as server, pytest.raises(InvalidMessage, match="another catalogue"):
        _ = Client(Toy(), server.endpoint, store=kept.KeptCatalogues("a Server")).descriptor
    assert not kept_files()


@pytest.mark.parametrize(
    ("descriptor", "items"),
    [
        *(
            (text, b'[["a"],["a"]]')
            for text in (b"", b"[]", b"{}", b'{"declared":{"catalogue":1}}')
        ),
        *((None, text) for text in (b"[[],[]]", b'[["a"],[]]', b'[["a"],[1]]', b"[" * 9999)),
    ],
)
def test_a_malformed_outline_or_catalogue_is_refused(descriptor, items):
    sound = Offer(Toy(), model_of(1)).outline
    outline = wire.Outline(
        sound.digest, sound.descriptor if descriptor is None else descriptor, b"", None
    )
    with pytest.raises(InvalidMessage, match="malformed"):
        catalogues.joined(outline, zstandard.compress(items))


def test_a_released_server_gives_its_descriptor_whole(monkeypatch):
    offer = Offer(Toy(), model_of(9))

    def unknown(_):
        raise Refused("invalid", "There is no message of kind 12.")

    monkeypatch.setattr(Offer, "outline", property(unknown))
    with running([offer]) as server:
        client = Client(Toy(), server.endpoint, store=kept.KeptCatalogues("a Server"))
        assert client.descriptor.declared == offer.descriptor.declared and not client.items_digest


def test_her_filters_change_the_top_list_and_nothing_that_is_sent(shop, mine, tmp_path, capsys):
    whole = ask(shop, mine, top=kept.LEAST_ITEMS)
    order = [each.item for each in whole.top]
    (only := tmp_path / "only.txt").write_text("\n".join([*order[5:50:5], "p3", "gone"]))
    (exclude := tmp_path / "exclude.csv").write_text(f"item,why\n{order[10]},bought\n")
    words = [str(mine), f"--server={shop.endpoint}", f"--only={only}", f"--exclude={exclude}"]
    assert dispatch(["query", *words, "--top=3", "--json=-"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert [each["item"] for each in record["top"]] == [order[5], order[15], order[20]]
    assert record["predictions"] == whole.predictions
    assert record["bytes"]["total"] == ask(shop, mine).bytes.total
    assert any("lacks 1 of the 11 ids of --only" in each for each in record["warnings"])
    with warnings.catch_warnings(action="ignore"):
        top = api.query(mine, shop.endpoint, only=set(order[:4]), exclude=iter(order[:2])).top
        assert top["item"].tolist() == order[2:4]
        assert api.query(mine, shop.endpoint, exclude=top, top=3).top["item"][2] == order[4]


@pytest.mark.parametrize(("only", "cause"), [([], "holds no ids"), ("missing.txt", "missing.txt")])
def test_a_bad_filter_is_refused_before_any_message(shop, mine, only, cause):
    with pytest.raises(InputError, match=cause):
        ask(shop, mine, only=only)
    assert not shop.kinds


@pytest.mark.parametrize(
    ("items", "key_bits", "scheme"),
    [(17_770, None, "paillier"), (17_771, None, "bfv"), (17_771, 3072, "paillier")],
)
def test_run_keeps_the_papers_scheme_up_to_the_papers_size(items, key_bits, scheme):
    able, file = registry.matching("pretrained", None), model_files.ModelFile(None, model_of(items))
    assert model_files.protocol_for(able, file, None, None, key_bits).scheme == scheme


def test_a_large_model_is_mapped_and_gives_the_same_integers(tmp_path, monkeypatch):
    model = KINDS["imported-rating"].small(model_of(300).catalogue, 5)
    protocol = BFV.with_kind("imported-rating")
    declared = protocol.declare(model)
    wanted = protocol.ideal(model, declared, ROW)
    storage.save(model, tmp_path / "m.npz")
    monkeypatch.setattr(mapped, "LARGE_VALUES", 100)
    monkeypatch.setattr(mapped, "_PIECE_VALUES", 64)
    loaded = storage.load(tmp_path / "m.npz")
    assert mapped.is_mapped(loaded.A) and (loaded.A == model.A).all()
    assert protocol.declare(loaded) == declared and protocol.ideal(loaded, declared, ROW) == wanted
    whole = (tmp_path / "m.npz").read_bytes()
    at = whole.index(model.Q[7].tobytes())
    (tmp_path / "m.npz").write_bytes(whole[:at] + b"x" + whole[at + 1 :])
    with pytest.raises(InputError, match="damaged"):
        storage.load(tmp_path / "m.npz")
