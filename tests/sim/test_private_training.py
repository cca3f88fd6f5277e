"""The audit of private training passes the real trainer, and catches broken ones."""

import json
from dataclasses import replace

import numpy as np
import pytest

from harness.cli import dispatch
from harness.studies.security.membership import read_publicly
from protocols.models.ease import private
from protocols.models.ease.kind import EASE
from protocols.models.privacy import Guarantee, Mechanism, Release
from sim.attacks.private_training import checks
from sim.attacks.private_training.trainers import Trainer

pytestmark = pytest.mark.slow

REAL = Trainer(EASE, read_publicly, Mechanism(Guarantee(4)))


def test_security_passes_the_trainer_and_catches_each_broken_variant(capsys):
    line = "security --model=ease --epsilon=4 --trials=0 --queries=0 --json=-"
    assert dispatch(line.split()) == 0
    found = json.loads(capsys.readouterr().out)["membership"]
    assert (found["epsilon"], found["delta"], len(found["attacks"])) == (4, 1e-5, 2)
    assert [each["passed"] for each in found["training_checks"]] == [True] * 4
    failed = {each["name"]: set(each["failed"]) for each in found["training_controls"]}
    assert failed.pop("no clipping") - {"canaries"} == {"sensitivity"}
    # A new item shifts the columns, which can move a sum too far if the noise picks those items.
    assert failed.pop("a catalogue from the data") - {"sensitivity"} == {"the file"}
    assert failed == {"a tenth of the noise": {"noise", "canaries"}}


@pytest.fixture
def failed(monkeypatch):
    monkeypatch.setattr(checks, "_CANARY_RUNS", 4)
    return lambda trainer: {each.name for each in checks.checks(trainer) if not each.passed}


class Seeded(Mechanism):
    def draw(self, sigma, count):
        return np.random.default_rng(0).normal(0, sigma, count)

    def releases(self, sensitivity, shares):
        def ours(sigma):
            return Release(sigma, lambda exact: exact + self.draw(sigma, len(exact)).astype(int))

        return [ours(each.sigma) for each in super().releases(sensitivity, shares)]


class Uniform(Seeded):
    def draw(self, sigma, count):
        return np.random.default_rng().uniform(-1.8 * sigma, 1.8 * sigma, count)


class WholeBudgetTwice(Mechanism):
    def releases(self, sensitivity, shares):
        return super().releases(sensitivity, (1,)) * len(shares)


@pytest.mark.parametrize("mechanism", [Seeded, Uniform, WholeBudgetTwice])
def test_other_faults_in_the_noise_are_caught(mechanism, failed):
    assert failed(replace(REAL, mechanism=mechanism(Guarantee(4)))) == {"noise"}


def test_a_sensitivity_that_is_a_tenth_too_low_is_caught(failed, monkeypatch):
    monkeypatch.setattr(private, "SENSITIVITY", private.SENSITIVITY * 9 // 10)
    assert failed(REAL) == {"sensitivity"}


@pytest.mark.parametrize(
    "statistic",
    [
        lambda ratings: len(ratings.user_ids),
        lambda ratings: np.bincount(ratings.items, minlength=len(ratings.catalogue)),
        lambda ratings: ratings.values.max(initial=0),
    ],
    ids=["users", "popularity", "top rating"],
)
def test_an_exact_figure_in_the_model_is_caught(statistic, failed, monkeypatch):
    def leaky(ratings, *rest, train=private.train):
        model = train(ratings, *rest)
        return replace(model, item_bias=model.item_bias + 1e-9 * statistic(ratings))

    monkeypatch.setattr(private, "train", leaky)
    assert failed(REAL) == {"the file"}
