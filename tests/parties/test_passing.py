"""A quick query passes a slow one, and no group is formed that RAM cannot hold."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from parties.client import Client
from parties.errors import PartyError
from parties.offer import Offer
from parties.process.worker_group import Capacity, form_groups
from tests.parties.servers import IDEAL, MODEL, ROW, query, running
from tests.parties.toy import Quick, Stuck, Toy


@pytest.mark.parametrize(
    ("capacity", "passes"),
    [({}, True), ({"workers": 2}, False), ({"max_ram": 60_000_000}, False)],
)
def test_it_passes_if_the_workers_and_the_ram_allow(capacity, passes, monkeypatch):
    for module in "parties.offer", "parties.process.worker_group":
        monkeypatch.setattr(f"{module}.available_cores", lambda: 2)
    offers = [Offer(Quick(), MODEL), Offer(Stuck(), MODEL, catalogue="slow")]
    limits = Capacity(**{"max_ram": 1 << 40} | capacity)
    with ThreadPoolExecutor() as threads, running(offers, limits) as server:
        threads.submit(Client(Toy(), server.endpoint, catalogue="slow", cores=1).query, ROW)
        while not server.health().running:
            time.sleep(0.01)
        if passes:
            assert [query(server.endpoint).output for _ in range(2)] == [IDEAL] * 2
        else:
            with pytest.raises(PartyError, match="did not respond"):
                query(server.endpoint, timeout=1)
        assert server.answered == 2 * passes


@pytest.mark.parametrize(("least", "groups"), [(0, 4), (1_700_000_000, 2), (5_000_000_000, 1)])
def test_there_are_no_more_groups_than_copies_of_the_model_fit(least, groups, monkeypatch):
    monkeypatch.setattr(Toy, "server_workers", lambda *_: 2)
    monkeypatch.setattr(Toy, "least_server_ram", lambda *_: least)
    monkeypatch.setattr("parties.process.worker_group.memory_limit", lambda: None)
    capacity = Capacity(16, max_ram=4_000_000_000)
    assert len(form_groups([Offer(Toy(), MODEL)], capacity, None)) == groups
