import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness.service.query
from harness import api
from parties.client import Client
from parties.errors import Refused
from protocols.retrain import Retrain
from tests.relay import Relay

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/reference/api.md").read_text()
RATINGS = pd.DataFrame(
    {"who": [1, 1, 2, 2, 3, 3, 3], "item": list("abacbcc"), "rating": [10, 4, 9, 2, 6, 3, 3]}
)
MINE = pd.DataFrame({"item": ["b", "z"], "rating": [7, 8]})

pytestmark = pytest.mark.filterwarnings("ignore::harness.api.CryptoRecWarning")


def train(**options):
    return api.train(RATINGS, columns={"user": "who"}, scale=(1, 10), **options)


def script(folder, text):
    (folder / "script.py").write_text(text)
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    options = {"cwd": folder, "env": env, "capture_output": True, "text": True, "timeout": 120}
    return subprocess.run([sys.executable, "script.py"], **options)


@pytest.mark.slow
def test_the_documented_example_runs_as_a_script_beside_a_data_folder(tmp_path):
    (tmp_path / "data").mkdir()
    done = script(tmp_path, re.search(r"```python\n(.*?)```", PAGE, re.S)[1])
    assert done.returncode == 0, done.stderr
    assert re.findall(r"\w+ \(\d+\)", done.stdout) == ["Brazil (1985)", "Cats (2019)"]


@pytest.mark.parametrize(("decoy", "first"), [("data.py", ""), ("reports.py", "import reports")])
def test_her_own_module_of_the_same_name_gets_a_clear_error(decoy, first, tmp_path):
    (tmp_path / decoy).write_text("" if first else "raise SystemExit('the decoy ran')")
    last = script(tmp_path, f"{first}\nfrom harness import api").stderr.splitlines()[-1]
    assert last.startswith("ImportError") and decoy in last and "Rename" in last


def test_every_public_name_and_option_is_documented():
    for name in api.__all__:
        assert f"`{name}" in PAGE
        if inspect.isfunction(function := getattr(api, name)) and name != "load_model":
            section = PAGE.split(f"### `{name}(")[1].split("\n#")[0]
            assert all(f"`{each}`" in section for each in inspect.signature(function).parameters)


def test_a_result_agrees_with_numpy_and_a_relay(tmp_path):
    with pytest.warns(api.CryptoRecWarning) as caught:
        model = train(dim=3)
    assert any("repeat" in str(each.message) for each in caught)
    assert {each.filename for each in caught} == {__file__}
    model.save(path := tmp_path / "m.npz")
    with (
        api.serve({"films": path}, workers=1) as server,
        Relay(server.address) as relay,
        pytest.warns(api.CryptoRecWarning, match="1 row matched no item"),
    ):
        result = api.query(MINE, relay.endpoint, catalogues="films")

    with np.load(path) as file:
        wanted = 7 + file["item_bias"] + 7 * file["A"][1] @ file["Q"].T
    assert result.predictions["score"].tolist() == pytest.approx(wanted, abs=0.002)
    assert result.predictions["rated"].tolist() == [False, True, False]
    assert result.predictions[["item", "title"]].equals(model.items)
    assert result.top["item"].tolist() == ["a", "c"]
    assert result.unmatched[["line", "text"]].values.tolist() == [[2, "z"]]
    assert (result.bytes_sent, result.bytes_received) == (relay.to_server, relay.to_client)
    assert model.validation_rmse > 0 and api.load_model(path).validation_rmse is None


@pytest.mark.slow
def test_the_other_kinds_of_model_are_served_and_synthetic_ones_labelled():
    models = {
        "plus": api.train("tiny", model="cryptorec-plus", dim=3),
        "knn": train(model="item-knn"),
    }
    with api.serve(models, workers=1) as server:
        with pytest.warns(api.CryptoRecWarning, match="synthetic"):
            plus = api.query(pd.DataFrame({"item": [3], "rating": [4]}), server, catalogues="plus")
        knn = api.query(MINE, server, catalogues=["knn"])
    assert (plus.synthetic, len(plus.predictions)) == (True, 40)
    assert (knn.synthetic, knn.top["item"].tolist()) == (False, ["a", "c"])


def test_retrain_is_served_with_the_steps_asked_for():
    with api.serve(train(dim=2), protocols="retrain", iterations=1, workers=1) as server:
        assert Client(Retrain(), server.address).descriptor.declared.iterations == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: train(dim=0),
        lambda: api.train([1, 2, 3]),
        lambda: api.load_model(__file__),
        lambda: api.serve(RATINGS).__enter__(),
        lambda: api.serve(train(dim=2), iterations=2).__enter__(),
        lambda: api.serve(train(dim=2), protocols="retrain", iterations=0).__enter__(),
        lambda: api.query(MINE, "5555"),
        lambda: api.query(MINE, 5555),
        lambda: api.query(MINE, "5555", top=-1),
    ],
)
def test_bad_input_is_an_input_error(call):
    with pytest.raises(api.InputError):
        call()


@pytest.mark.parametrize("reason", ["busy", "failed"])
def test_a_refusal_is_a_server_error_that_says_whether_to_retry(reason, monkeypatch):
    def refuse(*_, **__):
        raise Refused(reason, "No.")

    monkeypatch.setattr(harness.service.query, "study", refuse)
    with pytest.raises(api.ServerError, match=reason) as raised:
        api.query(MINE, "unused")
    assert raised.value.busy == (reason == "busy")
