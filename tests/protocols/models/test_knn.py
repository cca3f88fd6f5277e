import hashlib
import math
from dataclasses import replace

import numpy as np
import pytest

from data.datasets import load
from data.errors import InputError
from data.ratings import Row
from data.split import split
from protocols.models import storage
from protocols.models.cache import cached_model
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.kind import Options
from protocols.models.knn import model as knn
from protocols.models.knn import training as knn_training
from protocols.models.knn.kind import ITEM_KNN
from protocols.models.knn.training import KnnSettings, train, validate
from tests.samples import catalogue


@pytest.fixture(scope="module")
def ratings():
    return load("tiny").ratings


def dense(model):
    S = np.zeros((len(model.catalogue),) * 2)
    np.put_along_axis(S, model.neighbours, model.similarities, axis=1)
    return S


def test_blocks_keep_the_largest_of_equation_2(ratings, monkeypatch):
    monkeypatch.setattr(knn_training, "BLOCK_ENTRIES", 7 * 40)
    ratings = ratings.where(ratings.items != 5)
    ratings = replace(ratings, values=ratings.values - 3)
    whole = train(ratings, KnnSettings(neighbours=99, shrinkage=3))
    R = np.full((len(ratings.user_ids), 40), np.nan)
    R[ratings.users, ratings.items] = ratings.values - whole.item_means[ratings.items]
    S = np.zeros((40, 40))
    for i, j in np.ndindex(S.shape):
        both = ~np.isnan(R[:, i] + R[:, j])
        if i != j and both.any():
            x, y = R[both, i], R[both, j]
            S[i, j] = x @ y / math.sqrt((x @ x) * (y @ y)) * len(x) / (len(x) + 3)
    assert dense(whole) == pytest.approx(S, abs=1e-5)
    assert whole.item_means[5] == ratings.values.mean()
    few = train(ratings, KnnSettings(neighbours=4, shrinkage=3))
    assert few.similarities == pytest.approx(-np.sort(-S)[:, :4], abs=1e-5)


def test_equation_1_by_hand():
    neighbours, s = np.array([[1, 2], [0, 2], [0, 1]]), np.array([[0.5, -0.25], [0, 0], [1, 0]])
    model = knn.KnnModel(catalogue(3), np.array([3.0, 4.0, 2.0]), neighbours, s, damping=0.25)
    row = Row(np.array([1, 2]), np.array([5.0, 1.0]))
    assert knn.predict(model, row).tolist() == [3.75, 4, 2]


def test_validation_scores_each_setting_as_if_trained_alone(ratings):
    grid = [KnnSettings(3, 10, 0.1), KnnSettings(20, 10, 1), KnnSettings(8, 0, 0.1)]
    scores = validate(ratings, grid)
    assert scores == pytest.approx([validate(ratings, [each])[0] for each in grid], abs=1e-3)
    assert len(set(scores)) == 3


@pytest.mark.parametrize("bad", [{"neighbours": 0}, {"shrinkage": math.nan}, {"damping": 0}])
def test_senseless_settings_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        KnnSettings(**bad)


def test_the_synthetic_model_never_changes():
    model = knn.synthetic(catalogue(300), 0)
    arrays = model.item_means, model.neighbours, model.similarities
    digest = hashlib.sha256(repr([array.tolist() for array in arrays]).encode())
    assert digest.hexdigest()[:16] == "2b9af188ed8b0b4e"
    assert model.synthetic and model.density == knn.NEIGHBOURS / 300
    assert not dense(model).diagonal().any()
    assert (dense(model) != dense(knn.synthetic(catalogue(300), 1))).any()


def test_it_is_cached_and_stored_under_its_own_kind(ratings):
    server = split(ratings, 0).server
    path = cached_model(ITEM_KNN, server, Options(), synthetic=True)
    model, trained = storage.load(path), train(server)
    assert (dense(model) == dense(trained)).all() and (model.item_means == trained.item_means).all()
    assert (model.catalogue, model.damping, model.synthetic) == (server.catalogue, 0.25, True)
    with pytest.raises(InputError, match="kind 'item-knn', not 'cryptorec'"):
        storage.load(path, CRYPTOREC)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"neighbours": np.array([[1, 3]] * 3)}, "unknown item"),
        ({"neighbours": np.array([[1, 1]] * 3)}, "repeats"),
        ({"neighbours": np.zeros((3, 0), int)}, "empty"),
        ({"similarities": np.full((3, 2), 1.5)}, "outside -1 to 1"),
        ({"similarities": np.zeros((3, 1))}, "wrong shape"),
        ({"damping": 0}, "`damping`"),
    ],
)
def test_a_bad_array_is_named(change, message, tmp_path):
    storage.save(replace(knn.synthetic(catalogue(3)), **change), tmp_path / "bad.npz")
    with pytest.raises(InputError, match=message):
        storage.load(tmp_path / "bad.npz")
