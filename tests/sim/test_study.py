import psutil
import pytest

from data.errors import InputError
from protocols import registry
from protocols.item_knn import ItemKnn
from protocols.pretrained.paillier import PretrainedPaillier
from protocols.retrain_once import RetrainOnce
from sim.games import learning, messages, study
from sim.games.results import EXPERIMENTS, REAL
from sim.schemes import paillier
from tests.sim.newcomers import Careless, Linear, UnknownScheme

TRIALS = learning.WARM_UP + 1


def scores(series):
    return {score.distinguisher: score for score in series.scores}


def test_a_small_run_catches_every_variant_and_measures_the_noise():
    """One test, so that a parallel session makes the run once."""
    told = []
    results = study.run(
        [PretrainedPaillier(), RetrainOnce()],
        trials=TRIALS,
        controls=True,
        workers=1,
        progress=lambda *step: told.append(step),
    )
    assert told == [(done, 2 * TRIALS) for done in range(2 * TRIALS + 1)]

    real = [series for series in results.series if not series.control]
    assert [series.experiment for series in real] == 2 * list(EXPERIMENTS)
    calibrated = set()
    for series in set(results.series) - set(real):
        for name in series.must_catch:
            score = scores(series)[name]
            assert score.correct == score.trials > 0, (series.variant, series.experiment, name)
            calibrated.add(name)
    assert calibrated == {name for series in real for name in scores(series)}

    [bound] = results.bounds
    assert bound.distance_bits >= 40
    assert bound.noise_bound / 2**12 < bound.measured_noise < bound.noise_bound
    overlap = {
        each.variant: sum(map(min, each.real, each.simulated)) / sum(each.real)
        for each in results.histograms
    }
    assert overlap[REAL] > 0.97
    assert overlap["relinearization-only"] < 0.01


def test_a_real_protocol_that_leaks_is_caught():
    results = study.run([Careless()], trials=3, controls=False, workers=1)
    assert not any(series.control for series in results.series)
    for series in results.series:
        if series.experiment not in ("server-view", "ind-cpa"):
            assert scores(series)["re-evaluation"].correct == 3


def test_bfv_alone_brings_paillier_variants_and_no_real_paillier_series():
    results = study.run([Linear()], trials=2, controls=1, workers=1)
    assert {(s.scheme, s.control, s.trials) for s in results.series} == {
        ("bfv", False, 2),
        ("bfv", True, 1),
        ("paillier", True, 1),
    }


@pytest.mark.parametrize("protocol", registry.PROTOCOLS, ids=lambda p: f"{p.name}-{p.scheme}")
def test_every_registered_protocol_can_be_studied(protocol):
    subjects = study._subjects([protocol], {}, 1, 1)
    assert subjects[0].scheme.protocol is protocol
    for variant in study._variants(subjects[0].scheme):
        with pytest.raises(InputError):
            registry.find(variant.name)
        with pytest.raises(InputError):
            registry.find(protocol.name, variant.name)
    assert not type(protocol).__module__.startswith("sim")


def test_an_unknown_scheme_is_an_error():
    with pytest.raises(InputError, match="no security experiments for pretrained on other"):
        study.run([UnknownScheme()], trials=1, controls=False, workers=1)


def test_a_distinguisher_without_a_variant_stops_the_run(monkeypatch):
    monkeypatch.setitem(messages.QUERY_DISTINGUISHERS, "idle", None)
    monkeypatch.setattr(paillier, "_BROKEN_CLIENTS", paillier._BROKEN_CLIENTS[:-2])
    with pytest.raises(RuntimeError, match="idle, jacobi-symbols, repeated-keys"):
        study.run([PretrainedPaillier()], trials=1, controls=True, workers=1)


@pytest.mark.parametrize("bad", [{"trials": 0}, {"controls": -1}, {"workers": 0}])
def test_senseless_counts_are_refused(bad):
    with pytest.raises(InputError):
        study.run([PretrainedPaillier()], **{"trials": 1, "controls": False, "workers": 1} | bad)


def test_an_interrupt_leaves_no_process():
    before, started = set(psutil.Process().children(recursive=True)), []

    def interrupt(done, total):
        if done:
            started.extend(set(psutil.Process().children(recursive=True)) - before)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study.run([PretrainedPaillier()], trials=9, controls=False, workers=1, progress=interrupt)
    assert len(started) == 2
    _, left = psutil.wait_procs(started, timeout=5)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)


def test_item_knn_alone_catches_every_variant():
    results = study.run([ItemKnn()], trials=2, controls=True, workers=1)
    assert [s.experiment for s in results.series if not s.control] == list(EXPERIMENTS)
    assert {series.protocol for series in results.series} == {"item-knn"}
    for series in results.series:
        for name in set(series.must_catch) - {"learned"}:
            assert scores(series)[name].correct == 2, (series.variant, series.experiment, name)
