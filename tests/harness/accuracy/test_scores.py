import math

import numpy as np
import pytest

from data import datasets
from data.errors import InputError
from data.ratings import Ratings
from data.split import Split, split
from harness.studies.accuracy import steps
from protocols import registry
from protocols.models import metrics
from protocols.models.cryptorec import block_scores
from protocols.models.cryptorec.training import Settings, train
from reports.accuracy.record import FULL, PRINTED
from tests.samples import catalogue

PARTS = split(datasets.load("tiny").ratings, 0)
SETTINGS = Settings(dim=6, eta=3e-3, initial_spread=0.05, max_epochs=3)


@pytest.fixture(scope="module")
def model():
    return train(PARTS.server, SETTINGS)


@pytest.mark.parametrize("name", ["pretrained", "retrain-once"])
def test_blocks_equal_the_protocols_ideal_functions(model, name):
    protocol, step = registry.find(name), name == "retrain-once"
    declared, rows = protocol.declare(model), [PARTS.fed.row(u) for u in range(12)]
    ideal = [protocol.predictions(declared, protocol.ideal(model, declared, row)) for row in rows]
    floats = [protocol.reference(model, row) for row in rows]
    assert np.abs(block_scores.in_fixed_point(model, PARTS.fed, step=step) - ideal).max() < 1e-12
    assert np.abs(block_scores.in_floats(model, PARTS.fed, step=step) - floats).max() < 1e-12
    assert np.abs(np.subtract(ideal, floats)).max() > 1e-5


def ratings(*rows, m=14):
    triples = [(u, i, value) for u, row in enumerate(rows) for i, value in row.items()]
    ids = tuple(map(str, range(len(rows))))
    return Ratings.from_triples(catalogue(m), ids, *map(np.array, zip(*triples, strict=True)))


def test_the_metrics_of_a_worked_example():
    """Both rank by index. The first is offered items 1 to 10, and likes 2 and 13."""
    server = ratings(*[{1: 3, 2: 3}] * 19, {1: 3})
    parts = Split(server, ratings({0: 5}, {1: 1}), ratings({1: 3, 2: 4, 13: 5}, {0: 3}))
    found = metrics.measure(lambda users: np.tile(6 - np.arange(14) / 2, (len(users), 1)), parts)
    assert found.rmse == pytest.approx(math.sqrt((2.5**2 + 1 + 5.5**2 + 3**2) / 4))
    assert found.rmse_clipped == pytest.approx(math.sqrt((4 + 1 + 16 + 4) / 4))
    assert found.recall == 0.5
    assert found.ndcg == pytest.approx((1 / math.log2(3)) / (1 + 1 / math.log2(3)))
    assert found.barely_rated == 19 / 20


def test_a_catalogue_under_ten_items_and_clients_who_like_nothing():
    parts = Split(ratings(*[{1: 3}] * 20, m=3), ratings({0: 5}, m=3), ratings({1: 2}, m=3))
    found = metrics.measure(lambda _: np.ones((1, 3)), parts, predicts_ratings=False)
    assert (found.rmse, found.ndcg, found.recall, found.barely_rated) == (None, None, None, 0.5)
    with pytest.raises(InputError, match="not a number"):
        metrics.measure(lambda _: np.full((1, 3), np.nan), parts)


def test_the_steps_are_chosen_on_the_servers_users_whatever_the_blocks(model, monkeypatch):
    validation = split(PARTS.server, 0)
    second = train(validation.server, SETTINGS)
    rows, curves = steps.evaluate(model, PARTS, second, validation)
    assert rows[FULL].iterations == np.argmin(curves.validation_rmse)
    assert rows[FULL].rmse == pytest.approx(curves.rmse[rows[FULL].iterations])
    assert rows[PRINTED].rmse == pytest.approx(curves.printed_rmse[rows[PRINTED].iterations])

    other, _ = steps.evaluate(model, split(datasets.load("tiny").ratings, 1), second, validation)
    assert [row.iterations for row in other.values()] == [row.iterations for row in rows.values()]

    monkeypatch.setattr(metrics, "BLOCK", 200)
    _, in_pieces = steps.evaluate(model, PARTS, second, validation)
    assert in_pieces.rmse[:6] == pytest.approx(curves.rmse[:6])
