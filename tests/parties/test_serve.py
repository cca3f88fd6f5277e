"""`serve` and `keys`, with the real protocols."""

import json
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import zstandard
from msgspec.structs import replace

from data.errors import InputError
from harness.cli import dispatch
from harness.service.offering import Offering
from harness.service.serve import Service
from parties.client import Client
from parties.errors import PartyError, Refused
from parties.net import keyfiles, wire
from parties.net.transport import Route
from parties.process.worker_group import Capacity
from protocols import registry
from protocols.models import storage
from protocols.pretrained.bfv import PretrainedBfv
from protocols.pretrained.paillier import PretrainedPaillier
from protocols.retrain_once import RetrainOnce
from tests.parties import loads
from tests.parties.servers import list_offers
from tests.samples import random_model, random_row

MODELS = {"": random_model(12, 3), "books": random_model(9, 2, seed=1)}
ROW = random_row(9, 4)


def exact(endpoint, protocol=None, catalogue="", row=ROW, **options):
    protocol = protocol or PretrainedPaillier()
    with Client(protocol, endpoint, catalogue=catalogue, timeout=120, **options) as client:
        output = client.query(row).output
        return output == protocol.ideal(MODELS[catalogue], client.descriptor.declared, row)


@pytest.fixture
def model_path(tmp_path):
    storage.save(MODELS[""], tmp_path / "model.npz")
    return tmp_path / "model.npz"


@pytest.fixture(scope="module")
def service():
    with Service(Offering(MODELS), capacity=Capacity(2)) as service:
        yield service


@pytest.mark.slow
def test_eight_clients_at_once_are_all_exact(service):
    def ask(n):
        protocol = (PretrainedPaillier(), PretrainedBfv())[n % 2]
        return exact(service.endpoint, protocol, ("", "books")[n // 4], random_row(9, 4, n))

    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(ask, range(8))) == [True] * 8


BOMB = zstandard.compress(bytes(50_000_000))


@pytest.mark.parametrize(
    ("protocol", "changes"),
    [
        (
            PretrainedPaillier(),
            [
                (lambda k, c: ([k[0][:128]], c), "insecure", "too weak"),
                (lambda k, c: ([k[0][:-1] + b"\0"], c), "invalid", "even"),
                (lambda k, c: (k, [b"\xff" * 512, *c[1:]]), "invalid", "out of range"),
                (lambda k, c: (k, c[1:]), "invalid", "Expected 13"),
            ],
        ),
        (
            PretrainedBfv(),
            [
                (lambda k, c: ([bytes(len(k[0])), *k[1:]], c), "invalid", "degenerate"),
                (lambda k, c: ([k[0], *[BOMB] * len(k[1:])], c), "invalid", "key has"),
                (lambda k, c: (k, [BOMB] * len(c)), "invalid", "bytes of residues"),
                (lambda k, c: (k, [b"\xff" * len(x) for x in c]), "invalid", "below its prime"),
                (lambda k, c: (k, [bytes(len(x)) for x in c[1:]]), "invalid", "ciphertexts, not"),
            ],
        ),
    ],
    ids=["paillier", "bfv"],
)
def test_bad_keys_and_ciphertexts_are_refused(service, protocol, changes):
    crossed = []
    assert exact(service.endpoint, protocol, on_exchange=lambda sent, _: crossed.append(sent))
    ask = wire.decode(crossed[1], wire.Ask, len(crossed[1]))
    for change, reason, text in changes:
        keys, ciphertexts = change(ask.keys, ask.ciphertexts)
        request = wire.encode(replace(ask, keys=keys, ciphertexts=ciphertexts))
        refuse = wire.decode(Route(service.endpoint).round_trip(request, 10**6, 60), wire.Refuse)
        assert refuse.reason == reason and text in refuse.message
    assert exact(service.endpoint, protocol)


def offered(**options):
    with Service(Offering(MODELS[""], **options)) as service:
        return [(each.protocol, each.scheme) for each in list_offers(service.endpoint)]


def test_a_heavy_protocol_is_offered_only_when_named(monkeypatch):
    monkeypatch.setattr(RetrainOnce, "served_by_default", False)
    light = [(p.name, p.scheme) for p in registry.serving("cryptorec") if p.served_by_default]
    assert offered() == light and ("retrain-once", "bfv") not in light
    assert offered(protocols=["retrain-once"]) == [("retrain-once", "bfv")]
    assert offered(protocols=["pretrained"], schemes=["bfv"]) == [("pretrained", "bfv")]


@pytest.mark.slow
def test_a_protocol_that_cannot_add_the_noise_is_never_offered(monkeypatch):
    monkeypatch.setattr(PretrainedPaillier, "no_noise", "it cannot")
    with Service(Offering(MODELS[""], output_noise=0.5)) as service:
        assert "paillier" not in {each.scheme for each in service.offers}
        assert "takes no output noise" in service.skipped[0]
        assert not exact(service.endpoint, PretrainedBfv())
    with pytest.raises(InputError, match="takes no output noise"):
        offered(protocols=["pretrained"], output_noise=0.5)


def test_replacing_the_file_does_not_change_what_is_served(model_path):
    with Service(Offering(model_path, schemes=["paillier"])) as service:
        storage.save(MODELS["books"], model_path)
        assert exact(service.endpoint)


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("serve absent.npz", "Cannot read the model"),
        ("serve model.npz model.npz", "Two models have no name"),
        ("serve a=model.npz a=model.npz", "Two models are named 'a'"),
        ("serve a=", "names no model"),
        ("serve model.npz --protocol item-knn", "No chosen protocol"),
        ("serve model.npz --protocol pretrained --protocol item-knn", "with item-knn"),
        ("serve model.npz --scheme rsa", "no scheme 'rsa'"),
        ("serve model.npz --curve-key absent", "Cannot read the key file"),
        ("serve model.npz --json model.npz", "would be lost"),
        ("serve model.npz --bind tcp://*:0", "--insecure"),
        ("serve model.npz --budget 5/day", "--curve-key and --allow"),
        ("serve model.npz --budget-file b", "needs --budget"),
        ("keys a --json a.secret", "would be lost"),
        ("keys absent/a", "Cannot write"),
    ],
)
def test_bad_input_is_refused_before_listening(model_path, monkeypatch, capsys, words, text):
    monkeypatch.chdir(model_path.parent)
    monkeypatch.setattr(
        "harness.service.serve.Server", lambda *_, **__: pytest.fail("It would listen.")
    )
    assert dispatch(words.split()) == 2
    assert text in capsys.readouterr().err


