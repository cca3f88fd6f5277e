"""A Server under load, and when its workers or its Clients fail."""

import gc
import operator
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from pathlib import Path

import psutil
import pytest

from parties.client import Client
from parties.errors import Refused
from parties.offer import Offer
from parties.process import worker_group
from parties.process.worker_group import Capacity
from protocols.interface import Limits
from tests.parties import loads
from tests.parties.loads import eventually
from tests.parties.servers import IDEAL, MODEL, ROW, list_offers, query, running
from tests.parties.toy import Crashing, Faulty, Stuck, Toy


class Gated(Toy):
    """Each query holds one worker until the gate opens."""

    def __init__(self, folder):
        self.gate = folder / "gate"

    def during(self, phase, workers):
        if phase == "evaluate":
            workers.map(loads.pass_gate, [self.gate])

    def server_workers(self, descriptor, cores, max_ram):
        return 1

    def arrived(self):
        return [psutil.Process(int(path.suffix[1:])) for path in self.gate.parent.glob("gate.*")]


@pytest.fixture
def gated(tmp_path):
    return Gated(tmp_path)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(8) as threads:
        yield threads


@pytest.fixture(autouse=True)
def workers():
    """Gives the processes started so far. None may remain."""
    before = set(psutil.Process().children())
    yield lambda: set(psutil.Process().children()) - before
    assert set(psutil.Process().children()) <= before


def outcomes(server):
    return [entry.outcome for entry in server.entries if entry.outcome != "described"]


def test_past_the_workers_and_the_queue_it_is_busy_but_still_describes(gated, threads, workers):
    with running([Offer(gated, MODEL)], Capacity(workers=2, queue=3)) as server:
        asked = [threads.submit(query, server.endpoint) for _ in range(8)]
        finishing = as_completed(asked)
        assert [next(finishing).exception().reason for _ in range(3)] == ["busy"] * 3
        assert eventually(lambda: len(gated.arrived()) == 2)
        assert Client(Toy(), server.endpoint).descriptor.declared.items == 40
        assert len(list_offers(server.endpoint)) == 1
        gated.gate.touch()
        assert [future.result().output for future in finishing] == [IDEAL] * 5
        assert len(workers()) == 2


def test_stopping_finishes_accepted_queries_and_takes_no_more(gated, threads):
    with running([Offer(gated, MODEL)]) as server:
        asked = [threads.submit(query, server.endpoint) for _ in range(3)]
        assert eventually(lambda: gated.arrived() and server.health().waiting == 2)
        server.stop()
        with pytest.raises(Refused, match="shutting down"):
            query(server.endpoint)
        gated.gate.touch()
        server.thread.join()
    assert [future.result().output for future in asked] == [IDEAL] * 3


def test_stopping_at_once_tells_each_client(gated, threads):
    with running([Offer(gated, MODEL)]) as server:
        asked = [threads.submit(query, server.endpoint) for _ in range(2)]
        assert eventually(lambda: gated.arrived() and server.health().waiting)
    assert all("was stopped" in str(future.exception()) for future in asked)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "reason", "logged"),
    [
        (Crashing(), "failed", "signal 9"),
        (Faulty(), "failed", "KeyError"),
        (Stuck(), "timeout", ""),
    ],
)
def test_a_failed_query_is_refused_and_the_next_is_served(protocol, reason, logged, workers):
    offers = [Offer(Toy(), MODEL), Offer(protocol, MODEL, catalogue="bad")]
    with running(offers, Capacity(1, timeout=5 if reason == "timeout" else None)) as server:
        query(server.endpoint)
        first = workers()
        with pytest.raises(Refused) as refused:
            query(server.endpoint, catalogue="bad")
        assert refused.value.reason == reason
        assert logged in server.entries[-1].fault and "weight" not in repr(server.entries)
        assert query(server.endpoint).output == IDEAL
        assert len(workers()) == 1 and workers() != first


