import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq
from msgspec.structs import replace

from data.errors import InputError
from parties.client import Client
from parties.coins import output_noise
from parties.errors import PartyError, Refused
from parties.net import wire
from parties.net.transport import Route
from parties.offer import Offer
from parties.server import Server
from protocols.errors import InvalidMessage
from protocols.interface import Reply
from tests.parties.servers import (
    DECLARED,
    IDEAL,
    MODEL,
    ROW,
    M,
    list_offers,
    mock_server,
    query,
    running,
)
from tests.parties.toy import KEY_BYTES, PART_BYTES, Faulty, Toy
from tests.relay import Relay
from tests.samples import random_model, random_row


@pytest.fixture(scope="module")
def offer():
    return Offer(Toy(), MODEL)


@pytest.fixture(scope="module")
def server(offer):
    noisy = replace(DECLARED, output_noise=0.5)
    with running([offer, Offer(Toy(), MODEL, declared=noisy, catalogue="noisy")]) as server:
        yield server


def test_byte_counts_equal_a_relays(server):
    crossed = []
    with Relay(server.endpoint) as relay:
        result = query(relay.endpoint, on_exchange=lambda *pair: crossed.append(pair))
    traffic, up, down = result.traffic, result.traffic.to_server, result.traffic.to_client
    assert (result.output, result.rounds) == (IDEAL, 1)
    assert (up.total, down.total) == (relay.to_server, relay.to_client)
    parts = traffic.setup + traffic.client_to_server + traffic.server_to_client
    assert parts == traffic.total == relay.to_server + relay.to_client
    assert (up.keys, up.ciphertexts) == (KEY_BYTES, M * PART_BYTES)
    assert (down.keys, down.ciphertexts) == (0, M * PART_BYTES)
    assert (up.setup, down.setup) == tuple(map(len, crossed[0]))
    [(sent, received)] = relay.streams
    assert all(request in sent and response in received for request, response in crossed)
    assert (result.connections, result.exchanges) == (1, 2)


@pytest.mark.parametrize("size", [0, 255, 256, 3000])
def test_framing_on_both_sides_of_the_short_header(server, size):
    with Relay(server.endpoint) as relay:
        response = Route(relay.endpoint).round_trip(bytearray(size), 1000, 60)
    assert (relay.to_server, relay.to_client) == Route(relay.endpoint).tcp_bytes(
        size, len(response)
    )


def test_a_client_makes_fresh_keys_and_counts_set_up_once(server):
    with Relay(server.endpoint) as relay, Client(Toy(), relay.endpoint, cores=1) as client:
        first, second = client.query(ROW), client.query(ROW)
    assert first.half.key != second.half.key
    assert first.traffic.setup > 0 == second.traffic.setup
    assert first.traffic.total + second.traffic.total == relay.to_server + relay.to_client


def test_clients_at_once_each_get_their_own_answer(server):
    rows = [random_row(M, 9, seed) for seed in range(8)]
    with ThreadPoolExecutor(8) as threads:
        outputs = list(threads.map(lambda row: query(server.endpoint, row).output, rows))
    assert outputs == [Toy().ideal(MODEL, DECLARED, row) for row in rows]


def test_both_sides_record_the_same_bytes(offer):
    at_server, at_client = [], []
    with running([offer], on_exchange=lambda *pair: at_server.append(pair)) as server:
        query(server.endpoint, on_exchange=lambda *pair: at_client.append(pair))
    assert at_server == at_client
    assert [wire.kind_of(response) for _, response in at_client] == [wire.Description, wire.Answer]
    assert server.operations == {"add": M}


def test_output_noise_is_fresh_and_bounded(server):
    outputs = [query(server.endpoint, catalogue="noisy").output for _ in range(2)]
    assert outputs[0] != outputs[1]
    for output in outputs:
        assert 100 < max(abs(a - b) for a, b in zip(output, IDEAL, strict=True)) <= 500


def test_noise_is_uniform_and_follows_its_seed():
    declared = replace(Toy().declare(random_model(7000, 1)), output_noise=0.0035)
    noise = output_noise(Toy(), declared, b"a")
    assert noise == output_noise(Toy(), declared, b"a") != output_noise(Toy(), declared, b"b")
    counts = Counter(noise)
    assert sorted(counts) == list(range(-3, 4))
    assert all(850 < count < 1150 for count in counts.values())
    assert output_noise(Toy(), DECLARED, b"a") is None


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda ask: b"hello", "invalid"),
        (lambda ask: wire.encode(ask)[:-1], "invalid"),
        (lambda ask: wire.encode(wire.Answer([])), "invalid"),
        (lambda ask: b"CREC\x02" + wire.encode(ask)[5:], "version"),
        (lambda ask: wire.encode(replace(ask, keys=[])), "invalid"),
        (lambda ask: wire.encode(replace(ask, ciphertexts=[bytes(2000)])), "invalid"),
        (lambda ask: wire.encode(replace(ask, ciphertexts=[b""] * 1000)), "invalid"),
        (lambda ask: wire.encode(wire.Browse()) + b"more", "invalid"),
        (lambda ask: wire.encode(replace(ask, keys=[b"short"])), "insecure"),
        (lambda ask: wire.encode(replace(ask, digest=bytes(32))), "stale"),
        (lambda ask: wire.encode(replace(ask, choice=wire.Choice("toy", "bfv"))), "unknown"),
    ],
)
def test_a_bad_request_is_refused_and_the_next_is_served(server, offer, change, reason):
    ask = wire.Ask(offer.choice, offer.description.digest, [bytes(KEY_BYTES)], [b"\1"] * M)
    response = Route(server.endpoint).round_trip(change(ask), 1000, 60)
    assert wire.decode(response, wire.Refuse).reason == reason
    assert query(server.endpoint).output == IDEAL


