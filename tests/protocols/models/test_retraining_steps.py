from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from data.ratings import STARS, Ratings, Row, Scale
from protocols.models.cryptorec import steps as stable_steps
from protocols.models.cryptorec.curves import as_printed, jointly, stable
from protocols.models.cryptorec.model import Peers, predict
from protocols.models.cryptorec.one_step import retrain_once, step_peers
from protocols.models.cryptorec.steps import served, step_size
from protocols.models.linear.fixed_point import declare
from tests.samples import full_row, random_model, random_row

M, D = 30, 5


def block(model, rows):
    items, values = (
        np.concatenate([getattr(r, name) for r in rows]) for name in ("items", "values")
    )
    starts = np.cumsum([0, *map(len, rows)])
    return Ratings(model.catalogue, tuple(map(str, range(len(rows)))), starts, items, values)


def with_peers(model):
    rows = [random_row(M, 12, seed) for seed in (7, 8, 9)]
    return replace(model, peers=Peers(block(model, rows), np.array([0.1, -0.2, 0.0])))


def dense(path, row, eta, train_q):
    """Gradient descent on whole matrices: the path's model, plus what her own steps added."""
    r, phi = row.dense(M)
    dA, dQ, db, user_term = np.zeros((M, D)), np.zeros((M, D)), np.zeros(M), row.values.mean()
    for model in path:
        p, Q = r @ (model.A + dA), model.Q + dQ
        e = (user_term + model.item_bias + db + Q @ p - r) * phi
        dA -= eta * np.outer(r, e @ Q)
        dQ -= eta * np.outer(e, p) * train_q
        db -= eta * e
        user_term -= eta * e.sum()
        yield user_term + model.item_bias + db + (model.Q + dQ) @ (r @ (model.A + dA))


MODEL = with_peers(random_model(M, D, spread=0.1, eta=2e-3))
ROWS = [random_row(M, count, count) for count in (1, 9, M)]


def test_the_printed_steps_equal_dense_descent_along_the_peers_path():
    path = [step_peers(MODEL)]
    while len(path) < 6:
        path.append(step_peers(replace(path[-1], peers=MODEL.peers)))
    got = [now.scores() for now in islice(as_printed(MODEL, block(MODEL, ROWS)), 6)]
    wanted = [list(dense(path, row, MODEL.eta, True)) for row in ROWS]
    np.testing.assert_allclose(np.swapaxes(got, 0, 1), wanted, atol=1e-11)


def test_the_stable_steps_equal_dense_descent():
    model = served(MODEL)
    declared = declare(model)
    states = list(islice(stable(model, declared, block(model, ROWS)), 6))
    wanted = [list(dense([model] * 6, row, step_size(row, declared), False)) for row in ROWS]
    np.testing.assert_allclose(np.swapaxes([s.scores() for s in states], 0, 1), wanted, atol=1e-11)
    items = np.setdiff1d(np.arange(M), ROWS[1].items)
    np.testing.assert_allclose(states[-1].unrated(np.ones_like(items), items), wanted[1][-1][items])


def test_one_joint_step_is_algorithm_3():
    model = replace(MODEL, lam=0.5)
    np.testing.assert_allclose(jointly(model, ROWS[1], 1), retrain_once(model, ROWS[1]))


def test_only_the_peers_part_the_joint_procedure_from_the_printed_one():
    def gap(model):
        third = next(islice(as_printed(model, block(model, ROWS)), 2, None))
        return np.abs(third.scores()[1] - jointly(model, ROWS[1], 3)).max()

    assert gap(replace(MODEL, lam=0, peers=None)) < 1e-12 < 1e-5 < gap(replace(MODEL, lam=0))


@pytest.mark.parametrize("spread", [0.003, 0.1, 1])
def test_serving_keeps_the_predictions_and_fills_the_declared_bound(spread):
    model = with_peers(random_model(M, D, spread=spread, eta=1e-6))
    ready = served(model)
    np.testing.assert_allclose(predict(ready, ROWS[1]), predict(step_peers(model), ROWS[1]))
    assert declare(ready).bounds.q == 0 and np.linalg.norm(ready.Q, 2) > 0.95


def errors_by_step(scale, Q, steps=60):
    model = served(replace(random_model(M, D, scale=scale, spread=0.3), Q=Q))
    aligned = np.where(model.Q[:, 0] > 0, scale.high, scale.low).astype(float)
    rows = [full_row(M, scale.high), full_row(M, scale.low), Row(np.arange(M), aligned)]
    rows += [Row(np.array([0]), np.array([float(value)])) for value in (scale.low, scale.high)]
    users = block(model, rows)
    blocks = [np.array([predict(model, row) for row in rows])]
    blocks += [now.scores() for now in islice(stable(model, declare(model), users), steps)]
    errors = [scores[users.users, users.items] - users.values for scores in blocks]
    return np.array([np.bincount(users.users, e**2) for e in errors])


HARDEST_Q = {
    "in line with the user's bias": np.ones((M, D)),
    "all in one item": np.eye(M, 1) * np.ones(D),
    "zero": np.zeros((M, D)),
    "random": random_model(M, D).Q,
}


@pytest.mark.parametrize("Q", HARDEST_Q.values(), ids=HARDEST_Q)
@pytest.mark.parametrize("scale", [STARS, Scale(0, 1), Scale(-10, 10), Scale(0, 100)])
def test_no_step_raises_a_clients_own_error(scale, Q):
    errors = errors_by_step(scale, Q)
    assert (np.diff(errors, axis=0) <= 1e-12 * errors[0]).all()
    assert (errors[-1] < errors[0]).all()


def test_a_step_a_sixth_longer_would_diverge(monkeypatch):
    monkeypatch.setattr(stable_steps, "GAIN", 2.2)
    errors = errors_by_step(STARS, np.ones((M, D)))
    assert errors[-1, 0] > 10 * errors[0, 0]
