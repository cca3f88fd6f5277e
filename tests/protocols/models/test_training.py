import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from data import datasets
from data.errors import InputError
from data.ratings import Ratings, Scale
from data.split import split
from protocols.models.cryptorec import training
from protocols.models.cryptorec.model import predict
from protocols.models.cryptorec.one_step import retrain_once, step_peers
from protocols.models.cryptorec.training import Settings, train
from tests.samples import STARS, catalogue

QUICK = Settings(dim=8, eta=3e-3, batch_size=32, max_epochs=12)


def two_camps(n=200, m=40, low=1, high=5, density=0.5, unrated=0):
    """Half the users love the even items and hate the odd ones, so no bias can predict them."""
    users, items = np.nonzero(np.random.default_rng(0).random((n, m)) < density)
    values = np.where((users + items) % 2, low, high)
    listed = catalogue(m + unrated, Scale(low, high))
    return Ratings.from_triples(listed, tuple(map(str, range(n))), users, items, values)


def with_rating(ratings, user, item, value):
    triples = zip((ratings.users, ratings.items, ratings.values), (user, item, value), strict=True)
    columns = (np.append(old, new) for old, new in triples)
    return Ratings.from_triples(ratings.catalogue, ratings.user_ids, *columns)


def rmse(predictor, model, parts):
    errors = []
    for user in range(len(parts.fed.user_ids)):
        hidden = parts.held_out.row(user)
        errors.append(predictor(model, parts.fed.row(user))[hidden.items] - hidden.values)
    return np.sqrt(np.mean(np.concatenate(errors) ** 2))


@pytest.mark.parametrize(("low", "high"), [(1, 5), (0, 1), (-10, 10), (0, 100)])
def test_learns_taste_on_any_scale(low, high):
    parts = split(two_camps(low=low, high=high), 0)
    model = train(parts.server, QUICK)
    guessing = (high - low) / 2
    assert rmse(predict, model, parts) < 0.6 * guessing
    # QUICK's eta suits Adam on this set, but is far too long for a plain step.
    model = replace(model, eta=model.eta * Settings().eta / QUICK.eta)
    assert rmse(retrain_once, model, parts) < 0.6 * guessing


def test_defaults_work_on_the_tiny_set():
    parts = split(datasets.load("tiny").ratings, 0)
    model = train(parts.server, Settings())
    assert model.A.shape == model.Q.shape == (40, 500)
    assert model.A.dtype == model.Q.dtype == np.float32
    assert (model.eta, model.lam, len(model.peers.user_bias)) == (2e-4, 2e-5, 10)
    assert rmse(predict, model, parts) < parts.held_out.values.std()


def test_the_seed_fixes_weights_and_peers():
    ratings = two_camps()
    first, again, other = (train(ratings, replace(QUICK, seed=seed)) for seed in (1, 1, 2))
    assert_array_equal([first.A, first.Q], [again.A, again.Q])
    peers = first.peers.ratings
    assert peers.user_ids == again.peers.ratings.user_ids != other.peers.ratings.user_ids
    assert_array_equal(peers.row(3).items, ratings.row(int(peers.user_ids[3])).items)
    assert train(ratings, replace(QUICK, tau=0)).peers is None


def test_stops_on_validation_then_refits_for_the_best_number_of_epochs():
    ratings, calls = two_camps(), []
    noise = np.random.default_rng(0).integers(1, 6, len(ratings)).astype(float)
    train(replace(ratings, values=noise), QUICK, lambda *call: calls.append(call))
    search = [error for _, most, error in calls if most == 2 * QUICK.max_epochs]
    best = 1 + np.argmin(search)
    assert len(search) == best + QUICK.patience < QUICK.max_epochs
    assert [epoch for epoch, _, _ in calls] == list(range(1, len(search) + best + 1))
    assert calls[-1] == (len(calls), len(calls), min(search))


def test_validation_rmse_is_algorithm_2s():
    parts = split(two_camps(), 0)
    fit = training.Fit(parts.server, QUICK)
    fit.epoch()
    assert fit.rmse(parts.fed, parts.held_out) == pytest.approx(rmse(predict, fit.model(), parts))


def test_validation_users_count_but_a_lone_rating_counts_little():
    ratings = two_camps(unrated=2)
    user = int(split(ratings, QUICK.seed).fed.user_ids[0])
    model = train(with_rating(ratings, user, 40, 5), QUICK)
    assert 0.02 < model.item_bias[40] - model.item_bias[41] < 0.25
    assert 0 < np.linalg.norm(model.Q[40]) < 0.1 * np.linalg.norm(model.Q[0])
    assert not model.A[41].any() and not model.Q[41].any()


def test_rebalancing_keeps_predictions_and_stops_the_step_overshooting(monkeypatch):
    parts = split(two_camps(m=400), 0)
    settings = replace(QUICK, eta=0.01, max_epochs=1, tau=0)
    model, row = train(parts.server, settings), parts.fed.row(0)
    monkeypatch.setattr(training, "STEP_GAIN", np.inf)
    plain = train(parts.server, settings)
    assert_allclose(predict(model, row), predict(plain, row), atol=1e-3)
    assert rmse(retrain_once, model, parts) < 0.7 * rmse(retrain_once, plain, parts)


def test_users_without_ratings_are_ignored():
    ratings = two_camps(n=8)
    model = train(ratings.where(ratings.users > 2), QUICK)
    assert model.peers.ratings.user_ids == ("3", "4", "5", "6", "7")


def test_no_users_by_items_matrix_is_built():
    n, m = 4000, 20_000
    users = np.repeat(np.arange(n), 5)
    ids = tuple(map(str, range(n)))
    ratings = Ratings.from_triples(catalogue(m, STARS), ids, users, np.arange(m), users % 5 + 1)
    tracemalloc.start()
    try:
        train(ratings, Settings(dim=2, max_epochs=1))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < n * m / 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("eta", [10, 1e30])
def test_divergence_is_named(eta):
    with pytest.raises(InputError, match="diverged"):
        train(two_camps(), replace(QUICK, eta=eta))


def test_unusable_ratings_are_refused():
    ratings = two_camps(unrated=1)
    for bad in ratings.where(ratings.users < 0), with_rating(ratings, 0, 40, np.nan):
        with pytest.raises(InputError, match="finite"):
            train(bad, QUICK)
    with pytest.raises(InputError, match="two users"):
        train(two_camps(n=1), QUICK)


@pytest.mark.parametrize(
    ("name", "value"),
    [("dim", 0), ("dim", 2.5), ("seed", -1), ("eta", 0), ("eta", np.nan), ("lam", -1)],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(InputError, match=name):
        Settings(**{name: value})


@pytest.mark.slow
def test_on_real_ratings_it_beats_its_biases_and_one_step_helps(real_data):
    parts = split(datasets.load("ml100k", real_data).ratings, 0)
    model = train(parts.server, Settings())
    pretrained = rmse(predict, model, parts)
    assert pretrained < rmse(predict, replace(model, Q=0 * model.Q), parts) - 0.01
    assert rmse(retrain_once, step_peers(model), parts) < pretrained
