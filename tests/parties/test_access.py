import os

import pytest
import zmq

from data.errors import InputError
from parties.errors import PartyError
from parties.net import keyfiles
from parties.net.access import Access
from parties.net.keyfiles import KeyPair
from parties.net.transport import Route
from parties.offer import Offer
from parties.server import Server
from tests.parties.servers import IDEAL, MODEL, query, running
from tests.parties.toy import Toy
from tests.relay import Relay

SERVER, CLIENT, STRANGER = (KeyPair.generate() for _ in range(3))
GUARDED = Access(SERVER, frozenset([CLIENT.public]))
KEYS = {"server_key": SERVER.public, "client_key": CLIENT}


class WouldBind(Exception):
    pass


@pytest.fixture
def listen(monkeypatch):
    """Builds a Server whose sockets cannot bind to any TCP address."""
    bind = zmq.Socket.bind

    def only_in_process(socket, address):
        if not address.startswith("inproc://"):
            raise WouldBind
        return bind(socket, address)

    monkeypatch.setattr(zmq.Socket, "bind", only_in_process)
    return lambda address, access: Server([Offer(Toy(), MODEL)], address, access=access)


@pytest.mark.parametrize(
    "host",
    ["*", "0.0.0.0", "0", "[::]", "eth0", "lo", "localhost", "192.0.2.1", "127.0.0.1.example"],
)
def test_beyond_loopback_it_needs_keys_and_a_list_or_insecure(listen, host):
    for access in (Access(), Access(SERVER)):
        with pytest.raises(InputError, match="--curve-key and --allow"):
            listen(f"tcp://{host}:0", access)
    for access in (GUARDED, Access(insecure=True)):
        with pytest.raises(WouldBind):
            listen(f"tcp://{host}:0", access)


@pytest.mark.parametrize("host", ["127.0.0.1", "127.8.9.10", "[::1]"])
def test_loopback_needs_nothing(listen, host):
    with pytest.raises(WouldBind):
        listen(f"tcp://{host}:0", Access())


@pytest.mark.parametrize(
    "address", ["", "127.0.0.1:0", "ipc://x", "tcp://127.0.0.1:70000", "tcp://127.0.0.1:0;*:0"]
)
def test_other_forms_of_address_are_refused(listen, address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        listen(address, Access(insecure=True))


def test_half_a_set_of_keys_is_refused():
    with pytest.raises(InputError, match="--curve-key"):
        Access(allowed=GUARDED.allowed)
    with pytest.raises(InputError, match="Server's public key"):
        Route("tcp://127.0.0.1:0", client_key=CLIENT)


@pytest.fixture(scope="module")
def server():
    with running([Offer(Toy(), MODEL)], access=GUARDED) as server:
        yield server


def test_curve_hides_the_messages_and_its_bytes_equal_a_relays(server):
    with Relay(server.endpoint) as relay:
        result = query(relay.endpoint, **KEYS)
    assert result.output == IDEAL
    traffic = result.traffic
    assert (traffic.to_server.total, traffic.to_client.total) == (relay.to_server, relay.to_client)
    assert not any(b"CREC\x01" in stream for pair in relay.streams for stream in pair)


@pytest.mark.parametrize("size", [222, 223])
def test_curve_framing_on_both_sides_of_the_short_header(server, size):
    with Relay(server.endpoint) as relay:
        route = Route(relay.endpoint, **KEYS)
        response = route.round_trip(bytearray(size), 1000, 60)
    assert (relay.to_server, relay.to_client) == route.tcp_bytes(size, len(response))


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({}, "needs CURVE keys"),
        ({"server_key": SERVER.public}, "admits only known Clients"),
        (KEYS | {"client_key": STRANGER}, "does not allow this Client key"),
        (KEYS | {"server_key": STRANGER.public}, "Server key is not its own"),
    ],
)
def test_a_wrong_or_missing_key_is_named(server, keys, text):
    with pytest.raises(PartyError, match=text):
        query(server.endpoint, **keys)
    assert query(server.endpoint, **KEYS).output == IDEAL


def test_a_client_with_keys_never_falls_back_to_the_clear():
    with running([Offer(Toy(), MODEL)]) as plain, pytest.raises(PartyError, match="not use CURVE"):
        query(plain.endpoint, **KEYS)
    assert not plain.entries


def test_without_a_list_curve_admits_anyone():
    with running([Offer(Toy(), MODEL)], access=Access(SERVER)) as server:
        assert query(server.endpoint, server_key=SERVER.public).output == IDEAL


def test_key_files_are_private_and_never_overwritten(tmp_path):
    public, secret = keyfiles.create(tmp_path / "a.b")
    pair = keyfiles.load_secret(secret)
    assert secret.stat().st_mode & 0o777 == 0o600
    assert pair.public == keyfiles.load_public(public)
    assert pair.secret.decode() not in repr(pair) + public.read_text()
    with pytest.raises(InputError, match="never overwritten"):
        keyfiles.create(tmp_path / "a.b")
    assert keyfiles.load_secret(secret) == pair
    secret.unlink()
    with pytest.raises(InputError, match="never overwritten"):
        keyfiles.create(tmp_path / "a.b")
    assert list(tmp_path.iterdir()) == [public]


def test_a_list_is_a_folder_or_a_file(tmp_path):
    files = [keyfiles.create(tmp_path / name)[0] for name in "ab"]
    lines = [f"{keyfiles.load_public(file)} laptop\r\n" for file in files]
    (tmp_path / "list").write_text("# Clients\n\n" + "".join(lines))
    keys = set(map(keyfiles.load_public, files))
    assert keyfiles.load_allowed(tmp_path) == keyfiles.load_allowed(tmp_path / "list") == keys


@pytest.mark.parametrize(
    ("load", "content", "text"),
    [
        (keyfiles.load_allowed, "", "no public key"),
        (keyfiles.load_public, "", "0 keys"),
        (keyfiles.load_public, "cryptorec-public-key-1 short", "Line 1"),
        (keyfiles.load_public, "\ncryptorec-public-key-1 " + "#" * 40, "Line 2"),
        (keyfiles.load_public, "cryptorec-secret-key-1 " + "0" * 40, "holds a secret key"),
        (keyfiles.load_secret, str(CLIENT.public), "holds a public key"),
        (keyfiles.load_secret, "cryptorec-secret-key-1 " + "0" * 40, "chmod 600"),
    ],
    ids=range(7),
)
def test_a_bad_key_file_is_named(tmp_path, load, content, text):
    path = tmp_path / "key"
    path.write_text(content)
    path.chmod(0o644)
    with pytest.raises(InputError, match=text):
        load(path)


def test_a_key_that_cannot_be_read_is_left_out_and_the_others_stay(tmp_path):
    ann, bob = KeyPair.generate().public, KeyPair.generate().public
    (tmp_path / "list.pub").write_text(f"{ann}\n{str(bob)[:-1]}\n")
    (tmp_path / "gone.pub").symlink_to(tmp_path / "absent")
    (tmp_path / "folder.pub").mkdir()
    os.mkfifo(tmp_path / "pipe.pub")
    keys, faults = keyfiles.readable_keys(tmp_path)
    assert keys == {ann} and len(faults) == 4 and "Line 2" in faults[2]
    keys, [fault] = keyfiles.readable_keys(tmp_path / "absent")
    assert keys == frozenset() and "No such file" in fault
