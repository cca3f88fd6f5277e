"""A protocol in one file outside the package, in every command."""

import json
import re
import textwrap
from pathlib import Path

import pandas as pd
import psutil
import pytest

from harness import api
from harness.cli import dispatch
from harness.metering import supervisor
from harness.plugins import Plugin
from tests.parties.loads import alive, eventually

ROOT = Path(__file__).parents[2]
TUTORIAL = re.search(r"```python\n(.*?)```", (ROOT / "docs/guide/plugins.md").read_text(), re.S)[1]
TINY = ["--dataset=tiny", "--dim=2"]
RIGHT = "return offset + np.frombuffer(channel.recv())"
ANSWER = "channel.send((model.item_bias + x @ model.A @ model.Q.T).tobytes())"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(TUTORIAL)
    return tmp_path


def written(client=RIGHT, server=ANSWER, more="pass"):
    """The Client's statement is on line 9, and the Server's on line 12."""
    text = f"""\
        import os, subprocess, sys, time
        import numpy as np
        from harness.plugins import Plugin
        class Odd(Plugin):
            name = "odd"
            def client(self, public, ratings, channel):
                x, offset = np.nan_to_num(ratings), np.nanmean(ratings)
                channel.send(x.tobytes())
                {client}
            def server(self, model, channel):
                x = np.frombuffer(channel.recv())
                {server}
            {more}
    """
    Path("odd.py").write_text(textwrap.dedent(text))
    return "odd.py:Odd"


def record(capsys, *words, code=0):
    assert dispatch([*words, "--json=-"]) == code
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "model"),
    [
        ("clear.py:Clear", "cryptorec-plus"),
        ("plain_phe.py:PlainPhe", "cryptorec"),
        ("plain_ckks.py:PlainCkks", "cryptorec"),
    ],
)
def test_the_examples_give_the_models_predictions(example, model):
    found = api.run(f"{ROOT}/examples/plugins/{example}", "tiny", dim=2, model=model)
    assert not found.failures and found.float_distance.max < 0.001
    assert found.rounds == 1 and "evaluate" in found.server.phases


@pytest.mark.slow
def test_the_tutorials_plugin_runs_in_two_metered_rounds(folder, capsys):
    found = record(capsys, "run", "--protocol=mine.py:Mine", *TINY)
    assert (found["protocol"], found["rounds"], found["mismatches"]) == ("mine", 2, 0)
    assert (found["exact"], found["tolerance"]) == (False, 0.01)
    sent = [found["bytes"][f"sent_by_{party}"]["ciphertexts"] for party in ("client", "server")]
    assert sent == [2 * 8 * found["dataset"]["items"]] * 2
    assert set(found["client"]["phases"]) == {"encrypt", "other"}
    assert [path.name for path in folder.iterdir()] == ["mine.py"]


@pytest.mark.slow
def test_the_gate_notices_another_round(folder, capsys):
    words = ["costs", "--protocol=mine.py:Mine", *TINY, "--no-speedups"]
    assert dispatch([*words, "--update"]) == 2 and "--baseline" in capsys.readouterr().err
    record(capsys, *words, "--update", "--baseline=costs.json")
    record(capsys, *words, "--check", "--baseline=costs.json")
    longer = TUTORIAL.replace("channel.send((x + m", "channel.recv(); channel.send((x + m")
    longer = longer.replace(
        "channel):\n        masked =", 'channel):\n        channel.send(b"hi")\n        masked ='
    )
    (folder / "mine.py").write_text(longer)
    found = record(capsys, *words, "--check", "--baseline=costs.json", code=1)
    assert [d["measured"] for d in found["differences"] if d["figure"] == "rounds"] == [3]


@pytest.mark.slow
def test_a_sweep_finds_it_beside_the_spec_and_notices_an_edit(folder, capsys, monkeypatch):
    spec = folder / "s.toml"
    spec.write_text('version = 1\n[[run]]\nprotocol = "mine.py:Mine"\ndataset = "tiny"\ndim = 2')
    monkeypatch.chdir(ROOT)
    rows = [record(capsys, "sweep", str(spec))["rows"][0] for _ in range(2)]
    (folder / "mine.py").write_text(TUTORIAL.replace("return offset", "return 1 + offset"))
    rows += record(capsys, "sweep", str(spec), code=1)["rows"]
    assert [(row["resumed"], row["status"]) for row in rows] == [
        (False, "ok"),
        (True, "ok"),
        (False, "check failed"),
    ]


@pytest.mark.slow
def test_both_sides_must_name_it_and_the_servers_word_loads_nothing(folder, monkeypatch):
    model, mine = api.train("tiny", dim=2), pd.DataFrame({"item": [1, 2], "rating": [5, 1]})
    # An installed plug-in with the very name that the Server lists.
    (info := folder / "site/theirs-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[cryptorec.protocols]\nmine = installed_mine:Mine\n")
    (folder / "site/installed_mine.py").write_text(TUTORIAL + "\nopen('loaded', 'w').close()")
    monkeypatch.syspath_prepend(folder / "site")
    with api.serve(model, protocols="mine.py:Mine") as server:
        with pytest.raises(api.InputError, match="offers only plug-ins: mine"):
            api.query(mine, server)
        assert not (folder / "loaded").exists()
        names = "mine", "installed_mine:Mine", "mine.py:Mine"
        first, *others = (api.query(mine, server, protocol=n).predictions.score for n in names)
    assert (folder / "loaded").exists()
    assert all(other.tolist() == pytest.approx(first.tolist(), abs=1e-6) for other in others)


