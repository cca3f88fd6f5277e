from dataclasses import replace

import psutil
import pytest

from data.errors import InputError
from protocols import registry
from protocols.models.kinds import KINDS
from protocols.pretrained.paillier import PretrainedPaillier
from reports.security.record import LEAST_DISTANCE_BITS
from sim.audits.stages import Effort
from sim.games.results import GAMES, REAL
from sim.scenarios import fixed, weights
from sim.scenarios.scenario import Case, Scenario
from sim.study import jobs
from sim.study import running as study
from tests.samples import full_row, random_model, random_row
from tests.sim.newcomers import Careless, Linear, Unplanned

EVERY = [protocol for kind in KINDS for protocol in registry.serving(kind)]


def failed(results):
    return {audit.name: audit.findings[0] for audit in results.audits if audit.verdict == "fail"}


@pytest.mark.slow
def test_a_small_run_passes_a_new_protocol_and_catches_every_variant():
    """One test, so that a parallel session makes the run once."""
    told = []
    results = study.run(
        [Linear()], trials=4, controls=1, workers=1, progress=lambda *step: told.append(step)
    )
    assert told == [(done, 7) for done in range(8)]
    assert not failed(results)
    unchecked = {audit.name for audit in results.audits if audit.verdict == "not checked"}
    assert unchecked == {"client-time", "server-time", "paired-views", "declaration"}

    real = [series for series in results.series if not series.control]
    assert [(s.protocol, s.experiment, s.trials) for s in real] == [("linear", g, 4) for g in GAMES]
    calibrated = set()
    for series in set(results.series) - set(real):
        for score in series.scores:
            if score.distinguisher in series.must_catch and score.trials:
                assert max(score.pairs) == 1, (series.variant, series.experiment, score)
        calibrated.update(series.must_catch)
    assert calibrated == {score.distinguisher for s in results.series for score in s.scores}

    assert [bound.items for bound in results.bounds] == [24, 8200]
    for bound in results.bounds:
        assert bound.measured_distance_bits > bound.distance_bits >= LEAST_DISTANCE_BITS
        assert bound.measured_flood_bits == pytest.approx(bound.flood_bits, abs=0.01)
        # The bound for coefficients assumes no independence, and so is looser.
        slack = 2**18 if bound.items > 65_536 else 2**12
        assert bound.noise_bound / slack < bound.measured_noise < bound.noise_bound
    overlap = {
        each.variant: sum(map(min, each.real, each.simulated, strict=False)) / sum(each.real)
        for each in results.histograms
    }
    assert overlap[REAL] > 0.97
    assert overlap["relinearization-only"] < 0.3


@pytest.mark.slow
def test_a_protocol_that_skips_sanitising_loses_the_games_and_fails_the_audits():
    results = study.run([Careless()], trials=1, controls=0, workers=1)
    assert failed(results).keys() == {"rerandomising", "repeated-query", "entropy"}
    finding = failed(results)["rerandomising"]
    assert (finding.party, finding.part) == ("server", "ciphertext 0")
    for series in results.series:
        if series.experiment in ("circuit-privacy", "two-models"):
            [score] = [each for each in series.scores if each.distinguisher == "re-evaluation"]
            assert (score.correct, score.pairs) == (1, (1, 0))


def test_a_protocol_that_cannot_be_set_up_is_a_finding_and_passes_nothing():
    results = study.run([Unplanned()], trials=36, controls=0, workers=1)
    assert "ZeroDivisionError" in failed(results)["completion"].seen
    assert {audit.verdict for audit in results.audits} == {"fail"}
    assert [each.verdict for each in results.privacy] == ["not established"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("protocol", EVERY, ids=lambda p: f"{p.name}-{p.scheme}-{p.kind}")
def test_no_scenario_is_degenerate(protocol):
    [protocol] = registry.with_iterations([protocol], None, 2)
    small, wide = fixed.small(protocol, 2, every=2), fixed.wide(protocol)
    small.check_twins()
    assert small.ideal(small.cases[0]) != small.ideal(small.cases[1])
    assert small.scheme.reply_parts > 1
    lanes, blocks = wide.scheme.shape()
    assert blocks > 1 and (lanes > 1 or protocol.scheme == "paillier")
    for other in fixed.corners(small), fixed.deployed(protocol):
        assert other.scheme.reply_parts > 1
        assert bool(other.declared.output_noise) == (not protocol.no_noise)


@pytest.mark.slow
def test_an_imported_models_fixed_point_may_follow_its_weights_only_roughly():
    protocol = registry.find("pretrained", "bfv", "imported-rating")
    usual = fixed.small(protocol, 1)
    [case] = usual.cases
    fainter = weights.scaled(case.models[0], 0.25)
    assert fainter.weight_bits > case.models[0].weight_bits
    corners = replace(usual, cases=[Case((case.models[0], fainter), case.row)])
    evidence = jobs.CornersJob(1, corners, Effort(4, 1e-9)).run().evidence
    assert evidence.examined["declaration"] and not evidence.faults


@pytest.mark.parametrize("rated", [1, 20, 39])
def test_a_case_is_built_from_any_model_and_row(rated):
    case = Case.of(PretrainedPaillier(), random_model(40, 6), random_row(40, rated))
    Scenario.of("given", PretrainedPaillier(), [case]).check_twins()


def test_an_unfair_case_is_refused():
    model, row = random_model(12, 10), random_row(12, 4)
    with pytest.raises(InputError, match="but not all"):
        Case.of(PretrainedPaillier(), model, full_row(12, 3))
    for other in model, random_model(12, 10, seed=5):
        with pytest.raises(InputError, match="two models"):
            Scenario.of("given", PretrainedPaillier(), [Case((model, other), row)]).check_twins()


@pytest.mark.parametrize("bad", [{"trials": 0}, {"controls": -1}, {"workers": 0}])
def test_senseless_counts_are_refused(bad):
    with pytest.raises(InputError):
        study.run([PretrainedPaillier()], **{"trials": 1, "controls": 0, "workers": 1} | bad)


@pytest.mark.slow
def test_an_interrupt_leaves_no_process():
    before, started = set(psutil.Process().children(recursive=True)), []

    def interrupt(done, total):
        if done:
            started.extend(set(psutil.Process().children(recursive=True)) - before)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study.run([Linear()], trials=2, controls=0, workers=1, progress=interrupt)
    assert started
    _, left = psutil.wait_procs(started, timeout=60)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)
