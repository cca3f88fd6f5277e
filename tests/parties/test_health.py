"""What a health check says of the offers."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest

from parties.client import probe
from parties.errors import Refused
from parties.net.transport import Route
from parties.offer import Offer
from parties.process import worker_group
from parties.serving import health
from protocols.errors import InvalidMessage
from tests.parties.loads import eventually
from tests.parties.servers import IDEAL, MODEL, query, running
from tests.parties.toy import Toy


class Steered(Offer):
    """Raises what `errors` holds for a step, and prepares only once `may_prepare` is set."""

    def __init__(self, catalogue="", **errors):
        super().__init__(Toy(), MODEL, catalogue=catalogue)
        self.errors, self.prepared, self.may_prepare = errors, 0, threading.Event()
        self.may_prepare.set()

    def prepare(self, workers):
        assert self.may_prepare.wait(60)
        if error := self.errors.get("prepare"):
            raise error("a weight")
        self.prepared += 1
        return super().prepare(workers)

    def evaluate(self, half, asked):
        if error := self.errors.get("evaluate"):
            raise error("a weight")
        return super().evaluate(half, asked)


def health_of(server):
    return probe(Route(server.endpoint), 60)


def test_it_says_whether_preparation_is_done_and_a_query_waits_for_that():
    offer, newer = Steered(), Steered()
    offer.may_prepare.clear()
    with running([offer], prepares_ahead=True) as server, ThreadPoolExecutor(1) as threads:
        asked = threads.submit(query, server.endpoint)
        assert eventually(lambda: server.health().waiting) and health_of(server).preparing
        offer.may_prepare.set()
        assert asked.result().output == IDEAL and offer.prepared == 1
        assert health_of(server).preparing is False
        server.reload([newer])
        assert eventually(lambda: not health_of(server).preparing) and newer.prepared == 1


def test_preparing_ahead_evicts_no_offer(monkeypatch):
    monkeypatch.setattr(worker_group, "_MOST_PREPARED", 2)
    offers = [Steered(name) for name in "abcd"]
    with running(offers, prepares_ahead=True) as server:
        assert eventually(lambda: not health_of(server).preparing)
    assert [offer.prepared for offer in offers] == [1, 1, 0, 0]


def test_an_offer_that_cannot_be_prepared_fails_before_any_query_and_heals(monkeypatch):
    monkeypatch.setattr(health, "_FIRST_RETRY_S", 0.05)
    offer = Steered(prepare=KeyError)
    with running([offer], prepares_ahead=True) as server:
        assert eventually(lambda: health_of(server).faults)
        assert "toy on clear cannot be prepared" in health_of(server).faults[0]
        [fault] = {entry.fault for entry in server.entries if entry.outcome == "unhealthy"}
        assert fault == "Cannot prepare toy on clear: KeyError"
        offer.errors.clear()
        assert eventually(lambda: not health_of(server).faults)


@pytest.mark.slow
def test_queries_that_keep_failing_fail_it_but_bad_ones_do_not(monkeypatch):
    def fails_after(error):
        offer.errors["evaluate"] = error
        with suppress(Refused):
            query(server.endpoint)
        return bool(health_of(server).faults)

    with running([offer := Steered()]) as server:
        assert not fails_after(InvalidMessage)
        assert fails_after(KeyError), "it has never answered"
        assert not fails_after(None)
        assert [fails_after(KeyError) for _ in range(3)] == [False, False, True]
        later = health.time.monotonic() + 61
        monkeypatch.setattr(health, "time", SimpleNamespace(monotonic=lambda: later))
        assert not health_of(server).faults