@contextmanager
def command(*words):
    words = ["serve", *words, "--bind", "tcp://127.0.0.1:0", "--scheme", "paillier"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    root = Path(__file__).parents[2]
    with subprocess.Popen([sys.executable, "-m", "harness", *words], cwd=root, **pipes) as process:
        try:
            yield process, process.stdout.readline().removeprefix("Listening on ").strip()
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_a_signal_in_the_middle_of_a_query(model_path, tmp_path, number):
    for name in ("server", "client"):
        assert dispatch(["keys", str(tmp_path / name)]) == 0
    keys = {
        "server_key": keyfiles.load_public(tmp_path / "server.pub"),
        "client_key": keyfiles.load_secret(tmp_path / "client.secret"),
    }
    flags = ["--curve-key", tmp_path / "server.secret", "--allow", tmp_path / "client.pub"]
    with (
        ThreadPoolExecutor(2) as threads,
        command(model_path, *flags, "--workers=1", "--queue=0", "--json", tmp_path / "out") as both,
    ):
        process, endpoint = both
        assert exact(endpoint, **keys)
        [worker] = psutil.Process(process.pid).children()
        worker.suspend()
        # Once one of the two is told "busy", the other is known to have been accepted.
        asked = [threads.submit(exact, endpoint, **keys) for _ in range(2)]
        assert loads.eventually(lambda: any(future.done() for future in asked))
        held, turned_away = sorted(asked, key=lambda future: future.done())
        assert turned_away.exception().reason == "busy"
        process.send_signal(number)
        if number == signal.SIGTERM:
            with pytest.raises(Refused, match="shutting down"):
                exact(endpoint, **keys)
            worker.resume()
            assert held.result()
        else:
            with pytest.raises(PartyError, match="stopped" if number == signal.SIGINT else "ended"):
                held.result()
        screen, log = process.communicate()
    assert loads.eventually(lambda: not loads.alive([worker]))
    if number != signal.SIGKILL:
        assert process.returncode == 0 and "Stopped after" in screen
        _, requests = log.split(f"Listening on {endpoint}\n")
        assert all(" in, " in line and "pretrained" not in line for line in requests.splitlines())
        record = json.loads((tmp_path / "out").read_text())
        assert record["requests"]["answered"]["count"] == (2 if number == signal.SIGTERM else 1)
        assert (record["kind"], record["curve"], record["allowed_clients"]) == ("serve", True, 1)
