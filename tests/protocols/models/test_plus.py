"""`cryptorec-plus` in the clear: its training, its integers and its file."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from data.datasets import load
from data.errors import InputError
from data.ratings import Row, Scale
from data.split import split
from protocols import registry
from protocols.models import storage
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.linear import fixed_point
from protocols.models.plus import model as plus
from protocols.models.plus import one_step as plus_fixed_point
from protocols.models.plus.kind import CRYPTOREC_PLUS
from protocols.models.plus.training import PlusSettings, _Fit, train
from tests.samples import catalogue

PLUS = "cryptorec-plus"

SETTINGS = PlusSettings(dim=6, max_epochs=6)


@pytest.fixture(scope="module")
def parts():
    return split(load("tiny").ratings, 0)


@pytest.fixture(scope="module")
def model(parts):
    return train(parts.server, SETTINGS)


def rmse(scores, held_out):
    return np.sqrt(np.mean((scores[held_out.users, held_out.items] - held_out.values) ** 2))


def test_the_served_model_is_the_one_that_was_validated(parts):
    fit = _Fit(parts.server, SETTINGS)
    fit.epoch(0.05, weight=1)
    served = rmse(plus.scores(fit.model(0.1), parts.fed), parts.held_out)
    assert served == pytest.approx(fit.rmse(parts.fed, parts.held_out), abs=1e-5)


@pytest.mark.slow
def test_on_real_ratings_the_features_and_the_step_each_help(real_data):
    parts = split(load("ml100k", real_data).ratings, 0)
    model = train(parts.server, PlusSettings(dim=16))
    biases = train(parts.server, PlusSettings(dim=1))
    floor, linear, stepped = (
        rmse(plus.scores(one, parts.fed, step=step), parts.held_out)
        for one, step in ((biases, False), (model, False), (model, True))
    )
    assert stepped < linear < floor - 0.02


def test_training_repeats_and_reports_its_progress(parts, model):
    seen = []
    again = train(parts.server, SETTINGS, lambda *report: seen.append(report))
    assert np.array_equal(again.A, model.A) and again.eta == model.eta
    assert seen[-1][:2] == (len(seen), len(seen))


def test_another_scale_gives_the_same_predictions_on_that_scale(parts, model):
    def stretched(ratings):
        wide = replace(ratings.catalogue, scale=Scale(-50, 50, 25))
        return replace(ratings, catalogue=wide, values=25 * ratings.values - 75)

    wide = train(stretched(parts.server), SETTINGS)
    scores = plus_fixed_point.scores(wide, stretched(parts.fed), step=True)
    assert (scores + 75) / 25 == pytest.approx(plus.scores(model, parts.fed, step=True), abs=0.01)


def test_degenerate_ratings(parts):
    two = parts.server.of_users(np.arange(2))
    flat = train(replace(two, values=np.full(len(two), 3.0)), SETTINGS)
    assert plus.predict(flat, Row(np.array([0]), np.array([3.0])), step=True) == pytest.approx(
        3, abs=0.01
    )
    with pytest.raises(InputError, match="finite"):
        train(replace(two, values=np.full(len(two), np.nan)), SETTINGS)


@pytest.mark.parametrize(
    ("protocol", "step"),
    [
        (registry.find("pretrained", model=PLUS), False),
        (registry.find("retrain-once", model=PLUS), True),
    ],
)
def test_block_scores_are_the_protocols(parts, model, protocol, step):
    declared, row = protocol.declare(model), parts.fed.row(1)
    ideal = protocol.predictions(declared, protocol.ideal(model, declared, row))
    rounded = plus_fixed_point.scores(model, parts.fed, step=step)
    floats = plus.scores(model, parts.fed, step=step)
    assert rounded[1] == pytest.approx(ideal, abs=1e-10)
    assert floats[1] == pytest.approx(protocol.reference(model, row), abs=1e-10)
    assert abs(rmse(rounded, parts.held_out) - rmse(floats, parts.held_out)) < 5e-4


@pytest.mark.parametrize("scale", [Scale(1, 5), Scale(0, 1), Scale(-1e6, 1e6)])
def test_the_longest_input_is_bounded_and_nearly_reached(scale):
    m = 400
    model = plus.PlusModel(
        catalogue(m, scale), np.zeros((3 * m, 1)), np.zeros((m, 1)), np.zeros(m), 0.1
    )
    declared = fixed_point.declare(model)
    rows = (Row(np.arange(n), np.resize([scale.low, scale.high], n)) for n in range(1, m + 1))
    longest = max(np.linalg.norm(fixed_point.quantise_row(row, declared).r) for row in rows)
    assert 0.9 < longest / declared.rating_steps / fixed_point.longest_input(declared) <= 1


def test_the_file_has_its_own_kind_and_is_checked(model, tmp_path):
    storage.save(model, path := tmp_path / "model.npz")
    loaded = storage.load(path, CRYPTOREC_PLUS)
    assert np.array_equal(loaded.A, model.A) and loaded.eta == model.eta
    with pytest.raises(InputError, match="kind 'cryptorec-plus'"):
        storage.load(path, CRYPTOREC)
    storage.save(replace(model, A=model.A[: len(model.Q)]), path)
    with pytest.raises(InputError, match="`A` has the wrong shape"):
        storage.load(path)


def test_the_documented_numpy_lines_give_the_answer(parts, model, tmp_path):
    page = (Path(__file__).parents[3] / "docs/design/models.md").read_text()
    storage.save(model, path := tmp_path / "model.npz")
    row = parts.fed.row(0)
    names = {"path": path, "items": row.items, "values": row.values}
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], names)
    assert names["pretrained"] == pytest.approx(plus.predict(model, row), abs=1e-6)
    assert names["retrained"] == pytest.approx(plus.predict(model, row, step=True), abs=1e-6)
