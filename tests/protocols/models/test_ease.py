from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.metrics import ndcg_score

from data.datasets import load
from data.ratings import STARS, Catalogue, Ratings, Row, Scale
from data.split import split
from harness.studies.costs.shapes import QueryShape, model_for
from protocols import registry
from protocols.models import storage
from protocols.models.baselines.table import BASELINES
from protocols.models.ease import training
from protocols.models.ease.kind import EASE
from protocols.models.ease.solution import Solver, Spectrum
from protocols.models.linear import scores
from protocols.models.linear.forms import interest
from protocols.models.metrics import measure
from tests.samples import catalogue, exchange, random_row


def camps(users=300, m=60, scale=STARS, **feedback):
    """Each user rates a third of the items of one of six camps, so popularity says nothing."""
    rng = np.random.default_rng(0)
    rated = (np.arange(m) % 6 == np.arange(users)[:, None] % 6) & (rng.random((users, m)) < 0.5)
    who, items = np.nonzero(rated | (rng.random((users, m)) < 0.01))
    values = np.where(rng.random(len(items)) < 0.8, scale.high, scale.high - scale.step)
    shelf = replace(catalogue(m, scale), **feedback)
    return Ratings.from_triples(shelf, tuple(map(str, range(users))), who, items, values)


def ndcg(parts, block):
    return measure(lambda users: block(parts.fed.of_users(users)), parts).ndcg


def popular(parts):
    return measure(BASELINES["most-popular"].fit(parts.server, parts.fed, 0).scores, parts).ndcg


@pytest.mark.parametrize("shape", [(80, 30), (20, 50)], ids=["more users", "more items"])
def test_the_solution_is_a_ridge_fit_of_each_item_to_the_others(shape):
    rng = np.random.default_rng(0)
    X = (rng.random(shape) * (rng.random(shape) < 0.3)).astype(np.float32)
    Y, m = (X > 0.5).astype(np.float32), shape[1]
    wanted = np.zeros((m, m))
    for j in range(m):
        others = np.arange(m) != j
        gram = X[:, others].T @ X[:, others] + 2 * np.eye(m - 1)
        wanted[others, j] = np.linalg.solve(gram, X[:, others].T @ Y[:, j])
    spectrum = Spectrum.of(csr_array(X), 100, 0)
    solver = Solver(spectrum, csr_array(X), csr_array(Y))
    A, Q = solver.factors(2, m)
    for B in spectrum.U @ solver.weights(2).T, A @ Q.T:
        np.fill_diagonal(B, 0)
        assert pytest.approx(wanted, abs=1e-4) == B


def test_the_sparse_route_ranks_as_well_as_the_exact_one():
    parts, setting = split(camps(600, 120), 0), training.Setting(1.0, True)
    exact, sparse = (training.Problem(parts.server, rank, 0) for rank in (100, 12))
    assert exact.spectrum.rest == 0 < sparse.spectrum.rest
    found = [
        ndcg(parts, lambda users, p=p: scores.in_floats(p.model(setting, 8), users))
        for p in (exact, sparse)
    ]
    assert found[1] > 0.95 * found[0] > 3 * popular(parts)


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"scale": Scale(-1e6, 1e6, 1e5)},
        {"scale": Scale(0.5, 16, 0.5), "implicit": "counts"},
    ],
    ids=["stars", "a huge scale", "counts"],
)
def test_it_finds_what_popularity_cannot_on_any_scale(kind, tmp_path):
    parts = split(camps(**kind), 0)
    storage.save(training.train(parts.server), tmp_path / "model.npz")
    model = storage.load(tmp_path / "model.npz", EASE)
    assert ndcg(parts, lambda users: scores.in_fixed_point(model, users)) > 3 * popular(parts)


@pytest.mark.parametrize("scheme", ["paillier", "bfv"])
def test_an_encrypted_query_gives_the_fixed_point_rows_scores(scheme):
    parts, protocol = split(camps(), 0), registry.find("pretrained", scheme, "ease")
    model = training.train(parts.server, 6)
    output, ideal = exchange(protocol, model, parts.fed.row(0))
    row = scores.in_fixed_point(model, parts.fed.of_users(np.array([0])))[0]
    assert output == ideal
    assert protocol.predictions(protocol.declare(model), output).tolist() == row.tolist()
    assert row == pytest.approx(protocol.reference(model, parts.fed.row(0)), abs=0.1 * row.std())


def test_no_valid_input_passes_the_bound():
    protocol, m = registry.find("pretrained", "paillier", "ease"), 16
    model = replace(EASE.small(catalogue(m), 1), A=np.full((m, 1), 0.49), Q=np.ones((m, 1)))
    model = replace(model, item_bias=np.zeros(m))
    output, ideal = exchange(protocol, model, Row(np.arange(m), np.full(m, 5.0)))
    assert output == ideal


def test_interest():
    def of(values, scale, *implicit):
        return interest(np.array(values), Catalogue((), (), scale, *implicit)).tolist()

    assert of([1, 3, 5], STARS) == [0.04, 0.36, 1]
    assert of([1], Scale(0, 1, 1), "clicks") == [1]
    assert of([1, 4, 16], Scale(0.5, 16, 0.5), "counts") == [0.24, 0.48, 1]


def test_the_ranking_measures_agree_with_scikit_learn():
    parts = split(load("tiny").ratings, 0)
    fed, hidden = parts.fed, parts.held_out
    block = np.random.default_rng(0).random((len(fed.user_ids), len(fed.catalogue)))
    ours = measure(lambda users: block[users], parts)
    liked, masked = np.zeros_like(block), block.copy()
    liked[hidden.users, hidden.items], masked[fed.users, fed.items] = hidden.values >= 4, -1
    judged = liked.any(axis=1)
    assert ours.ndcg == pytest.approx(ndcg_score(liked[judged], masked[judged], k=10))
    tops = np.argsort(-masked)[:, :10]
    assert ours.coverage == len(set(tops.ravel())) / block.shape[1]
    found = np.take_along_axis(liked, tops, 1).sum(axis=1)[judged] / liked.sum(axis=1)[judged]
    assert ours.recall == pytest.approx(found.mean())


@pytest.mark.slow
def test_on_real_ratings_it_beats_the_most_popular_by_half(real_data):
    parts = split(load("ml100k", real_data).ratings, 0)
    model = training.train(parts.server)
    assert ndcg(parts, lambda users: scores.in_fixed_point(model, users)) > 1.5 * popular(parts)


@pytest.mark.slow
def test_at_the_ml1m_shape_it_is_exact_on_no_more_keys_than_the_papers_model():
    ours, papers = (registry.find("pretrained", "bfv", kind) for kind in ("ease", "cryptorec"))
    model = model_for(ours, QueryShape("ml1m", 3952, 256))
    output, ideal = exchange(ours, model, random_row(3952, 100))
    assert output == ideal
    keys = [
        each.instance(each.describe(each.declare(served))).forecast.key_levels
        for each, served in (
            (ours, model),
            (papers, model_for(papers, QueryShape("ml1m", 3952, 500))),
        )
    ]
    assert len(keys[0]) == len(keys[1])


def test_the_declared_fixed_point_does_not_follow_the_weights():
    protocol, model = registry.find("pretrained", model="ease"), EASE.small(catalogue(20), 2)
    smaller = replace(model, A=model.A / 8, Q=model.Q / 8)
    assert protocol.declare(model).weight_bits == protocol.declare(smaller).weight_bits
