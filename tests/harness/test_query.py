import csv
import io
import json
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zmq

from data.errors import InputError
from data.ratings import STARS, Catalogue, Scale
from harness.cli import dispatch
from harness.service import choosing
from parties.client import Client
from parties.errors import PartyError
from parties.net import keyfiles, wire
from protocols.models import storage
from protocols.pretrained.paillier import PretrainedPaillier
from tests.relay import Relay
from tests.samples import random_model

ROOT = Path(__file__).parents[2]
HOSTILE = {
    "=1+1": "[bold]x[/nope] \x1b[2J\x1b]0;title\x07 \u202e",
    "\x1b[31m": "=cmd|' /C calc'!A0",
    "@sum": " +1;-2\r\n=3",
    "long": "x" * 5000,
}


def model_of(ids, titles=None, seed=0, scale=STARS, **settings):
    catalogue = Catalogue(tuple(ids), tuple(titles or (f"Film {i}" for i in ids)), scale)
    return replace(random_model(len(ids), 3, seed, spread=0.1, **settings), catalogue=catalogue)


def command(*words):
    return [sys.executable, "-m", "harness", *map(str, words)]


@contextmanager
def serve(*words):
    flags = ["--bind=tcp://127.0.0.1:0", "--workers=1"]
    options = {"stdout": subprocess.PIPE, "text": True, "cwd": ROOT}
    with subprocess.Popen(command("serve", *words, *flags), **options) as process:
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    made = {
        "old": model_of("abcdef"),
        "new": model_of("efghi", seed=1),
        "evil": model_of(["a", *HOSTILE], ["Film a", *HOSTILE.values()], synthetic=True),
        "fine": model_of("abc", ["Film a", "Film b", "Other"], scale=Scale(1, 4, 0.0001)),
    }
    for name, model in made.items():
        storage.save(model, folder / f"{name}.npz")
    return {name: folder / f"{name}.npz" for name in made}


@pytest.fixture(scope="module")
def server(models):
    with serve(*(f"{name}={path}" for name, path in models.items())) as address:
        yield address


@pytest.fixture
def query(capsys, tmp_path):
    def ask(rows, address, *flags):
        (tmp_path / "mine.csv").write_text(f"item,rating\n{rows}\n")
        code = dispatch(["query", str(tmp_path / "mine.csv"), "--server", address, *flags])
        return code, *capsys.readouterr()

    return ask


def with_numpy(path, mine):
    """Algorithm 2 from the file's arrays. Rounding the weights moves a score by under 0.02."""
    with np.load(path) as file:
        ids = file["item_ids"].tolist()
        r = np.array([mine.get(item, 0.0) for item in ids])
        mean = np.mean([mine[item] for item in ids if item in mine])
        return dict(zip(ids, mean + file["item_bias"] + r @ file["A"] @ file["Q"].T, strict=True))


def counted_by(relay, counts):
    sent = sum(counts["sent_by_client"].values()), sum(counts["sent_by_server"].values())
    parts = counts["setup"] + counts["client_to_server"] + counts["server_to_client"]
    return sent == (relay.to_server, relay.to_client) and parts == sum(sent) == counts["total"]


@pytest.mark.slow
def test_train_serve_and_query_agree_with_numpy_and_a_relay(tmp_path):
    model, mine = tmp_path / "model.npz", tmp_path / "mine.csv"
    options = {"capture_output": True, "text": True, "cwd": ROOT, "timeout": 120, "check": True}
    subprocess.run(command("train", "tiny", "--dim=4", "--out", model), **options)
    mine.write_text("item,rating\n3,5\n7,1\n12.0,3.5\nnowhere,2\n")
    with serve(model) as address, Relay(address) as relay:
        words = command("query", mine, "--server", relay.endpoint, "--top=4", "--json=-")
        done = subprocess.run(words, **options)
    record, wanted = json.loads(done.stdout), with_numpy(model, {"3": 5, "7": 1, "12": 3.5})
    scores = record["predictions"]

    assert scores == pytest.approx(wanted, abs=0.002)
    best = sorted(scores.keys() - {"3", "7", "12"}, key=scores.get, reverse=True)[:4]
    assert [(top["item"], top["score"]) for top in record["top"]] == [(i, scores[i]) for i in best]
    assert counted_by(relay, record["bytes"])
    assert (record["protocol"], record["scheme"]) == ("pretrained", "bfv")
    assert [(row["line"], row["text"]) for row in record["unmatched"]] == [(5, "nowhere")]
    assert record["synthetic"] and "synthetic" in done.stderr and "nowhere" in done.stderr