def test_a_second_frame_is_refused(server, offer):
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvtimeo = 0, 60_000
        dealer.connect(server.endpoint)
        dealer.send_multipart([wire.encode(wire.Describe(offer.choice)), b""])
        assert "single frame" in wire.decode(dealer.recv(), wire.Refuse).message


def test_oversized_frames_end_the_connection_either_way(server):
    with pytest.raises(PartyError, match="closed before"):
        Route(server.endpoint).round_trip(bytearray(100_000), 1000, 60)
    with pytest.raises(PartyError, match="closed before"):
        Route(server.endpoint).round_trip(bytearray(1), 50, 60)
    assert query(server.endpoint).output == IDEAL


def test_the_client_says_that_her_request_was_too_large(server, monkeypatch):
    monkeypatch.setattr("tests.parties.toy.KEY_BYTES", 100_000)
    with pytest.raises(PartyError, match=f"over its size limit of {server.frame_limit:,}"):
        query(server.endpoint)


def test_the_client_says_that_the_response_was_too_large(server, monkeypatch):
    monkeypatch.setattr("tests.parties.toy._Server.sanitise", lambda *_: Reply([bytes(100_000)]))
    with pytest.raises(PartyError, match=r"has 100,025 bytes, over the size limit of 5,536"):
        query(server.endpoint)


def test_a_costly_descriptor_is_refused_before_any_key_is_made(server, monkeypatch):
    monkeypatch.setattr(Toy, "client", lambda *_: pytest.fail("It made keys."))
    with pytest.raises(InvalidMessage, match="1,580 bytes, and this Client allows 1,000"):
        query(server.endpoint, max_bytes=1000)


def test_the_offers_are_listed_in_order(server):
    assert list_offers(server.endpoint) == [
        wire.Listing(name, "toy", "clear", "cryptorec", M, False) for name in ("", "noisy")
    ]


def test_an_unknown_catalogue_lists_the_known_ones(server):
    with pytest.raises(Refused, match=r"'books'.*'noisy'"):
        query(server.endpoint, catalogue="books")


def test_a_server_fault_tells_the_client_nothing():
    with Server([Offer(Faulty(), MODEL)]) as server:
        with ThreadPoolExecutor(1) as threads:
            asked = threads.submit(query, server.endpoint)
            with pytest.raises(KeyError, match="a weight"):
                server.serve(recover=False)
        assert asked.exception().reason == "failed"
        assert "weight" not in str(asked.exception())


@pytest.mark.parametrize(
    ("response", "error", "text"),
    [
        (wire.encode(wire.Refuse("busy", "Later\x1b[2J")), Refused, r"\(busy\): Later\?\[2J"),
        (b"CREC\x09\x05", wire.WrongVersion, "version 9"),
        (
            wire.encode(wire.pack(replace(Toy().describe(DECLARED), scheme="other"))),
            InvalidMessage,
            "other than toy on clear",
        ),
    ],
    ids=["busy", "version", "scheme"],
)
def test_the_client_checks_what_it_is_sent(response, error, text):
    def respond(router, peer):
        router.send_multipart([peer, response])

    with mock_server(respond) as endpoint, pytest.raises(error, match=text):
        query(endpoint)


def test_the_client_notices_a_server_that_ends():
    with (
        mock_server(lambda router, _: router.close()) as endpoint,
        pytest.raises(PartyError, match=r"closed before its response\. The Server has ended"),
    ):
        query(endpoint)


def test_the_client_notices_an_absent_or_silent_server():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        endpoint = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(PartyError, match="No Server is listening"):
            query(endpoint)
        held.listen()
        with pytest.raises(PartyError, match=r"within 0\.1 s"):
            query(endpoint, timeout=0.1)


def test_bad_addresses_are_input_errors(server, offer):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        query("nowhere")
    with pytest.raises(InputError, match="Cannot listen"):
        Server([offer], server.endpoint)


@pytest.mark.parametrize("ended_by", ["the Server", "her own silence"])
def test_she_connects_anew_if_her_connection_ended_while_idle(server, ended_by, monkeypatch):
    with Relay(server.endpoint) as relay, Client(Toy(), relay.endpoint, cores=1) as client:
        assert client.descriptor
        with monkeypatch.context() as patch:
            if ended_by == "the Server":
                patch.setattr("parties.net.connections.IDLE_S", 0.0)
                assert client._line._sockets[1].poll(60_000)
        if ended_by == "her own silence":
            monkeypatch.setattr("parties.net.transport._STALE_S", 0.0)
        result = client.query(ROW)
    assert (result.output, result.connections) == (IDEAL, 2)
    assert result.traffic.total == relay.to_server + relay.to_client
