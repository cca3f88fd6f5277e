"""Bytes that are no CryptoRec request, for a Server of the test's own on loopback."""

import socket
from contextlib import suppress

GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x01" + b"NULL".ljust(52, b"\0")
_READY = b"\x05READY\x0bSocket-Type\0\0\0\x06DEALER\x08Identity\0\0\0\0"
HANDSHAKE = GREETING + bytes([4, len(_READY)]) + _READY
KNOWN = [
    bytes.fromhex("0100020078"),
    b"GET / HTTP/1.1\r\nHost: x\r\nCookie: " + b"a" * 9000 + b"\r\n\r\n",
    b"\xff" + bytes(8) + b"\x7f\x01\x05" + b"\0\0\0\x01x",
    b"\x16\x03\x01\x02\x00" + bytes(512),
    HANDSHAKE + b"\0\0",
    HANDSHAKE + b"\x02" + b"\xff" * 8,
    HANDSHAKE + b"\x01\0" * 5000 + b"\0\0",
    HANDSHAKE + b"\x04\x07\x04PING\0\0",
    HANDSHAKE + b"\0\x07CREC\x01\x09\x80",
    HANDSHAKE + b"\0\x07CREC\x01\x06\x80",
]


def connect(endpoint):
    host, port = endpoint.removeprefix("tcp://").split(":")
    assert host == "127.0.0.1"
    return socket.create_connection((host, int(port)), timeout=60)


def mutated(rng):
    data = bytearray(rng.choice(KNOWN)[:400])
    for _ in range(rng.randrange(4)):
        at = rng.randrange(len(data))
        data[at : at + rng.randrange(3)] = rng.randbytes(rng.randrange(1, 5))
    return bytes(data)


def greet(peer):
    """A whole handshake. ZeroMQ hangs up on a message that comes before its own READY."""
    peer.sendall(HANDSHAKE)
    heard = b""
    while len(heard) < len(HANDSHAKE) and (more := peer.recv(len(HANDSHAKE) - len(heard))):
        heard += more


def send(endpoint, data, linger_s=0.005):
    with suppress(OSError), connect(endpoint) as peer:
        if data.startswith(HANDSHAKE):
            greet(peer)
        peer.sendall(data.removeprefix(HANDSHAKE))
        peer.settimeout(linger_s)
        while peer.recv(4096):
            pass


def closed(peer):
    """Whether the Server has hung up."""
    peer.setblocking(False)
    try:
        while peer.recv(4096):
            pass
    except BlockingIOError:
        return False
    except OSError:
        pass
    return True
