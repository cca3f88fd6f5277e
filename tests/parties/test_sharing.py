"""Budgets, the fair queue, reloads, and the limits on what is held between rounds."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import psutil
import pytest

from data.errors import InputError
from parties.client import Client
from parties.errors import OverBudget, PartyError, Refused
from parties.net import wire
from parties.net.access import Access
from parties.net.keyfiles import KeyPair
from parties.net.transport import Route
from parties.offer import Offer
from parties.process.resources import memory_limit
from parties.process.worker_group import Capacity
from parties.serving import conversations
from parties.serving.budget import Budget
from protocols import registry
from tests.fuzz.echo_rounds import EchoRounds
from tests.parties.loads import eventually
from tests.parties.servers import IDEAL, MODEL, ROW, M, query, running
from tests.parties.toy import KEY_BYTES, OFFSET, ThreeRounds, Toy
from tests.samples import random_model

SERVER, ANN, BOB = (KeyPair.generate() for _ in range(3))
BOTH = Access(SERVER, frozenset({ANN.public, BOB.public}))


def query_as(key, server):
    return query(server.endpoint, server_key=SERVER.public, client_key=key).output


def test_a_budget_holds_in_every_window_and_survives_a_restart(tmp_path):
    def spend(at, client="ann"):
        with closing(Budget(2, 100, tmp_path / "ledger", lambda: at)) as budget:
            try:
                budget.spend(client)
            except OverBudget as error:
                return error.message
        return None

    assert [spend(0), spend(60), spend(61, "bob")] == [None] * 3
    assert "again in 30" in spend(70)
    assert spend(101) is None and spend(102) and spend(161) is None
    assert spend(5), "a clock that is set back gives nothing away"
    assert (tmp_path / "ledger").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("statement", "text"),
    [("PRAGMA user_version = 2", "format 2"), ("PRAGMA application_id = 7", "another program")],
)
def test_a_foreign_or_damaged_ledger_is_refused_and_left_alone(tmp_path, statement, text):
    Budget(1, 1, path := tmp_path / "ledger").close()
    with closing(sqlite3.connect(path)) as other:
        other.execute(statement)
    for content, cause in (path.read_bytes(), text), (b"user,item\n" * 200, "not a database"):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            Budget(1, 1, path)
        assert path.read_bytes() == content


def test_each_key_has_its_own_budget(tmp_path):
    with (
        closing(Budget(1, 3600, tmp_path / "ledger")) as budget,
        running([Offer(Toy(), MODEL)], access=BOTH, budget=budget) as server,
    ):
        assert query_as(ANN, server) == IDEAL
        with pytest.raises(Refused, match="used its budget of 1") as refused:
            query_as(ANN, server)
        assert refused.value.reason == "busy" and server.entries[-1].outcome == "over budget"
        assert query_as(BOB, server) == IDEAL


def test_one_key_cannot_keep_another_out_of_the_queue():
    gate, order = threading.Semaphore(0), []

    class Gated(Offer):
        def evaluate(self, half, asked):
            gate.acquire()
            return super().evaluate(half, asked)

    def ask(key, name):
        try:
            return query_as(key, server) == IDEAL and order.append(name)
        except Refused as error:
            order.append(f"{name} {error.reason}")

    with (
        running([Gated(Toy(), MODEL)], Capacity(1, queue=3), access=BOTH) as server,
        ThreadPoolExecutor(5) as threads,
    ):
        try:
            for _ in range(4):
                threads.submit(ask, ANN, "ann")
            assert eventually(lambda: server.health().waiting == 3 and server.health().running)
            threads.submit(ask, BOB, "bob")
            for count in range(1, 5):
                assert eventually(lambda count=count: len(order) == count)
                gate.release()
        finally:
            gate.release(5)
    assert order == ["ann busy", "ann", "bob", "ann", "ann"]


def test_a_reload_drops_no_query_and_withdraws_a_key():
    keys = {"server_key": SERVER.public, "client_key": ANN, "cores": 1}
    with (
        running([Offer(Toy(), MODEL)], access=BOTH, reloads=True) as server,
        Client(Toy(), server.endpoint, **keys) as early,
    ):
        assert early.descriptor.declared.items == M
        server.reload([Offer(Toy(), random_model(50 * M, 2))], replace(BOTH, allowed={ANN.public}))
        assert len(query_as(ANN, server)) == 50 * M
        assert early.query(ROW).output == IDEAL
        with pytest.raises(PartyError, match="does not allow"):
            query_as(BOB, server)


def begin(server, key=None):
    """The first of three rounds, by hand."""
    route = Route(server.endpoint, key and SERVER.public, key)
    offer = Offer(ThreeRounds(), MODEL)
    ask = wire.Ask(offer.choice, offer.description.digest, [bytes(KEY_BYTES)], [b"\0" * 32] * M)
    return answer(route, ask)


def answer(route, message):
    response = route.round_trip(wire.encode(message), 10**6, 60)
    return wire.decode(response, wire.kind_of(response), 10**6)


def test_the_keys_cross_once_and_every_round_is_counted():
    with (
        running([Offer(ThreeRounds(), MODEL)]) as server,
        Client(ThreeRounds(), server.endpoint, cores=1) as client,
    ):
        result = client.query(ROW)
        assert result.output == [value + 2 * OFFSET for value in IDEAL]
        assert (result.rounds, result.traffic.to_server.keys) == (3, KEY_BYTES)
        assert server.operations == {"add": 3 * M} and server.health().between_rounds == 0


def test_only_her_own_key_continues_a_query_and_only_once():
    with running([Offer(ThreeRounds(), MODEL)], access=BOTH) as server:
        follow_up = wire.FollowUp(begin(server, ANN).conversation, [b"\0" * 32] * M)
        hers, his = (Route(server.endpoint, SERVER.public, key) for key in (ANN, BOB))
        kinds = [type(answer(route, follow_up)) for route in (his, hers, hers, hers)]
        assert kinds == [wire.Refuse, wire.Interim, wire.Answer, wire.Refuse]


def test_a_worker_that_ends_between_a_plugins_rounds_is_the_servers_failure():
    offer, zeros = Offer(registry.find(EchoRounds), MODEL), [bytes(8 * M)]
    before = set(psutil.Process().children())
    with running([offer]) as server:
        route = Route(server.endpoint)
        token = answer(route, wire.Ask(offer.choice, offer.digest, [], zeros)).conversation
        [worker] = set(psutil.Process().children()) - before
        worker.kill()
        assert answer(route, wire.FollowUp(token, zeros)).reason == "failed"
        assert "between its rounds" in server.entries[-1].fault


@pytest.mark.parametrize("limit", ["count", "memory"])
def test_held_queries_are_bounded(limit, monkeypatch):
    if limit == "count":
        monkeypatch.setattr(conversations, "MOST_HELD", 2)
    capacity = Capacity(1, max_ram=10 * KEY_BYTES if limit == "memory" else 10**9)
    with running([Offer(ThreeRounds(), MODEL)], capacity) as server:
        first, second, third = (begin(server) for _ in range(3))
        assert type(first) is type(second) is wire.Interim and third.reason == "busy"


def test_a_client_who_does_not_come_back_is_forgotten(monkeypatch):
    with running([Offer(ThreeRounds(), MODEL)]) as server:
        token = begin(server).conversation
        later = conversations.time.monotonic() + 601
        monkeypatch.setattr(conversations, "time", type("Clock", (), {"monotonic": lambda: later}))
        assert eventually(lambda: server.entries[-1].outcome == "expired")
        assert answer(Route(server.endpoint), wire.FollowUp(token, [])).reason == "timeout"


@pytest.mark.parametrize(
    ("line", "files", "limit"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "900000000"}, 900_000_000),
        ("0::/", {"memory.max": "max"}, None),
        ("4:memory:/docker/x", {"memory/memory.limit_in_bytes": "500000000"}, 500_000_000),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, None),
    ],
)
def test_a_containers_memory_limit_is_read(tmp_path, line, files, limit):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory_limit(tmp_path) == limit


def test_workers_are_planned_within_the_container(monkeypatch):
    planned = []
    monkeypatch.setattr("parties.process.worker_group.memory_limit", lambda: 10**9)
    monkeypatch.setattr(Toy, "server_workers", lambda _, d, cores, ram: planned.append(ram) or 1)
    with running([Offer(Toy(), MODEL)], Capacity(2)) as server:
        assert planned[-1] == 900_000_000 and server.concurrent == 1
