import inspect
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from data.errors import InputError
from parties.client import Client
from parties.errors import Refused
from parties.offer import Offer
from parties.server import Server
from protocols.interface import Reply
from protocols.pretrained.paillier import PretrainedPaillier
from protocols.retrain_once import RetrainOnce
from sim.games import learning, simulators
from sim.games.bench import Bench
from sim.games.scenario import Scenario
from sim.games.trial import Observation, Trial
from tests.samples import full_row, random_model, random_row
from tests.sim.newcomers import Linear


@pytest.fixture(scope="module", params=[PretrainedPaillier(), Linear()], ids=lambda p: p.scheme)
def bench(request):
    with closing(Bench(request.param, Scenario.small())) as bench:
        yield bench


def test_named_distinguishers_are_right_in_both_worlds(bench, monkeypatch):
    variants = {v.name: v for v in (*bench.scheme.broken_clients, *bench.scheme.broken_servers)}
    for coin in (0, 1):
        monkeypatch.setattr(
            "sim.games.trial.secrets", type("Coin", (), {"randbits": lambda _, c=coin: c})
        )
        observations = Trial(bench, controls=True, warm_up=False).play().observations
        for name, variant in variants.items():
            for experiment, named in variant.caught_by.items():
                seen = observations[name, experiment]
                assert seen.coin == coin
                wrong = [each for each in named if seen.guesses.get(each, coin) != coin]
                assert not wrong, (name, experiment)


def test_the_servers_result_is_what_a_distinguisher_would_compute(bench):
    _, view = bench.exchange(1)
    right, wrong = (bench.re_evaluate(model, view.sent.query) for model in (1, 0))
    assert right == bench.host.evaluation(1)[: len(right)] != wrong


def test_messages_do_not_name_the_model_and_simulated_ones_have_their_form(bench):
    (first, view), (second, _) = bench.exchange(0), bench.exchange(1)
    assert first.query.keys != second.query.keys
    assert bench.framed(None, first.query).frame == first.frame
    assert bench.framed(None, second.query).frame == second.frame
    [simulated] = simulators.s1(bench.scheme, [view.descriptor], view.sent.row, bench.output)
    assert simulated.sent.query.keys != first.query.keys
    assert len(simulated.response) == len(view.response)
    assert simulated.sent.half.decrypt(Reply(simulated.ciphertexts)) == bench.output


def test_a_real_server_offers_no_variant(bench):
    protocol, model = bench.protocol, bench.scenario.models[0]
    with Server([Offer(protocol, model)]) as server:
        for variant in bench.scheme.broken_servers:
            choice = Client(protocol, server.endpoint, catalogue=variant.name)._choice
            with pytest.raises(Refused, match="does not offer"):
                server._find(choice)


def test_no_simulator_takes_the_other_partys_input():
    def parameters(function):
        return list(inspect.signature(function).parameters)

    assert parameters(simulators.s1) == ["scheme", "descriptors", "row", "output"]
    assert parameters(simulators.s2) == ["scheme", "length"]
    assert parameters(simulators.circuit) == ["scheme", "descriptor", "public_key", "result"]


@pytest.mark.parametrize("protocol", [PretrainedPaillier(), RetrainOnce()], ids=lambda p: p.name)
@pytest.mark.parametrize("rated", [1, 20, 39])
def test_a_scenario_is_built_from_any_model_and_row(protocol, rated):
    scenario = Scenario.of(random_model(40, 6), random_row(40, rated))
    declared = scenario.declaration(protocol)
    outputs = [protocol.ideal(model, declared, scenario.rows[0]) for model in scenario.models]
    assert outputs[0] == outputs[1]
    assert len(scenario.rows[0]) != len(scenario.rows[1])


def test_an_unfair_scenario_is_refused():
    small = Scenario.small()
    with pytest.raises(InputError, match="but not all"):
        Scenario.of(small.models[0], full_row(12, 3))
    for other in (small.models[0], random_model(12, 10)):
        with pytest.raises(InputError, match="two models"):
            replace(small, models=(small.models[0], other)).declaration(PretrainedPaillier())


def observations(count, leak):
    rng = np.random.default_rng(0)

    def features(coin):
        return [*rng.normal(size=20), *(leak * coin + rng.normal(size=3))]

    return [
        Observation(coin, {}, features(coin), features(1 - coin) if i < learning.WARM_UP else None)
        for i, coin in enumerate(rng.integers(2, size=count).tolist())
    ]


def test_the_learner_finds_a_leak_and_is_never_scored_on_what_it_has_seen():
    leaking, blind = (learning.score(observations(104, leak)) for leak in (1000, 0))
    assert leaking.correct == leaking.trials == blind.trials == 100
    assert 25 <= blind.correct <= 75
    assert learning.score(observations(2, 1000)).trials == 0
