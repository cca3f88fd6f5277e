"""`serve` and `status` as an operator meets them."""

import json
import os
import re
import signal
import subprocess
import sys
import urllib.request
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path

import pytest

from data.errors import InputError
from data.files import write_atomically
from harness import api
from harness.cli import dispatch
from harness.service.log import Log
from parties.client import Client
from parties.errors import PartyError
from parties.net import keyfiles
from parties.net.transport import Route
from parties.offer import Offer
from parties.serving.outcomes import Entry
from protocols import registry
from protocols.models import storage
from tests.parties.loads import eventually
from tests.parties.servers import MODEL, ROW, running
from tests.parties.toy import ThreeRounds
from tests.samples import random_model, random_row

ROOT = Path(__file__).parents[2]
CLEAR = f"{ROOT}/examples/plugins/clear.py:Clear"


@pytest.fixture
def model(tmp_path):
    storage.save(random_model(12, 3), tmp_path / "model.npz")
    return tmp_path / "model.npz"


@contextmanager
def serve(model, *words, stderr):
    command = [sys.executable, "-m", "harness", "serve", model, "--protocol", CLEAR, *words]
    command += ["--bind", "tcp://127.0.0.1:0"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=stderr) as process:
        try:
            yield process, process.stdout.readline().split()[-1].decode()
        finally:
            process.kill()


def items(endpoint):
    with Client(registry.find(CLEAR), endpoint, timeout=120) as client:
        return len(client.query(random_row(12, 4)).output)


@pytest.mark.slow
def test_reload_status_metrics_and_a_json_log(model, tmp_path, capsys):
    def logged(event):
        lines = (tmp_path / "log").read_text().split("\n")[:-1]
        return [line for line in map(json.loads, lines) if line["event"] == event]

    with (
        open(tmp_path / "log", "w") as log,
        serve(model, "--log-format=json", "--metrics=0", stderr=log) as (process, endpoint),
    ):
        assert items(endpoint) == 12
        model.write_bytes(b"half a file")
        process.send_signal(signal.SIGHUP)
        assert eventually(lambda: logged("not reloaded")) and items(endpoint) == 12
        storage.save(random_model(30, 2), model)
        process.send_signal(signal.SIGHUP)
        assert eventually(lambda: logged("reloaded")) and items(endpoint) == 30

        assert dispatch(["status", "--server", endpoint, "--timeout=60", "--json=-"]) == 0
        status = json.loads(capsys.readouterr().out)
        assert (status["state"], status["answered"], status["running"]) == ("serving", 3, 0)
        [page] = [n["message"].split()[-1] for n in logged("note") if "Metrics" in n["message"]]
        assert page.startswith("http://127.0.0.1:")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(page) as response:
            assert b'cryptorec_requests_total{outcome="answered"} 3.0' in response.read()
        process.terminate()
        assert process.wait() == 0
    assert datetime.fromisoformat(logged("request")[0]["time"]).tzinfo
    assert dispatch(["status", "--server", endpoint]) == 3


@pytest.mark.slow
def test_sighup_withdraws_keys_and_remakes_the_ledger_whatever_else_is_wrong(
    model, tmp_path, monkeypatch, capsys
):
    def hang_up():
        def ended():
            lines = (tmp_path / "log").read_text().split("\n")[:-1]
            events = [json.loads(line)["event"] for line in lines]
            return min(events.count("keys"), events.count("ledger"))

        before = ended()
        process.send_signal(signal.SIGHUP)
        assert eventually(lambda: ended() > before)

    def status(who):
        keys = ["--server-key=server.pub", f"--key={who}.secret"]
        code = dispatch(["status", "--server", endpoint, *keys, "--timeout=60", "--json=-"])
        return code, json.loads(capsys.readouterr().out or "null")

    def ask(who):
        keys = keyfiles.load_public("server.pub"), keyfiles.load_secret(f"{who}.secret")
        with Client(registry.find(CLEAR), endpoint, server_key=keys[0], client_key=keys[1]) as her:
            her.query(random_row(12, 4))

    monkeypatch.chdir(tmp_path)
    os.mkdir("clients")
    for name in ("server", "watch", "clients/ann", "clients/bob"):
        keyfiles.create(Path(name))
    flags = {"curve-key": "server.secret", "allow": "clients", "monitor": "watch.pub"}
    words = [f"--{flag}={tmp_path / name}" for flag, name in flags.items()]
    words += ["--budget=1/day", f"--budget-file={tmp_path}/ledger", "--log-format=json"]
    with open("log", "w") as log, serve(model, *words, stderr=log) as (process, endpoint):
        assert eventually(lambda: status("watch")[1]["preparing"] is False)
        ask("clients/ann")
        assert [status(who)[1]["answered"] for who in ("watch", "clients/bob")] == [1, None]
        with pytest.raises(PartyError, match="does not allow"):
            ask("watch")

        os.remove("ledger")
        code, record = status("clients/bob")
        assert (code, record["state"]) == (1, "failing") and "budget" in record["faults"][0]
        model.unlink()
        os.mkfifo(model)  # Reading the model now blocks for ever.
        hang_up()
        assert status("watch")[0] == 0
        with pytest.raises(PartyError, match="used its budget"):
            ask("clients/ann")

        Path("clients/ann.pub").write_text("damaged")
        hang_up()
        assert [status(f"clients/{who}")[0] for who in ("ann", "bob")] == [3, 0]
        os.remove("clients/ann.pub")
        os.remove("clients/bob.pub")
        hang_up()
        with pytest.raises(PartyError, match="does not allow"):
            ask("clients/bob")