def test_a_worker_that_died_while_idle_costs_no_query(workers):
    with running([Offer(Toy(), MODEL)]) as server:
        query(server.endpoint)
        [worker] = workers()
        worker.kill()
        assert eventually(lambda: not loads.alive([worker]))
        assert query(server.endpoint).output == IDEAL


@pytest.mark.slow
def test_nor_does_one_that_hangs_while_idle(workers):
    with running([Offer(Toy(), MODEL)], Capacity(1, timeout=5)) as server:
        query(server.endpoint)
        workers().pop().suspend()
        assert query(server.endpoint).output == IDEAL


def test_killed_clients_give_up_their_places(gated, threads):
    script = "import sys; from tests.parties.servers import query; query(sys.argv[1])"
    with running([Offer(gated, MODEL)], Capacity(workers=1, queue=1)) as server:
        command = [sys.executable, "-c", script, server.endpoint]
        clients = [subprocess.Popen(command, cwd=Path(__file__).parents[2]) for _ in range(2)]
        try:
            assert eventually(lambda: gated.arrived() and server.health().waiting)
        finally:
            for client in clients:
                client.kill()
                client.wait()
        assert eventually(lambda: outcomes(server) == ["abandoned"])
        asked = threads.submit(query, server.endpoint)
        assert eventually(lambda: server.health().waiting)
        gated.gate.touch()
        assert asked.result().output == IDEAL
    assert outcomes(server) == ["abandoned", "abandoned", "answered"]


class Bulky(Toy):
    """Keeps 30 MB in a worker."""

    def server(self, model, descriptor, workers):
        half = super().server(model, descriptor, workers)
        half.kept = workers.place([partial(operator.mul, b"\1", 30_000_000)])
        return half


@pytest.mark.slow
def test_catalogues_share_workers_and_do_not_add_up_in_them(workers):
    offers = [Offer(Bulky(), MODEL, catalogue=str(name)) for name in range(6)]
    with running(offers, Capacity(workers=1, max_ram=200_000_000)) as server:
        assert not workers()
        sizes, seen = [], set()
        for name in "0123450":
            assert query(server.endpoint, catalogue=name).output == IDEAL
            [worker] = workers()
            sizes.append(worker.memory_info().rss)
            seen.add(worker)
    assert max(sizes) < sizes[0] + 45_000_000
    assert len(seen) == 4  # Two offers fit at a time.


@pytest.mark.parametrize(
    ("useful", "max_ram", "sizes"),
    [(1, 2e9, [1, 1]), (1, 1e11, [1] * 8), (3, 1e11, [3, 3]), (8, 1e11, [8]), (1, 1e8, [1])],
)
def test_groups_follow_the_workers_and_the_ram(monkeypatch, useful, max_ram, sizes):
    monkeypatch.setattr(Toy, "server_workers", lambda *_: useful)
    groups = worker_group.form_groups(
        [Offer(Toy(), MODEL)], Capacity(8, max_ram=int(max_ram)), None
    )
    assert [each.size for each in groups] == sizes


class Wordy(Toy):
    """Its key crosses to a worker and back."""

    def limits(self, descriptor):
        return Limits(2_000_000, 10_000)

    def server(self, model, descriptor, workers):
        half = super().server(model, descriptor, workers)
        evaluate = half.evaluate
        half.evaluate = lambda query, noise: workers.map(bytes, query.keys) and evaluate(query)
        return half


@pytest.mark.slow
def test_memory_is_flat_over_200_queries(monkeypatch, workers):
    monkeypatch.setattr("tests.parties.toy.KEY_BYTES", 1_000_000)

    def reading():
        gc.collect()
        processes = [psutil.Process(), *workers()]
        return sum(p.memory_info().rss for p in processes), processes[0].num_fds()

    with running([Offer(Wordy(), MODEL)]) as server:
        client, readings = Client(Wordy(), server.endpoint, cores=1), []
        for count in (20, 200):
            assert all(client.query(ROW).output == IDEAL for _ in range(count))
            readings.append(reading())
    (rss_before, files_before), (rss, files) = readings
    assert rss - rss_before < 20_000_000  # Keeping each query would take 200 MB.
    assert files - files_before < 5
