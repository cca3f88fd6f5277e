"""The tap accounts for every byte of a connection that carries several messages."""

import socket
from contextlib import closing, contextmanager

from sim.testbed.tap import Tap
from sim.testbed.transcript import exchanges

HANDSHAKE = bytes(64) + b"\x04\x05READY"
BROWSE = b"CREC\x01\x06\x80"
FRAME = b"\x00\x07" + BROWSE


@contextmanager
def tapped():
    """Gives the tap, and a function that opens a connection as a function that exchanges bytes."""
    with closing(Tap()) as tap, socket.create_server(("127.0.0.1", 0)) as listener:
        tap.lead_to(f"tcp://127.0.0.1:{listener.getsockname()[1]}")
        opened = []

        def connect():
            client = socket.create_connection(("127.0.0.1", int(tap.endpoint.split(":")[2])))
            opened.extend([client, server := listener.accept()[0]])

            def exchange(request, response):
                for source, target, sent in (client, server, request), (server, client, response):
                    source.sendall(sent)
                    assert target.recv(len(sent), socket.MSG_WAITALL) == sent

            return exchange

        yield tap, connect
        for each in opened:
            each.close()


def test_each_byte_belongs_to_one_message_and_each_oddity_changes_its_envelope():
    sent = [
        HANDSHAKE + FRAME,
        FRAME,
        b"\x04\x04PING" + FRAME,
        b"\x01\x07" + BROWSE + b"\x00\x02hi",
        FRAME + b"\x04\x04PONG",
    ]
    with tapped() as (tap, connect):
        exchange = connect()
        for request in sent:
            exchange(request, FRAME if request != sent[0] else request)
        requests, responses = exchanges(tap)
    assert [each.stream for each in requests] == sent
    assert {each.kind for each in (*requests, *responses)} == {"Browse"}
    assert len({repr(each.envelope) for each in requests}) == len(sent)
    assert len({repr(each.envelope) for each in responses}) == 1
    times = [each.at for pair in zip(requests, responses, strict=True) for each in pair]
    assert times == sorted(times)


def test_an_unasked_message_and_a_connection_that_outlives_its_query_are_seen():
    with tapped() as (tap, connect):
        exchange = connect()
        exchange(HANDSHAKE + FRAME, HANDSHAKE + FRAME + FRAME)
        [first, missing], responses = exchanges(tap)
        assert (missing.kind, len(responses)) == ("unreadable", 2)
        exchange(FRAME, FRAME)
        [later], _ = exchanges(tap)
    assert later.stream == FRAME and later.envelope != first.envelope
