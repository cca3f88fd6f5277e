"""Our models beside scikit-surprise's, on one split of ml100k. `pytest -s` shows the figures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

from data.datasets import load
from data.split import split
from protocols.models.baselines import factorisation
from protocols.models.baselines.table import BASELINES
from protocols.models.baselines.training_set import appended, transposed
from protocols.models.knn import model as knn
from protocols.models.knn import training as knn_training

surprise = pytest.importorskip("surprise", reason="install the crosscheck extra")


@pytest.fixture(scope="module")
def parts(real_data):
    return split(load("ml100k", real_data).ratings, 0)


def theirs(algorithm, parts):
    ratings, held_out = appended(parts.server, parts.fed), parts.held_out
    frame = pd.DataFrame({"user": ratings.users, "item": ratings.items, "value": ratings.values})
    algorithm.fit(surprise.Dataset.load_from_df(frame, surprise.Reader()).build_full_trainset())
    pairs = zip(len(parts.server.user_ids) + held_out.users, held_out.items, strict=True)
    return np.array([algorithm.predict(user, item, clip=False).est for user, item in pairs])


def shipped(name, parts):
    block = BASELINES[name].fit(parts.server, parts.fed, 0).scores(np.unique(parts.fed.users))
    return block[parts.held_out.users, parts.held_out.items]


def rms(label, differences):
    value = np.sqrt(np.mean(differences**2))
    print(f"\n{label}: {value:.4g}")
    return value


@pytest.mark.slow
def test_biased_mf(parts):
    # A lighter penalty leaves many minima, and then even two seeds of one program disagree.
    ratings, held_out, reg = appended(parts.server, parts.fed), parts.held_out, 0.16
    expected = theirs(surprise.SVD(20, 200, reg_all=reg, lr_all=0.004, random_state=0), parts)
    # Surprise's descent penalises a parameter once for each of its ratings.
    sides = ratings, transposed(ratings)
    factors = factorisation.initial(ratings, 20, 0)
    for _ in range(25):
        factors = factorisation.sweep(factors, *sides, *((reg * s.counts,) * 2 for s in sides))
    actual = factors.at(len(parts.server.user_ids) + held_out.users, held_out.items)

    reference = rms("Surprise's SVD", expected - held_out.values)
    assert rms("Same objective", actual - held_out.values) == pytest.approx(reference, abs=0.005)
    assert rms("Between the two", actual - expected) < 0.08
    assert rms("biased-mf", shipped("biased-mf", parts) - held_out.values) < reference


@pytest.mark.slow
def test_item_knn_follows_the_same_equations(parts):
    ratings, held_out = appended(parts.server, parts.fed), parts.held_out
    m = len(ratings.catalogue)
    # With the users' biases held at 0, Surprise's baselines are our shrunk item means.
    algorithm = surprise.KNNBaseline(
        k=m,
        sim_options={"name": "pearson_baseline", "user_based": False, "shrinkage": 0},
        bsl_options={"reg_u": 1e15, "reg_i": 10},
    )
    expected = theirs(algorithm, parts)

    model = knn_training.train(ratings, knn_training.KnnSettings(m, shrinkage=0, damping=1e-12))
    rated = csr_array((np.ones(len(ratings)), ratings.items, ratings.starts), (943, m))
    raters = np.take_along_axis((rated.T @ rated).toarray(), model.neighbours, axis=1)
    # Surprise drops negative similarities, and those that rest on one rater.
    model = replace(model, similarities=model.similarities.clip(0) * (raters > 1))
    users = range(len(held_out.user_ids))
    actual = np.concatenate(
        [knn.predict(model, parts.fed.row(user), held_out.row(user).items) for user in users]
    )
    rms("Between the two", actual - expected)
    assert actual == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_item_knn_is_as_accurate(parts):
    options = {"name": "pearson_baseline", "user_based": False}
    expected = theirs(surprise.KNNBaseline(sim_options=options), parts)
    reference = rms("Surprise's KNNBaseline", expected - parts.held_out.values)
    actual = shipped("item-knn-with-client", parts)
    assert rms("item-knn-with-client", actual - parts.held_out.values) < reference + 0.01
