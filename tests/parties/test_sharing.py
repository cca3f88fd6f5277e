"""The fair queue, reloads, and the limits on what is held between rounds."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import psutil
import pytest
import zmq
from hypothesis import example, given, settings
from hypothesis import strategies as st

from parties.client import Client
from parties.errors import PartyError, Refused
from parties.net import wire
from parties.net.access import Access
from parties.net.transport import Route
from parties.offer import Offer
from parties.process.resources import memory_limit
from parties.process.worker_group import Capacity
from parties.serving import conversations
from parties.serving.queue import FairQueue, Job
from protocols import registry
from tests.fuzz.echo_rounds import EchoRounds
from tests.parties.loads import eventually
from tests.parties.servers import ANN, BOB, BOTH, IDEAL, MODEL, ROW, SERVER, M, query_as, running
from tests.parties.toy import KEY_BYTES, OFFSET, ThreeRounds, Toy
from tests.samples import random_model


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


ARRIVE, BEGIN, END, LEAVE = range(4)
EVENTS = st.tuples(st.sampled_from([ARRIVE, ARRIVE, BEGIN, BEGIN, END, LEAVE]), st.integers(0, 4))
KEEPING_ONE_GOING = [(ARRIVE, 4), (ARRIVE, 4)] + [
    (event, turn % 4) for turn in range(20) for event in (ARRIVE, BEGIN, END)
]


@settings(max_examples=300)
@given(st.lists(EVENTS, min_size=30, max_size=120), st.integers(1, 3))
@example(KEEPING_ONE_GOING, 1)
def test_no_key_waits_for_more_than_one_turn_of_each_other_key(events, groups):
    queue, waiting, running, passed_by = FairQueue(), [], [], {}
    for event, key in events:
        if event == ARRIVE:
            waiting.append(Job(None, conversations.Conversation(None, (), key), []))
            queue.add(waiting[-1])
            # With one group, even the turn that she finds under way counts.
            under_way = [job.conversation.client for job in running if groups == 1]
            passed_by.setdefault(key, under_way)
        elif event == BEGIN and waiting and len(running) < groups:
            key = (job := next(iter(queue))).conversation.client
            assert job is next(each for each in waiting if each.conversation.client == key)
            queue.take(job)
            waiting.remove(job)
            running.append(job)
            passed_by[key] = []
            for other in passed_by.keys() - {key}:
                assert key not in passed_by[other]
                passed_by[other].append(key)
        elif event == END and running:
            queue.finish(running.pop(key % len(running)))
        elif event == LEAVE and waiting:
            queue.remove(waiting.pop(key % len(waiting)))
        keys = {job.conversation.client for job in waiting}
        passed_by = {key: others for key, others in passed_by.items() if key in keys}
        assert len(queue) == len(waiting) and set(queue) == set(waiting)


def test_a_key_that_is_withdrawn_gets_nothing_at_any_stage_of_a_query():
    gate, gated = threading.Event(), threading.Event()

    class Gated(Offer):
        def evaluate(self, half, asked):
            assert not gated.is_set() or gate.wait(60)
            return super().evaluate(half, asked)

    with (
        running([Gated(ThreeRounds(), MODEL)], access=BOTH) as server,
        ThreadPoolExecutor(2) as threads,
        zmq.Context() as context,
        context.socket(zmq.DEALER) as connected,
    ):
        connected.linger, connected.rcvtimeo = 0, 60_000
        connected.curve_serverkey, connected.curve_secretkey = SERVER.public.z85, ANN.secret
        connected.curve_publickey = ANN.public.z85
        connected.connect(server.endpoint)
        connected.send(wire.encode(wire.Browse()))
        assert wire.kind_of(connected.recv()) is wire.Menu
        assert type(begin(server, ANN)) is wire.Interim
        gated.set()
        asked = [threads.submit(begin, server, ANN) for _ in range(2)]
        assert eventually(lambda: server.health().waiting == server.health().running == 1)
        server.admit(replace(BOTH, allowed=frozenset()))
        assert eventually(lambda: not (server.health().waiting or server.health().between_rounds))
        gate.set()
        connected.send(wire.encode(wire.Browse()))
        told = [wire.decode(connected.recv(), wire.Refuse), *(each.result() for each in asked)]
        assert all("does not allow" in refuse.message for refuse in told)
        assert [entry.outcome for entry in server.entries].count("denied") == 3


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


def test_a_client_with_no_key_of_her_own_can_take_several_rounds_under_curve():
    with (
        running([Offer(ThreeRounds(), MODEL)], access=Access(SERVER)) as server,
        Client(ThreeRounds(), server.endpoint, cores=1, server_key=SERVER.public) as client,
    ):
        assert client.query(ROW).rounds == 3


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


@pytest.mark.parametrize(
    ("holders", "room", "away_s", "newcomer", "loser"),
    [
        (["a"] * 32 + ["b"] * 32, 1000, 0, "c", "a"),
        (["a", "b", "b", "b"], 4, 0, "c", "b"),
        (["a"] * 32 + ["b"] * 32, 1000, 0, "b", None),
        (["a"] * 31 + ["b"] * 32, 1000, 11, "b", "b"),
        (list(map(str, range(64))), 1000, 9, "c", None),
        (list(map(str, range(64))), 1000, 11, "c", "0"),
        ([""] * 64, 1000, 11, "", ""),
    ],
)
def test_abandoned_queries_give_way(holders, room, away_s, newcomer, loser, monkeypatch):
    clock, ended = SimpleNamespace(monotonic=lambda: 100), []
    monkeypatch.setattr(conversations, "time", clock)
    held = conversations.Conversations(Capacity(max_ram=4 * room), lambda: ended.append(1))
    offer = SimpleNamespace(rounds=3)
    begun = [held.begin(offer, [b"k"], client) for client in holders]
    with pytest.raises(Refused, match="unfinished"):
        held.begin(offer, [b"k"], newcomer)  # None is between rounds yet.
    for each in begun:
        held.await_next_round(each)
    clock.monotonic = lambda: 100 + away_s
    with pytest.raises(Refused, match="unfinished") if loser is None else nullcontext():
        held.begin(offer, [b"k"], newcomer)
    assert len(held) == len(holders) and len(ended) == (loser is not None)
    if loser is not None:
        with pytest.raises(Refused, match="not waiting"):
            held.resume(begun[holders.index(loser)].token, loser)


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