@pytest.mark.slow
def test_each_catalogue_has_its_own_key_and_the_first_scores_a_shared_item(
    query, server, models, monkeypatch
):
    keys, encode = [], wire.encode

    def spy(message):
        keys.extend(getattr(message, "keys", ()))
        return encode(message)

    monkeypatch.setattr(wire, "encode", spy)
    with Relay(server) as relay:
        flags = "--catalogue=new", "--catalogue=old", "--scheme=paillier", "--json=-"
        record = json.loads(query("a,5\ne,2\nh,4\nz,1", relay.endpoint, *flags)[1])
    old, new = (with_numpy(models[name], {"a": 5, "e": 2, "h": 4}) for name in ("old", "new"))

    assert record["predictions"] == pytest.approx(old | new, abs=0.02)
    superseded = {item: old[item] for item in "ef"}
    assert record["catalogues"][1]["superseded"] == pytest.approx(superseded, abs=0.02)
    assert sorted(top["item"] for top in record["top"]) == list("bcdfgi")
    assert [row["text"] for row in record["unmatched"]] == ["z"]
    assert len(keys) == len(set(keys)) == 2
    assert counted_by(relay, record["bytes"])
    assert not record["synthetic"] and not record["warnings"]


@pytest.mark.slow
def test_another_scheme_gives_the_same_unclipped_scores(query, server, models):
    flags = "--catalogue=old", "--scheme=bfv", "--json=-"
    record = json.loads(query("a,5\nb,5", server, *flags)[1])
    wanted = with_numpy(models["old"], {"a": 5, "b": 5})
    assert record["scheme"] == "bfv" and max(wanted.values()) > 5.1
    assert record["predictions"] == pytest.approx(wanted, abs=0.02)


def test_rounding_and_catalogues_that_disagree_are_mentioned(query, server):
    out = query("a,3.3001\nb,2", server, "--catalogue=fine", "--catalogue=old")[1]
    text = " ".join(out.split())
    assert "Catalogue fine: Encryption takes multiples of 0.001, so it rounded 1 rating." in text
    assert "different scales" in text and "different titles to 1 id" in text


def test_hostile_text_is_inert_on_the_screen(query, server):
    code, out, _ = query("a,4", server, "--catalogue=evil")
    assert code == 0 and "SYNTHETIC" in out
    assert "[bold]x[/nope]" in out and r"\x1b[2J" in out
    assert all(line.isprintable() for line in out.split("\n")) and len(out) < 2500


@pytest.mark.parametrize("delimiter", ",;")
def test_no_csv_cell_starts_a_formula(delimiter, query, server):
    out = query("a,4", server, "--catalogue=evil", "--format=csv")[1]
    rows = list(csv.reader(io.StringIO(out), delimiter=delimiter))
    assert len(rows) == 1 + len(HOSTILE) and "'=cmd" in out and out.endswith("True\n")
    for cell in (cell for row in rows for cell in row):
        assert cell.isprintable() and not cell.lstrip().startswith(tuple("=+-@"))


