"""The Client's end of ZeroMQ: one request and its response, on a connection of their own.

A socket's size limit is fixed when it connects, and the reply's limit is known only from the
descriptor. Nothing else is sent, heartbeats included, so every byte can be accounted for.
"""

import struct
import time
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from typing import Self

import zmq

from data.errors import InputError
from parties.errors import ConnectionLost, PartyError
from parties.net.access import host_of
from parties.net.keyfiles import KeyPair, PublicKey, load_public, load_secret
from protocols.errors import InvalidMessage

CURVE_FRAME_BYTES = 33
# ZMTP 3.1's greeting, then a READY command that names a DEALER or a ROUTER with no identity.
_HANDSHAKE_BYTES = 64 + 43
# The greeting, then HELLO and INITIATE one way, and WELCOME and READY the other.
_CURVE_TO_SERVER, _CURVE_TO_CLIENT = 64 + 202 + 301, 64 + 170 + 67
_LAST_MESSAGE_MS = 100
_LONGEST_POLL_S = 3600.0
_CONNECT_MS = 10_000
_EVENTS = (
    zmq.EVENT_CLOSED
    | zmq.EVENT_CONNECT_RETRIED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)


@dataclass(frozen=True)
class Route:
    """How to reach one Server. Without `client_key`, CURVE uses a new key for each connection."""

    endpoint: str
    server_key: PublicKey | None = None
    client_key: KeyPair | None = None

    def __post_init__(self) -> None:
        host_of(self.endpoint)
        if self.client_key and not self.server_key:
            raise InputError("A Client key is of no use alone. Give the Server's public key too.")

    @classmethod
    def with_key_files(
        cls, endpoint: str, server_key: str | PathLike[str] | None, key: str | PathLike[str] | None
    ) -> Self:
        return cls(
            endpoint,
            None if server_key is None else load_public(server_key),
            None if key is None else load_secret(key),
        )

    def tcp_bytes(self, request_bytes: int, response_bytes: int) -> tuple[int, int]:
        """All that the Client and the Server each write in one round trip."""
        if not self.server_key:
            return (
                _HANDSHAKE_BYTES + _framed(request_bytes),
                _HANDSHAKE_BYTES + _framed(response_bytes),
            )
        return (
            _CURVE_TO_SERVER + _framed(request_bytes + CURVE_FRAME_BYTES),
            _CURVE_TO_CLIENT + _framed(response_bytes + CURVE_FRAME_BYTES),
        )

    def round_trip(
        self, request: bytearray, response_limit: int, timeout: float | None
    ) -> memoryview:
        with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
            self._configure(socket, response_limit)
            with socket.get_monitor_socket(_EVENTS) as monitor:
                try:
                    self._send(socket, request)
                    self._await_response(socket, monitor, timeout)
                finally:
                    socket.disable_monitor()
            frame = socket.recv(copy=False)
            if frame.more:
                raise InvalidMessage("The response has more than one frame.")
            return frame.buffer

    def _configure(self, socket: zmq.Socket[bytes], response_limit: int) -> None:
        socket.linger = 0
        socket.rcvhwm = 1
        socket.maxmsgsize = response_limit + (CURVE_FRAME_BYTES if self.server_key else 0)
        # A new connection would never get the response, so losing this one is final. Turning
        # retries off would leave a name that does not resolve with no event at all.
        socket.reconnect_ivl = int(_LONGEST_POLL_S * 1000)
        socket.connect_timeout = socket.handshake_ivl = _CONNECT_MS
        tune(socket, self.endpoint)
        if self.server_key:
            own = self.client_key or KeyPair.generate()
            socket.curve_serverkey = self.server_key.z85
            socket.curve_publickey, socket.curve_secretkey = own.public.z85, own.secret

    def _send(self, socket: zmq.Socket[bytes], request: bytearray) -> None:
        try:
            socket.connect(self.endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"Cannot use the address {self.endpoint!r}: {error.strerror}. "
                "Write it as tcp://HOST:PORT."
            ) from None
        # If the connection has failed already, the monitor will say how.
        with suppress(zmq.Again):
            socket.send(request, zmq.DONTWAIT, copy=False)

    def _await_response(
        self, socket: zmq.Socket[bytes], monitor: zmq.Socket[bytes], timeout: float | None
    ) -> None:
        poller = zmq.Poller()
        poller.register(socket, zmq.POLLIN)
        poller.register(monitor, zmq.POLLIN)
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        greeted = False
        while (left := deadline - time.monotonic()) > 0:
            ready = dict(poller.poll(int(min(left, _LONGEST_POLL_S) * 1000) + 1))
            if socket in ready:
                return
            if not ready:
                continue
            event, _ = next_event(monitor)
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                greeted = True
            # A Server may respond and hang up at once, and the two can be seen in either order.
            elif socket.poll(_LAST_MESSAGE_MS):
                return
            else:
                raise self._failure(event, greeted)
        raise PartyError(f"The Server at {self.endpoint} did not respond within {timeout:g} s.")

    def _failure(self, event: int, greeted: bool) -> PartyError:
        server = f"The Server at {self.endpoint}"
        if greeted:
            return ConnectionLost(f"The connection to {self.endpoint} closed before its response.")
        if event in (zmq.EVENT_CLOSED, zmq.EVENT_CONNECT_RETRIED):
            return PartyError(f"No Server is listening at {self.endpoint}.")
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            if self.client_key:
                return PartyError(
                    f"{server} does not allow this Client key. "
                    "Ask its operator to add your .pub file to --allow."
                )
            return PartyError(f"{server} admits only known Clients. Give your Client key.")
        cause = (
            "The Server key is not its own, or it does not use CURVE"
            if self.server_key
            else "It needs CURVE keys (give the Server's public key, and your Client key)"
        )
        return PartyError(
            f"{server} did not complete the handshake. {cause}, "
            "or what listens there is not a working CryptoRec Server."
        )


def tune(socket: zmq.Socket[bytes], endpoint: str) -> None:
    """What both parties' sockets need."""
    socket.ipv6 = "[" in endpoint
    # TCP's own probes find a machine that has vanished, and add no byte to the stream.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 15, 5, 6


def next_event(monitor: zmq.Socket[bytes]) -> tuple[int, int]:
    """An event and its value. pyzmq's own reader would bring asyncio into each party's RAM."""
    event, value = struct.unpack("=HI", monitor.recv_multipart()[0])
    return event, value


def _framed(size: int) -> int:
    return (2 if size <= 255 else 9) + size
