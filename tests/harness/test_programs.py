"""Protocols that are two outside programs: the two examples, and programs that go wrong."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from harness import api
from harness.cli import dispatch
from protocols import registry
from protocols.errors import PluginError
from protocols.interface import Query, Session
from protocols.plugins.programs import process
from protocols.workers import InlineWorkers
from tests.harness.programs import EXAMPLES, gmp_example, written
from tests.parties.loads import alive, eventually
from tests.samples import random_model, random_row

TINY = ["--dataset=tiny", "--dim=2"]
MODEL, ROW = random_model(9, 2), random_row(9, 3)


def halves(spec, session=None):
    protocol = registry.find(str(spec)).within(session or Session())
    descriptor = protocol.describe(protocol.declare(MODEL))
    server = protocol.server(MODEL, descriptor, InlineWorkers())
    return protocol, lambda: protocol.client(descriptor, InlineWorkers()), server


def ask(spec, session=None):
    protocol, client, server = halves(spec, session)
    half = client()
    output = half.decrypt(server.sanitise(server.evaluate(half.encrypt(ROW))))
    half.close()
    return protocol.predictions(protocol.declare(MODEL), output), half


@pytest.mark.slow
def test_the_cpp_example_gives_the_models_predictions(tmp_path):
    found = api.run(str(gmp_example(tmp_path)), "tiny", dim=2)
    assert not found.failures and found.float_distance.max < 0.001
    assert found.key_bytes == 256 and found.keygen.cpu_s > 0
    # All of this work is in another process, which lives on.
    assert found.server.phases["sanitise"].cpu_s > 0.8 * found.client.phases["encrypt"].cpu_s > 0.02


@pytest.mark.slow
def test_the_node_example_pays_for_its_set_up_once(capsys):
    folder = EXAMPLES / "node-seal"
    version = shutil.which("node") and subprocess.check_output(["node", "--version"], text=True)
    recent = version and int(version.lstrip("v").split(".")[0]) >= 26
    if not recent or not (folder / "node_modules/node-seal").is_dir():
        pytest.skip("needs Node.js 26, and `npm ci --prefix examples/programs/node-seal`")
    words = ["costs", f"--protocol={folder}/protocol.toml", "--items=12", "--dim=2", "--amortise=2"]
    assert dispatch([*words, "--json=-"]) == 0
    [row] = json.loads(capsys.readouterr().out)["rows"]
    assert row["mismatches"] == 0 and [s["name"] for s in row["stages"]] == ["set-up", "online"]
    keys = row["bytes"]["keys"]
    assert row["stages"][0]["client_to_server"] == keys > 100_000
    assert row["amortised"]["stages"][0]["client_to_server"] == keys / 2


def test_secrets_and_views_are_asked_for_only_in_an_audit(tmp_path):
    spec = written(tmp_path)
    predictions, half = ask(spec)
    assert predictions == pytest.approx(registry.find(str(spec)).reference(MODEL, ROW))
    assert (half.reveal(), half.view()) == ([], None)
    _, half = ask(spec, Session(audited=True))
    assert half.reveal() == [b"not a key"] and [len(each) for each in half.view()] == [9]


def test_interleaved_queries_each_have_a_process(tmp_path):
    _, client, server = halves(written(tmp_path))
    queries = [client().encrypt(row).ciphertexts for row in (ROW, random_row(9, 5))]
    for name in b"a", b"b":
        assert not server.evaluate(Query([], [], 0, name)).last
    later = [
        server.evaluate(Query([], q, 1, n)).raw for q, n in zip(queries, [b"a", b"b"], strict=True)
    ]
    assert later == [server.evaluate(Query([], query)).raw for query in queries]
    assert later[0] != later[1]


LINGERS = "open('pid', 'w').write(str(subprocess.Popen(['sleep', '600']).pid))"


@pytest.mark.parametrize(
    ("party", "statement", "text"),
    [
        ("server", "sys.exit(4)", "exited with code 4 before it wrote `send` or"),
        ("client", "os.kill(os.getpid(), 9)", "was killed by signal 9"),
        ("server", "print('Loading...', flush=True)", "wrote 'Loading...' where `send` or"),
        ("client", "write('done')", "wrote 'done 0' where"),
        ("client", "out.write(b'send 900000000000\\n'); out.flush()", "at most 500,000,000 fit"),
        ("client", "out.write(b'send 9\\nabc'); sys.exit()", "the 9 bytes of its `send`"),
        ("client", "write('output', bytes(12))", "12 bytes, which are not doubles"),
        ("client", "write('output', bytes(16))", r"returned the shape \(2,\)"),
        ("server", "time.sleep(600)", "hangs: it did no work"),
        ("client", "os.kill(os.getpid(), 19)", "hangs: it did no work"),
        ("client", "while True: pass", "passed its `timeout` of 3 s"),
    ],
)
def test_a_fault_names_the_program_and_leaves_no_process(
    party, statement, text, tmp_path, monkeypatch
):
    monkeypatch.setattr(process, "IDLE_TICKS", 4 if "hangs" in text else 1000)
    said = f"{LINGERS}; print('first\\nlast \\x1b[2Jwords', file=sys.stderr)"
    settings = "timeout = 3" * ("timeout" in text)
    with pytest.raises(PluginError) as caught:
        ask(written(tmp_path, settings, **{party: f"{said}\n    {statement}"}))
    summary = caught.value.summary
    assert re.match(rf"The {party.title()}'s program `.*clear.py {party}` .*{text}", summary)
    assert str(caught.value).endswith("| first\n  | last  [2Jwords") and "words" not in summary
    pid = int((tmp_path / "pid").read_text())
    assert eventually(lambda: not psutil.pid_exists(pid) or not alive([psutil.Process(pid)]))


@pytest.mark.slow
def test_a_runs_timeout_names_the_program(tmp_path, capfd):
    spec = written(tmp_path, server="print('spinning', file=sys.stderr)\n    while True: pass")
    before = set(psutil.Process().children(recursive=True))
    assert dispatch(["run", f"--protocol={spec}", *TINY, "--timeout=8"]) == 3
    said = capfd.readouterr().err
    assert "clear.py server` was still at work" in said and "| spinning" in said
    assert set(psutil.Process().children(recursive=True)) <= before


def test_a_program_dies_with_its_owner(tmp_path):
    script = (
        "import os; from protocols.plugins.programs.process import Process\n"
        "kept = Process('client', ['sh', '-c', 'echo $$ > pid; echo hello 0; sleep 600'], "
        f"{str(tmp_path)!r}, {{}}, None, None)\n"
        "kept.read({'hello': 0}); os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], check=False)
    pid = int((tmp_path / "pid").read_text())
    assert eventually(lambda: not psutil.pid_exists(pid) or not alive([psutil.Process(pid)]))


def test_a_program_that_is_not_built_is_named(tmp_path):
    shutil.copy(EXAMPLES / "paillier-gmp/protocol.toml", tmp_path)
    with pytest.raises(PluginError, match=r"`./paillier server` cannot be started .* Build"):
        halves(tmp_path / "protocol.toml")


@pytest.mark.slow
def test_a_sweep_finds_them_beside_the_spec_and_notices_an_edit(tmp_path, capsys):
    spec = tmp_path / "sweep.toml"
    spec.write_text('version = 1\n[[run]]\nprotocol = "clear.toml"\ndataset = "tiny"\ndim = 2')
    for statement, code in ("pass", 0), ("offset += 1", 1):
        written(tmp_path, client=statement)
        assert dispatch(["sweep", str(spec)]) == code


@pytest.mark.parametrize(
    ("old", "new", "text"),
    [
        ("version = 1", "version = 2", "`version = 1`"),
        ("version = 1", "version = ", "line 1"),
        ("name =", "title =", "unknown field `title`"),
        ('"clear"', '""', "needs a `name`"),
        ("client = ", "client = [] #", "`client` is not a command"),
        ("client = ", 'client = "a \'b" #', "No closing quotation"),
        ("version = 1", "version = 1\nreturns_top_k = 0", "needs a `returns_top_k`"),
        ("version = 1", "version = 1\ntimeout = 0", "timeout"),
        ("version = 1", "version = 1\ntolerance = nan", "needs a `tolerance`"),
    ],
)
def test_a_bad_file_is_bad_input(old, new, text, tmp_path, capsys):
    spec = written(tmp_path)
    spec.write_text(spec.read_text().replace(old, new))
    assert dispatch(["run", f"--protocol={spec}", *TINY]) == 2
    said = capsys.readouterr().err
    assert text in said and str(spec) in said


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_windows_editor_is_read(encoding, tmp_path):
    spec = written(tmp_path)
    spec.write_text(spec.read_text(), encoding, newline="\r\n")
    assert registry.find(str(spec)).name == "clear"