@pytest.mark.slow
@pytest.mark.parametrize("sink", ["an unread pipe", "a full disk"])
def test_a_log_that_cannot_be_written_stops_nothing(model, sink):
    unread, pipe = os.pipe()
    os.set_blocking(pipe, False)
    with suppress(BlockingIOError):
        while True:
            os.write(pipe, bytes(4096))
    os.set_blocking(pipe, True)
    with (
        open(unread),
        open(pipe, "w") as blocked,
        open("/dev/full", "w") as full,
        serve(model, stderr=blocked if "pipe" in sink else full) as (process, endpoint),
    ):
        for _ in range(20):
            Route(endpoint).round_trip(bytearray(b"nonsense"), 10**4, 60)
        assert items(endpoint) == 12
        process.terminate()
        assert process.wait(120) == 0


def test_the_bound_on_what_a_query_reveals_covers_every_round_as_it_crosses():
    offer = Offer(ThreeRounds(), MODEL)
    with (
        running([offer]) as server,
        Client(ThreeRounds(), server.endpoint, cores=1) as client,
    ):
        assert client.query(ROW).traffic.to_client.ciphertexts == offer.most_revealed
    assert Offer(registry.find(CLEAR), MODEL).most_revealed is None


def test_repeated_refusals_are_summarised_and_all_are_counted():
    lines = []
    with closing(Log(lines.append)) as log:
        for outcome in ["invalid"] * 1000 + ["answered"] * 20:
            log.add(Entry(outcome))
    assert eventually(lambda: "invalid: 990 more" in lines[-1])
    assert len(lines) == 10 + 20 + 1 and log.totals["invalid"].count == 1000


def test_start_and_stop_serve_a_notebook(model):
    server = api.serve(model, protocols=CLEAR)
    with pytest.raises(api.InputError, match="not been started"):
        _ = server.address
    assert items(server.start().address) == 12
    server.stop()
    server.stop()
    assert dispatch(["status", "--server", server.address]) == 3


@pytest.mark.slow
def test_python_exits_with_a_server_still_open(model):
    script = f"from harness import api; s = api.serve({str(model)!r}); s.__enter__()"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, timeout=240, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_full_disk_is_named_and_leaves_no_draft(tmp_path):
    (path := tmp_path / "file").write_text("old")
    with (
        pytest.raises(InputError, match="No space left"),
        write_atomically(path) as file,
        open("/dev/full", "wb") as full,
    ):
        os.dup2(full.fileno(), file.fileno())
        file.write(b"new")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.slow
@pytest.mark.parametrize("file", ["Dockerfile", "cryptorec.service"])
def test_the_deployed_command_lines_serve_and_pass_the_health_check(file, model, monkeypatch):
    docker = (ROOT / "deploy/Dockerfile").read_text()
    health, entry, rest = map(json.loads, re.findall(r"(?m)(?:CMD|ENTRYPOINT) (\[.*\])$", docker))
    if file != "Dockerfile":
        entry, rest = (
            re.search("ExecStart=(.*)", (ROOT / "deploy" / file).read_text())[1].split(),
            [],
        )
    local = [
        re.sub(r"^/.*/", "", word).replace("0.0.0.0:5555", "127.0.0.1:0") for word in entry + rest
    ]
    monkeypatch.chdir(model.parent)
    assert dispatch(["keys", "server"]) == dispatch(["keys", "monitor"]) == 0
    os.mkdir("clients")
    os.rename("monitor.pub", "clients/monitor.pub")
    command = [sys.executable, "-m", "harness", *local[1:]]
    options = {
        "env": os.environ | {"PYTHONPATH": str(ROOT)},
        "stdout": subprocess.PIPE,
        "text": True,
    }
    with subprocess.Popen(command, **options) as process:
        try:
            endpoint = process.stdout.readline().split()[-1]
            assert dispatch([*health[1:], "--server", endpoint, "--timeout=60"]) == 0
        finally:
            process.terminate()
    assert process.returncode == 0 and Path("budget.sqlite").exists()
