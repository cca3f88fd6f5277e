"""Nothing that a peer sends, or leaves unsent, stops the Server or locks others out."""

import random
from contextlib import ExitStack, suppress

import pytest

from parties.net import connections
from parties.net.access import Access
from parties.net.keyfiles import KeyPair
from parties.offer import Offer
from tests.parties import strays
from tests.parties.loads import eventually
from tests.parties.servers import IDEAL, MODEL, query, running
from tests.parties.toy import Steady, Toy


def outcomes(server):
    return [entry.outcome for entry in server.entries]


@pytest.mark.parametrize("curve", [False, True])
def test_stray_bytes_on_the_live_socket(curve):
    key, rng = KeyPair.generate() if curve else None, random.Random(0)
    with running([Offer(Toy(), MODEL)], access=Access(key)) as server:
        for data in strays.KNOWN:
            strays.send(server.endpoint, data, 0.05)
        for _ in range(150):
            strays.send(server.endpoint, strays.mutated(rng))
        assert query(server.endpoint, server_key=key and key.public).output == IDEAL
        assert server.thread.is_alive() and "failed" not in outcomes(server)
        assert curve or eventually(lambda: "invalid" in outcomes(server))


def test_idle_connections_make_way_at_the_bound(monkeypatch):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 16)
    with running([Offer(Toy(), MODEL)]) as server, ExitStack() as stack:
        idle = [stack.enter_context(strays.connect(server.endpoint)) for _ in range(60)]
        for peer in idle:
            with suppress(OSError):
                peer.sendall(strays.HANDSHAKE)
        assert eventually(lambda: sum(map(strays.closed, idle)) >= 60 - 16)
        assert query(server.endpoint).output == IDEAL
        assert "crowded" in outcomes(server)


def test_an_idle_connection_is_closed_but_one_that_awaits_its_answer_is_not(monkeypatch):
    class Watched(Offer):
        def evaluate(self, half, asked):
            monkeypatch.setattr(connections, "IDLE_S", 0.0)
            assert eventually(lambda: strays.closed(idle))
            monkeypatch.undo()
            return super().evaluate(half, asked)

    with running([Watched(Steady(), MODEL)]) as server, strays.connect(server.endpoint) as idle:
        strays.greet(idle)
        assert query(server.endpoint).output == IDEAL
        assert "idle" in outcomes(server)


def test_a_message_without_end_is_cut_off():
    with running([Offer(Toy(), MODEL)]) as server, strays.connect(server.endpoint) as peer:
        strays.greet(peer)
        with suppress(OSError):
            peer.sendall((b"\x01\xff" + bytes(255)) * 4000)
        assert eventually(lambda: "oversized" in outcomes(server))
        assert query(server.endpoint).output == IDEAL
