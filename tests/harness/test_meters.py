"""The meters, checked against known loads.

- Bytes. Known truth: a relay between the parties. Must agree within: 0 bytes.
- Peak RAM. Known truth: a worker that touches 200 MB and frees it at once. Must agree within: 4 MB.
- CPU. Known truth: workers that burn a set time in each phase. Must agree within: 0.05 s.
- CPU and RAM of the process tree. Known truth: a plug-in's daemon that burns 0.3 s and touches 150
  MB. Must agree within: 0.06 s, 25 MB.

The bytes are checked in tests/parties/test_exchange.py, and the process tree in test_fair_costs.py.
"""

import operator
import time
from functools import partial

import psutil
import pytest

from harness.metering.launch import run_query
from harness.metering.meters import ProcessTree, Timeline
from parties.process import resources
from parties.process.phases import Meter
from parties.process.pool import Pool
from protocols.models import storage
from tests.parties import loads
from tests.parties.toy import BURN_S, SPIKE_BYTES, Loaded
from tests.samples import random_model, random_row

MB = 1_000_000


def test_a_freed_spike_is_measured_and_the_parents_peak_is_not():
    loads.spike(300 * MB)
    with Pool(1, [loads.__name__]) as pool:
        [before] = pool.usage()
        pool.map(loads.spike, [200 * MB])
        [after] = pool.usage()
        assert psutil.Process(pool.pids[0]).memory_info().rss < 50 * MB
    assert before.peak_rss_bytes < 50 * MB
    assert after.peak_rss_bytes - before.peak_rss_bytes == pytest.approx(200 * MB, abs=4 * MB)


def test_the_peak_has_a_fallback_without_proc(monkeypatch, tmp_path):
    loads.spike(200 * MB)
    monkeypatch.setattr(resources, "Path", lambda _: tmp_path / "absent")
    assert 200 * MB < resources.own_usage().peak_rss_bytes < psutil.virtual_memory().total


def test_a_phase_counts_burnt_cpu_and_not_sleep():
    meter = Meter()
    with meter.start_pool(2, loads.__name__) as pool:
        with meter.phase("burn"):
            pool.map(loads.burn, [0.2, 0.2])
            loads.burn(0.1)
        with meter.phase("sleep"):
            pool.map(time.sleep, [0.2])
    assert meter.costs["burn"].cpu_s == pytest.approx(0.5, abs=0.05)
    assert meter.costs["sleep"].cpu_s < 0.05 and meter.costs["sleep"].wall_s >= 0.2


def test_a_sample_covers_the_whole_tree():
    tree = ProcessTree(psutil.Process().pid, time.monotonic())
    with Pool(1, [loads.__name__]) as pool:
        tree.rescan()
        tree.sample()
        held = pool.place([partial(operator.mul, b"\1", 100 * MB)])
        assert pool.pids[0] in tree.sample().statuses
        del held
    (_, before), (_, after) = tree.timeline.samples
    assert after - before == pytest.approx(100 * MB, abs=5 * MB)


def test_a_long_timeline_stays_short_and_keeps_its_peak():
    timeline = Timeline()
    for second in range(20_000):
        timeline.add(second, 99 if second in (3, 12_345) else 1)
    assert 1024 <= len(timeline.samples) <= 2048
    assert timeline.samples == sorted(timeline.samples) and timeline.samples[-1][0] > 19_980
    assert [second for second, size in timeline.samples if size == 99] == [3, 12_345]


@pytest.mark.slow
def test_a_run_puts_known_loads_on_the_right_party_and_phase(tmp_path):
    storage.save(random_model(9, 2), tmp_path / "model.npz")
    outcome = run_query(Loaded(), tmp_path / "model.npz", random_row(9, 3), workers=2)
    client, server = outcome.client, outcome.server
    for phase, cost in (client.phases | server.phases).items():
        assert cost.cpu_s == pytest.approx(2 * BURN_S.get(phase, 0), abs=0.05), phase
        assert cost.wall_s >= BURN_S.get(phase, 0)
    assert server.preparation["prepare"].cpu_s >= 2 * BURN_S["prepare"]
    assert server.cpu_s == pytest.approx(2 * BURN_S["evaluate"], abs=0.1)
    # Each party is three similar interpreters, so the spikes are the difference.
    extra = server.peak_rss_bytes - client.peak_rss_bytes
    assert extra == pytest.approx(2 * SPIKE_BYTES, abs=25 * MB)
    for party in (client, server):
        highest = max(size for _, size in party.timeline)
        assert client.peak_rss_bytes * 0.8 < highest < party.peak_rss_bytes * 1.02
