from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from data.datasets import stand_in
from data.errors import InputError
from data.ratings import Ratings, Scale
from data.split import split
from protocols.models.baselines.table import BASELINES
from protocols.models.baselines.training_set import appended, set_aside
from protocols.models.knn import model as knn
from protocols.models.knn import training as knn_training
from tests.samples import catalogue

RATING_MODELS = [name for name, baseline in BASELINES.items() if baseline.predicts_ratings]
TINY = split(stand_in("tiny").ratings, 0)


def scores(name, server, fed, seed=0):
    return BASELINES[name].fit(server, fed, seed).scores(np.arange(len(fed.user_ids)))


def from_matrix(matrix):
    users, items = np.nonzero(~np.isnan(matrix))
    user_ids = tuple(map(str, range(len(matrix))))
    return Ratings.from_triples(
        catalogue(matrix.shape[1]), user_ids, users, items, matrix[users, items]
    )


@cache
def planted():
    """Biases and a rank-2 taste, with noise of 0.3."""
    rng = np.random.default_rng(0)
    P, Q = rng.normal(0, 0.7, (300, 3)), rng.normal(0, 0.7, (80, 3))
    matrix = 3 + P[:, :1] + Q[:, 0] + P[:, 1:] @ Q[:, 1:].T + rng.normal(0, 0.3, (300, 80))
    return split(from_matrix(np.where(rng.random(matrix.shape) < 0.5, matrix, np.nan)), 0)


@cache
def planted_rmse(name):
    parts = planted()
    predicted = scores(name, parts.server, parts.fed)[parts.held_out.users, parts.held_out.items]
    return np.sqrt(np.mean((predicted - parts.held_out.values) ** 2))


def test_bias_only_finds_the_biases():
    # What it cannot explain has a standard deviation of 0.75, and the ratings one of 1.24.
    assert planted_rmse("bias-only") < 0.85


@pytest.mark.parametrize("name", [name for name in RATING_MODELS if name != "bias-only"])
def test_finds_planted_taste(name):
    assert planted_rmse(name) < 0.8 * planted_rmse("bias-only")


@pytest.mark.parametrize("name", BASELINES)
def test_blocks_repeat_and_follow_the_order_asked(name):
    calls = []
    fitted = BASELINES[name].fit(TINY.server, TINY.fed, 0, lambda *call: calls.append(call))
    users = np.array([5, 0, 5, 3])
    block = fitted.scores(users)
    assert (block.shape, block.dtype) == ((4, 40), np.float64)
    assert block == pytest.approx(scores(name, TINY.server, TINY.fed)[users], abs=1e-5)
    assert fitted.scores(users[:0]).shape == (0, 40)
    assert fitted.iterations >= 1
    assert [done for done, _, _ in calls] == list(range(1, len(calls) + 1))
    assert all(done <= most and 0 < rmse < 2 for done, most, rmse in calls)
    assert (len(calls) >= fitted.iterations) == ("autorec" in name or name == "biased-mf")


@pytest.mark.parametrize("name", BASELINES)
def test_other_clients_matter_only_where_they_are_in_training(name):
    fed = TINY.fed
    changed = replace(fed, values=np.where(fed.users == 0, fed.values, 6 - fed.values))
    before, after = (scores(name, TINY.server, given)[0] for given in (fed, changed))
    assert np.array_equal(before, after) != BASELINES[name].with_client


@pytest.mark.parametrize("name", RATING_MODELS)
def test_any_scale_gives_the_same_model(name):
    def moved(ratings):
        items = catalogue(40, Scale(-50, 50, 25))
        return replace(ratings, catalogue=items, values=25 * (ratings.values - 3))

    assert (moved(TINY.fed).values == 0).any()
    expected = scores(name, TINY.server, TINY.fed)
    actual = scores(name, moved(TINY.server), moved(TINY.fed)) / 25 + 3
    assert actual == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", RATING_MODELS)
@pytest.mark.parametrize("server", [[[4, np.nan, np.nan]], [[4, 4, np.nan], [np.nan] * 3] * 3])
def test_constant_ratings_and_empty_rows_and_columns(name, server):
    fed = from_matrix(np.array([[np.nan, 4, np.nan], [np.nan] * 3]))
    assert scores(name, from_matrix(np.array(server)), fed) == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize("name", BASELINES)
def test_refuses_bad_input(name):
    server, fed, fit = TINY.server, TINY.fed, BASELINES[name].fit
    with pytest.raises(InputError, match="at least one rating"):
        fit(server.where(np.zeros(len(server), bool)), fed, 0)
    with pytest.raises(InputError, match="finite"):
        fit(server, replace(fed, values=fed.values * np.nan), 0)
    with pytest.raises(InputError, match="one catalogue"):
        fit(server, replace(fed, catalogue=catalogue(41)), 0)
    with pytest.raises(InputError, match="seed"):
        fit(server, fed, -1)


def test_validation_takes_only_the_servers_ratings():
    ratings = appended(TINY.server, TINY.fed)
    validation = set_aside(ratings, len(TINY.server), 0)
    assert validation.hidden.users.max() < len(TINY.server.user_ids)
    kept, hidden, whole = (
        set(zip(part.users, part.items, strict=True))
        for part in (validation.kept, validation.hidden, ratings)
    )
    assert kept == whole - hidden


def test_item_knn_is_the_served_model():
    model = knn_training.train(TINY.server)
    expected = [knn.predict(model, TINY.fed.row(user)) for user in range(len(TINY.fed.user_ids))]
    assert scores("item-knn", TINY.server, TINY.fed) == pytest.approx(np.array(expected), abs=1e-6)


def test_most_popular_counts_the_servers_raters():
    server = from_matrix(np.array([[1, 5, np.nan], [0, np.nan, np.nan]]))
    fed = from_matrix(np.array([[np.nan, np.nan, 5]]))
    assert scores("most-popular", server, fed).tolist() == [[2, 1, 0]]
