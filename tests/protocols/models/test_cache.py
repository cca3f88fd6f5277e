from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from data import datasets
from data.errors import InputError
from protocols.models import storage
from protocols.models.cache import cached_model
from protocols.models.cryptorec import training
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.kind import Options

QUICK = Options(dim=4)


@pytest.fixture
def ratings(tmp_path, monkeypatch):
    monkeypatch.setenv("CRYPTOREC_CACHE_DIR", str(tmp_path / "cache"))
    return datasets.load("tiny").ratings


def trains(ratings):
    calls = []
    cached_model(CRYPTOREC, ratings, QUICK, lambda *call: calls.append(call))
    return bool(calls)


def test_trains_once_and_again_after_damage(ratings, tmp_path):
    assert trains(ratings) and not trains(ratings)
    path = cached_model(CRYPTOREC, ratings, QUICK)
    assert path.is_relative_to(tmp_path)
    path.write_bytes(path.read_bytes()[:500])
    assert trains(ratings)
    assert storage.load(path).dim == 4


def test_anything_that_changes_the_model_changes_the_path(ratings, monkeypatch):
    retitled = replace(ratings.catalogue, titles=ratings.catalogue.titles[::-1])
    paths = [
        cached_model(CRYPTOREC, ratings, QUICK, synthetic=True),
        cached_model(CRYPTOREC, ratings, QUICK),
        cached_model(CRYPTOREC, ratings, replace(QUICK, seed=1)),
        cached_model(CRYPTOREC, replace(ratings, values=ratings.values[::-1]), QUICK),
        cached_model(CRYPTOREC, replace(ratings, catalogue=retitled), QUICK),
    ]
    monkeypatch.setattr(training, "VERSION", training.VERSION + 1)
    paths.append(cached_model(CRYPTOREC, ratings, QUICK))
    assert len(set(paths)) == len(paths)
    assert [storage.load(path).synthetic for path in paths[:2]] == [True, False]


def test_one_of_many_concurrent_callers_trains(ratings):
    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(trains, [ratings] * 4)) == 1


def test_a_failed_training_blocks_nobody(ratings):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cached_model(CRYPTOREC, ratings, QUICK, interrupt)
    assert trains(ratings)


def test_an_unwritable_cache_is_named(ratings, tmp_path):
    (tmp_path / "cache").touch()
    with pytest.raises(InputError, match="CRYPTOREC_CACHE_DIR"):
        cached_model(CRYPTOREC, ratings, QUICK)
