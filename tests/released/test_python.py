"""`harness.api`, `harness.plugins`, and the calls on other modules that the released docs show."""

import runpy
import sys
from threading import Thread
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from data.datasets import load
from data.split import split
from harness import api
from parties.client import Client
from parties.offer import Offer
from parties.server import Server
from protocols.models import knn_training
from protocols.models.baselines.table import BASELINES
from tests.released import surface
from tests.released.releases import FIRST, RELEASES, each

FIXTURES = FIRST.fixtures
pytestmark = pytest.mark.filterwarnings("ignore::harness.api.CryptoRecWarning")


def test_the_errors(tmp_path):
    assert issubclass(api.InputError, ValueError)
    assert issubclass(api.CryptoRecWarning, UserWarning)
    with pytest.raises(api.InputError):
        api.load_model(tmp_path / "absent.npz")


@pytest.mark.parametrize(
    ("release", "name"), each(lambda release: release.recorded("signatures.json")), ids=str
)
def test_every_released_name_is_there_and_every_call_still_binds(release, name):
    released, today = release.recorded("signatures.json")[name], surface.signature(name)
    module, _, member = name.partition(":")
    if module in surface.PUBLIC:
        assert member.split(".")[0] in sys.modules[module].__all__
    if released is None:
        return
    by_name = {parameter["name"]: parameter for parameter in today}
    for position, old in enumerate(released):
        new = by_name.pop(old["name"])
        assert new["kind"] in (old["kind"], "POSITIONAL_OR_KEYWORD")
        assert old["kind"] == "KEYWORD_ONLY" or today[position] is new
        assert old["default"] in (None, new["default"])
    assert all(new["default"] or new["kind"].startswith("VAR_") for new in by_name.values())


@pytest.mark.slow
def test_the_attributes_of_what_is_returned(tmp_path):
    ratings, titles = (pd.read_csv(FIXTURES / f"{name}.csv") for name in ("ratings", "titles"))
    model = api.train(
        ratings, titles=titles, dim=2, columns=["user", "item", "rating"], scale=(1, 5)
    )
    assert isinstance(model, api.Model) and isinstance(model.validation_rmse, float)
    assert (model.kind, model.synthetic) == ("cryptorec", False)
    model.save(tmp_path / "model.npz")

    mine = pd.DataFrame({"title": ["Made-up film 1", "Something else"], "rating": [5, 4]})
    with api.serve(tmp_path / "model.npz", protocols="pretrained", workers=1) as server:
        assert isinstance(server, api.Server) and server.address.startswith("tcp://127.0.0.1:")
        with pytest.warns(api.CryptoRecWarning):
            result = api.query(mine, server, top=2)
    assert isinstance(result, api.Result) and result.synthetic is False
    assert list(result.top)[:3] == ["item", "title", "score"] and len(result.top) == 2
    assert list(result.predictions)[:4] == ["item", "title", "score", "rated"]
    assert list(result.predictions["item"][result.predictions["rated"]]) == ["1"]
    assert list(result.unmatched)[:3] == ["line", "text", "reason"] and len(result.unmatched) == 1
    assert all(type(n) is int and n > 0 for n in (result.bytes_sent, result.bytes_received))


def test_the_attributes_of_an_imported_model():
    model = api.import_model(["a", "b", "c"], factors=np.array([[1, 0.5], [0.5, 1], [0.2, 0.1]]))
    assert (model.kind, model.scores, model.validation_ndcg) == ("imported-ranking", "ranks", None)
    for change in (model.changes.rank_cut, model.changes.rounding, model.changes.both):
        assert 0 <= change.error < 0.1 and change.overlap == 1


@pytest.mark.slow
@pytest.mark.parametrize("release", [r for r in RELEASES if r.plugin], ids=str)
def test_run_takes_a_plugins_class_and_gives_the_keys_as_attributes(release):
    path, _, name = release.plugin_name.rpartition(":")
    record = api.run(runpy.run_path(path)[name], model=release.fixtures / "ease.npz", workers=1)
    assert not record.failures
    keys = release.recorded("records/run-plugin.json").keys() - {"kind"}
    assert [key for key in keys if not hasattr(record, key)] == []


def test_the_example_of_item_knn():
    grid = [knn_training.KnnSettings(k, shrinkage) for k in (5, 10) for shrinkage in (50, 100)]
    errors = knn_training.validate(split(load("tiny").ratings, 0).server, grid)
    assert len(errors) == 4 and all(0 < error < 4 for error in errors)
    assert callable(knn_training.train)


def test_the_example_of_the_baselines():
    parts = split(load("tiny").ratings, 0)
    fitted = BASELINES["i-autorec"].fit(parts.server, parts.fed, seed=0)
    assert fitted.scores(np.arange(5)).shape == (5, 40)
    names = {"most-popular", "bias-only", "item-knn", "u-autorec", "biased-mf", "i-autorec"}
    assert set(BASELINES) >= names | {"item-knn-with-client", "u-autorec-with-client"}


@pytest.mark.slow
def test_the_example_of_the_wire():
    # The docs show no import for a protocol, a model or a row, so take those that the API uses.
    with (
        mock.patch.object(Offer, "__init__", autospec=True, side_effect=Offer.__init__) as offers,
        mock.patch.object(Client, "ask", autospec=True, side_effect=Client.ask) as queries,
        api.serve(FIXTURES / "item-knn.npz", workers=1) as running,
    ):
        api.query(FIXTURES / "mine.csv", running)
    (protocol, model), row = offers.call_args.args[1:3], queries.call_args.args[1]

    served, asked = [], []
    with Server([Offer(protocol, model)], on_exchange=lambda *pair: served.append(pair)) as server:
        serving = Thread(target=server.serve)
        serving.start()
        try:
            with Client(
                protocol, server.endpoint, on_exchange=lambda *p: asked.append(p)
            ) as client:
                output = client.query(row).output
        finally:
            server.stop()
            serving.join()
    assert len(output) == 16 and all(isinstance(value, int) for value in output)
    assert len(asked) == 2 and asked == served
