"""The mechanism and the two sums of private training. `tests/sim/test_private_training.py` audits
the whole."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from data import synthetic
from data.datasets import load
from data.ratings import Ratings, Shape
from data.split import split
from protocols.models import privacy
from protocols.models.ease import private
from protocols.models.ease.kind import EASE
from protocols.models.privacy import LENGTH, Guarantee, Mechanism
from sim.attacks.membership.targets import joined
from sim.attacks.private_training.trainers import Tap

MECHANISM = Mechanism(Guarantee(4))
RATINGS = synthetic.generate(Shape(300, 50, 3600), 5, 0)


@given(st.lists(st.integers(-(2**18), 2**18), min_size=1, max_size=300))
def test_a_clipped_row_is_whole_and_never_too_long(row):
    clipped = MECHANISM.clip(np.array([row], float))[0]
    squares = sum(int(entry) ** 2 for entry in clipped)
    assert not (clipped % 1).any() and squares <= LENGTH**2
    assert math.sqrt(squares) >= LENGTH - math.sqrt(len(row)) or not any(row)


@pytest.mark.parametrize("items", [range(50), range(0, 50, 2), [7], [0, 49]])
@pytest.mark.parametrize("first", [True, False])
def test_one_user_moves_each_sum_by_nearly_the_sensitivity_and_no_more(items, first, monkeypatch):
    monkeypatch.setattr(private, "_CELLS_AT_A_TIME", 7 * 50)
    items = np.array(items)
    user = Ratings(RATINGS.catalogue, ("x",), np.array([0, len(items)]), items, 5.0 + 0 * items)
    base = Tap(MECHANISM.guarantee, MECHANISM)
    private.train(RATINGS, base)
    other = Tap(MECHANISM.guarantee, MECHANISM, base.seen)
    private.train(joined(user, RATINGS) if first else joined(RATINGS, user), other)
    moves = [
        math.hypot(*(theirs.exact - ours.exact).tolist()) / private.SENSITIVITY
        for ours, theirs in zip(base.seen, other.seen, strict=True)
    ]
    assert 0.99 < moves[0] <= 1 and moves[1] <= 1
    assert moves[1] > 0.9 or len(items) < 3


@pytest.mark.parametrize(("epsilon", "delta"), [(0.01, 0.01), (1, 1e-5), (8, 1e-9), (100, 1e-15)])
def test_the_noise_meets_the_published_conversion_and_wastes_little(epsilon, delta):
    """Canonne, Kamath and Steinke (2020), Corollary 13."""
    releases = Mechanism(Guarantee(epsilon, delta)).releases(1000, (0.2, 0.8))
    rho, a = (
        sum((1000 / each.sigma) ** 2 / 2 for each in releases),
        1 + np.geomspace(1e-3, 1e5, 10**5),
    )
    logs = (a - 1) * (a * rho - epsilon) - np.log(a - 1) + a * np.log1p(-1 / a)
    assert delta / 2 < math.exp(logs.min()) <= delta * (1 + 1e-6)


def test_a_long_vector_gets_fresh_noise_in_every_piece(monkeypatch):
    monkeypatch.setattr(privacy, "_DRAWS_AT_A_TIME", 300)
    [release], exact = MECHANISM.releases(10**9, (1,)), np.arange(1000) * 10**12
    noise = release.add_noise(exact) - exact
    assert len(set(noise)) > 990 and noise.std() == pytest.approx(release.sigma, rel=0.15)


@pytest.mark.parametrize("dim", [None, 1, 200])
@pytest.mark.parametrize("users", [0, 1, 300])
def test_any_ratings_give_a_model_that_ranks(users, dim):
    """A failure would be an output too."""
    model = EASE.train_privately(RATINGS.of_users(np.arange(users)), MECHANISM, dim)
    scores = EASE.block(model, RATINGS)
    assert model.dim == (dim or model.dim) and model.guarantee == Guarantee(4)
    assert np.isfinite(scores).all() and np.ptp(scores, axis=1).all()


@pytest.mark.slow
def test_it_ranks_well_on_ml1m(real_data):
    parts = split(load("ml1m", real_data).ratings, 0)
    model = EASE.train_privately(parts.server, MECHANISM)
    assert EASE.metrics(model, parts).ndcg > 0.23
