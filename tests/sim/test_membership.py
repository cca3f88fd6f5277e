"""The membership experiment: its statistics, its calibration, and the answers that it rests on."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score, roc_curve

from data import synthetic
from data.ratings import Shape
from protocols import registry
from protocols.models.kind import Options
from protocols.models.kinds import KINDS, trainable
from protocols.workers import InlineWorkers, in_turn
from sim.attacks.membership import experiment, statistics
from sim.attacks.membership.targets import Targets

RATINGS = synthetic.generate(Shape(1500, 120, 45_000), 10, 0)
TRAINED, UNSEEN, OTHERS = (RATINGS.of_users(np.arange(at, 1500, 3)) for at in range(3))
FEW = synthetic.generate(Shape(60, 24, 500), 4, 0)
SERVED = [
    pytest.param(protocol, id=f"{protocol.name}-{protocol.scheme}-{kind}")
    for kind in trainable()
    for protocol in registry.with_iterations(registry.serving(kind), None, 2)
]


def options(kind):
    return Options(dim=KINDS[kind].dim and 32)


def test_auc_and_true_positives_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    members, others = rng.normal(1.5, 1, 400).round(1), rng.normal(0, 1, 600).round(1)
    labels, scores = np.arange(1000) < 400, np.concatenate([members, others])
    found = statistics.exposure(members, others, others)
    false, true, _ = roc_curve(labels, scores, drop_intermediate=False)
    assert found.auc == pytest.approx(roc_auc_score(labels, scores))
    assert found.tpr == pytest.approx(true[false <= 0.01].max())


@pytest.mark.parametrize(("members", "shift"), [(600, 0), (600, 2), (10, 1)])
def test_the_intervals_cover_the_truth(members, shift):
    rng, covered = np.random.default_rng(0), np.zeros(2)
    truth = stats.norm.cdf(shift / 2**0.5), stats.norm.sf(stats.norm.isf(0.01) - shift)
    for _ in range(150):
        others = rng.normal(0, 1, 600)
        found = statistics.exposure(rng.normal(shift, 1, members), others, others)
        intervals = found.auc_interval, found.tpr_interval
        covered += [low <= x <= high for x, (low, high) in zip(truth, intervals, strict=True)]
    assert covered.min() >= 0.9 * 150
    assert np.ptp(found.auc_interval) < (0.07 if members == 600 else 0.4)


def test_ties_and_small_samples_claim_nothing():
    same = statistics.exposure(np.zeros(200), np.zeros(200), np.zeros(200))
    assert (same.auc, same.tpr) == (0.5, 0)
    assert statistics.epsilon_lower(np.zeros(200), np.zeros(200), 1e-5) == 0
    few = statistics.exposure(np.ones(10), np.zeros(10), np.zeros(10))
    assert few.tpr is None and few.auc == few.auc_interval[1] == 1 > 0.9 > few.auc_interval[0]


def test_the_bound_on_epsilon_is_close_under_that_of_laplace_noise():
    rng = np.random.default_rng(0)
    for count, least in (600, 0.8), (20_000, 1.8):
        pairs = (rng.laplace([[2], [0]], 1, (2, count)) for _ in range(10))
        assert all(least < statistics.epsilon_lower(*pair, 0) <= 2 for pair in pairs)


def test_an_outsider_holds_no_member_but_the_targets():
    rng = np.random.default_rng(0)
    targets = Targets.draw(TRAINED, UNSEEN, TRAINED.user_ids[:3], rng)
    halves, ids = targets.halves(4, rng), np.array(targets.everyone.user_ids)
    assert len(set(targets.users)) == 503 and (halves.sum(axis=0) == 2).all()
    assert set(ids[targets.members]) < set(TRAINED.user_ids[3:])
    assert set(ids[targets.non_members]) < set(UNSEEN.user_ids)
    for attacker in "outsider", "informed":
        shadow = set(targets.training_set(attacker, halves[0], rng).user_ids)
        assert shadow & set(ids[targets.users]) == set(ids[targets.users[halves[0]]])
        others = shadow - set(ids[targets.users])
        assert bool(others & set(TRAINED.user_ids)) == (attacker == "informed")


@pytest.mark.slow
@pytest.mark.parametrize("kind", trainable())
def test_members_are_found_only_in_a_model_that_saw_them(kind):
    def attacks(trained_on):
        model = KINDS[kind].recipe(options(kind)).train(trained_on, None, None)
        protocols = registry.serving(kind)[:1]
        return experiment.run(protocols, model, TRAINED, UNSEEN, options(kind), in_turn)

    assert attacks(TRAINED)[1].auc_interval[0] > 0.6
    for attack in attacks(OTHERS):
        # The standard error is 0.026.
        assert attack.auc == pytest.approx(0.5, abs=0.08) and attack.epsilon_lower == 0


@pytest.mark.parametrize("protocol", SERVED)
def test_the_shadows_answer_as_the_protocol_does(protocol):
    model = KINDS[protocol.kind].synthetic(FEW.catalogue, 4)
    wanted = [protocol.reference(model, FEW.row(user)) for user in range(60)]
    assert protocol.block_reference(model)(FEW) == pytest.approx(np.array(wanted), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", SERVED)
def test_the_attacked_answers_are_those_of_a_real_encrypted_query(protocol):
    kind, workers = KINDS[protocol.kind], InlineWorkers()
    model = kind.recipe(replace(options(kind.name), dim=kind.dim and 3)).train(FEW, None, None)
    descriptor = protocol.describe(protocol.declare(model))
    client, server = (
        protocol.client(descriptor, workers),
        protocol.server(model, descriptor, workers),
    )
    first = client.encrypt(FEW.row(5))
    reply = server.sanitise(server.evaluate(first))
    for number in range(1, protocol.rounds(descriptor.declared)):
        query = replace(client.follow_up(reply), keys=first.keys, round=number)
        reply = server.sanitise(server.evaluate(query))
    real = protocol.predictions(descriptor.declared, client.decrypt(reply))
    assert np.array_equal(experiment.answers(protocol, model)(FEW)[5], real)