@pytest.mark.parametrize(
    ("rows", "flags", "cause"),
    [
        ("a,4", [], "4 catalogues: 'old', 'new', 'evil', 'fine'"),
        ("a,4", ["--catalogue=books"], "no catalogue 'books'"),
        ("a,4", ["--catalogue=old", "--protocol=item-knn"], "retrain-once on bfv"),
        ("a,9", ["--catalogue=old"], "--scale"),
        ("a,4", ["--catalogue=old", "--catalogue=new"], "Catalogue new: "),
    ],
)
def test_bad_input_is_refused_before_any_key_is_made(
    rows, flags, cause, query, server, monkeypatch
):
    monkeypatch.setattr(Client, "query", lambda *_: pytest.fail("a query began"))
    code, _, err = query(rows, server, *flags)
    assert code == 2 and cause in err


@pytest.fixture
def deaf():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


def test_her_file_and_flags_are_checked_before_the_server_is_asked(query, deaf, tmp_path):
    assert dispatch(["query", str(tmp_path / "missing.csv"), "--server", deaf]) == 2
    for flag in ("--scale=9", "--columns=item=x", "--scheme=rsa", f"--json={tmp_path}/mine.csv"):
        assert query("a,4", deaf, flag)[0] == 2
    code, _, err = query("a,4", deaf)
    assert code == 3 and "No Server is listening" in err


def listing(protocol="pretrained", scheme="paillier", kind="cryptorec"):
    return wire.Listing("", protocol, scheme, kind, 2, False)


@contextmanager
def scripted(*responses):
    """A Server that gives these responses in turn, and then says nothing."""

    def respond():
        for response in responses:
            if router.poll(30_000):
                router.send_multipart([router.recv_multipart()[0], wire.encode(response)])

    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger = 0
        port = router.bind_to_random_port("tcp://127.0.0.1")
        (thread := threading.Thread(target=respond)).start()
        yield f"tcp://127.0.0.1:{port}"
        thread.join()


def described(ids):
    return wire.pack(PretrainedPaillier().describe(PretrainedPaillier().declare(model_of(ids))))


MENU = wire.Menu([listing()], 1 << 20)


@pytest.mark.parametrize(
    ("responses", "cause"),
    [
        ([wire.Refuse("version", "Too old.\x1b[2J")], "refused (version): Too old."),
        ([MENU, described("ab"), wire.Refuse("busy", "Try later.")], "(busy): Try later."),
        ([MENU, described("aa")], "the same id"),
    ],
)
def test_a_server_that_refuses_or_lies_is_exit_3(responses, cause, query):
    with scripted(*responses) as address:
        code, out, err = query("a,4", address)
    assert (code, out) == (3, "") and cause in err and "\x1b" not in err


def test_a_silent_server_is_exit_3(query):
    with scripted() as address:
        code, _, err = query("a,4", address, "--timeout=0.2")
    assert code == 3 and "did not respond within 0.2 s" in err


@pytest.mark.slow
def test_curve_keys_admit_her_and_the_bytes_still_agree(query, models, tmp_path):
    (theirs, their_secret), (mine, my_secret) = map(
        keyfiles.create, (tmp_path / "s", tmp_path / "c")
    )
    with serve(models["old"], "--curve-key", their_secret, "--allow", mine) as address:
        assert query("a,4", address, f"--server-key={theirs}")[0] == 3
        with Relay(address) as relay:
            flags = f"--server-key={theirs}", f"--key={my_secret}", "--json=-"
            record = json.loads(query("a,4", relay.endpoint, *flags)[1])
    assert counted_by(relay, record["bytes"])


def test_the_default_protocol_is_pretrained_or_else_the_only_one():
    def chosen(*offers, scheme=None):
        [(offer, _)] = choosing.choose(offers, (), None, scheme)
        return offer

    once, bfv = listing("retrain-once", "bfv"), listing(scheme="bfv")
    knn, future = listing("item-knn", kind="item-knn"), listing("future")
    assert chosen(once, listing(), bfv) == bfv
    assert chosen(once, listing(), bfv, scheme="paillier") == listing()
    assert chosen(future, knn) == knn
    with pytest.raises(InputError, match="several protocols"):
        chosen(once, knn)
    with pytest.raises(PartyError, match="Upgrade"):
        chosen(future)