@pytest.mark.slow
def test_a_class_without_a_file_runs_with_its_own_reference():
    class Constant(Plugin):
        name, tolerance = "constant", 0

        def client(self, public, ratings, channel):
            return [float(channel.recv())] * public.items

        def prepare(self, model):
            self.answer = b"3.5"

        def server(self, model, channel):
            with channel.phase("prepare"):
                channel.send(self.answer)

        def reference(self, model, ratings):
            return [3.5] * len(ratings)

    found = api.run(Constant, "tiny", dim=2)
    assert found.exact and not found.failures
    assert "prepare (in the query)" in found.server.phases


@pytest.mark.slow
def test_an_output_beyond_the_tolerance_fails(capsys):
    assert dispatch(["run", "--protocol", written(RIGHT + " + 0.02 * (x > 0)"), *TINY]) == 1
    assert re.search(r"more than 0.01 stars from its reference on \d+ of", capsys.readouterr().err)


LINGERS = "open('pid', 'w').write(str(subprocess.Popen(['sleep', '600']).pid))"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parts", "text"),
    [
        ({"client": "np.zeros(2)[5]"}, r"`client` raised IndexError at \S+odd.py, line 9: index 5"),
        (
            {"server": f"{LINGERS}; sys.exit(4)"},
            r"`server` raised SystemExit at \S+odd.py, line 12",
        ),
        ({"server": "channel.send('text')"}, r"line 12: channel.send takes bytes, not str"),
        ({"server": "os._exit(7)"}, r"Server .* exited with code 7"),
        ({"more": "def prepare(self, model): 1 / 0"}, r"`prepare` raised Zero.*odd.py, line 13"),
        ({"more": "def reference(self, m, r): return 1"}, r"`reference`, at .*13, returned the sh"),
        ({"client": RIGHT + "[1:]"}, r"`client`, at \S+odd.py, line 6, returned the shape \(39,\)"),
        ({"client": RIGHT + " * np.nan"}, "NaN or infinity at index 0"),
        ({"server": "channel.recv()"}, r"Deadlock: the Server waits.*Client waits.*odd.py, line 9"),
        ({"server": "pass"}, r"`server` has returned, but the Client waits.*odd.py, line 9"),
        ({"server": ANSWER + "; channel.recv()"}, "Server waits .* `client` has returned"),
        ({"server": "channel.send(bytes(2000))", "more": "max_bytes = 1000"}, "sent 2,000 bytes"),
    ],
)
def test_a_fault_is_placed_and_leaves_nothing_behind(parts, text, folder, capfd):
    before = set(psutil.Process().children(recursive=True))
    assert dispatch(["run", "--protocol", written(**parts), *TINY, "--json=out.json"]) == 3
    said = capfd.readouterr().err
    assert re.search(text, said) and "Traceback" not in said
    assert set(psutil.Process().children(recursive=True)) <= before
    assert not (folder / "out.json").exists() and not (folder / "__pycache__").exists()
    if (folder / "pid").exists() and psutil.pid_exists(pid := int((folder / "pid").read_text())):
        assert eventually(lambda: not psutil.pid_exists(pid) or not alive([psutil.Process(pid)]))


@pytest.mark.slow
@pytest.mark.parametrize("party", ["client", "server"])
def test_a_hang_names_the_party(party, folder, capsys, monkeypatch):
    class Patience(int):
        """None once the plug-in sleeps, and so no stall before that is taken for the hang."""

        def __le__(self, idle_ticks):
            return (folder / "asleep").exists() and idle_ticks >= 5

    monkeypatch.setattr(supervisor, "IDLE_TICKS", Patience(5))
    hangs = written(**{party: "open('asleep', 'w').close(); time.sleep(600)"})
    assert dispatch(["run", "--protocol", hangs, *TINY]) == 3
    assert re.search(rf"The {party.title()} \(pid \d+\) hangs", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("name", "edit", "text"),
    [
        ("absent.py:Mine", ("", ""), "Cannot read the plug-in"),
        ("absent.module:Mine", ("", ""), "no such module"),
        ("mine.py", ("", ""), "as mine.py:Class"),
        ("mine.py:Yours", ("", ""), "no class 'Yours'. It has: Mine"),
        ("mine.py:np", ("", ""), "not a subclass"),
        ("mine.py:Mine", ("import numpy", "import numpi"), "mine.py, line 3: No module named"),
        ("mine.py:Mine", ("import secrets", "import secrets)"), "mine.py, line 1"),
        ("mine.py:Mine", ("def server", "def serve"), "needs the method server"),
        ("mine.py:Mine", ('name = "mine"', ""), "needs a `name`"),
        ("mine.py:Mine", ('"mine"', '"pretrained"'), "as a built-in one is"),
        ("mine.py:Mine", ("0.01", "float('nan')"), "needs a `tolerance`"),
    ],
)
def test_what_cannot_be_loaded_is_bad_input(name, edit, text, folder, capsys):
    (folder / "mine.py").write_text(TUTORIAL.replace(*edit))
    assert dispatch(["run", "--protocol", name, *TINY]) == 2
    assert text in capsys.readouterr().err
