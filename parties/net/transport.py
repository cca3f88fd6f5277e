"""The Client's end of ZeroMQ: a connection that carries requests and their responses in turn.

Nothing else is sent, heartbeats included, so every byte can be accounted for.
"""

import struct
import time
import weakref
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple, Self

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
_STALE_S = 45.0
"""A Server closes a connection that is idle for 60 s, and a request must not cross that close."""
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

    def tcp_bytes(
        self, request_bytes: int, response_bytes: int, connects: bool = True
    ) -> tuple[int, int]:
        """All that the Client and the Server each write in one exchange."""
        if not self.server_key:
            return (
                _HANDSHAKE_BYTES * connects + _framed(request_bytes),
                _HANDSHAKE_BYTES * connects + _framed(response_bytes),
            )
        return (
            _CURVE_TO_SERVER * connects + _framed(request_bytes + CURVE_FRAME_BYTES),
            _CURVE_TO_CLIENT * connects + _framed(response_bytes + CURVE_FRAME_BYTES),
        )

    def round_trip(
        self, request: bytearray, response_limit: int, timeout: float | None
    ) -> memoryview:
        """One exchange, on a connection of its own."""
        with closing(Line(self, response_limit)) as line:
            return line.exchange(request, timeout).response

    def configure(self, socket: zmq.Socket[bytes], response_limit: int) -> None:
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

    def failure(self, event: int, greeted: bool) -> PartyError:
        """What a monitor's event means, before or after the handshake."""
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


class Exchanged(NamedTuple):
    response: memoryview
    connected: bool
    """Whether the exchange began with a new connection's handshake."""


class Line:
    """A connection that is made when it is first needed, and again if it ended while idle."""

    def __init__(self, route: Route, response_limit: int) -> None:
        """ZeroMQ fixes the limit when it connects, so it must cover every response."""
        self._route, self._response_limit = route, response_limit
        self._sockets: tuple[zmq.Socket[bytes], zmq.Socket[bytes]] | None = None
        self._resources, self._idle_since = ExitStack(), 0.0
        weakref.finalize(self, self._resources.close)

    def exchange(self, request: bytearray, timeout: float | None) -> Exchanged:
        idle_s = time.monotonic() - self._idle_since
        if not self._sockets or idle_s > _STALE_S or self._has_ended(self._sockets[1]):
            self.close()
        connects = self._sockets is None
        try:
            socket, monitor = self._sockets or self._connect()
            # If the connection has failed already, the monitor will say how.
            with suppress(zmq.Again):
                socket.send(request, zmq.DONTWAIT, copy=False)
            self._await_response(socket, monitor, timeout, greeted=not connects)
            frame = socket.recv(copy=False)
            if frame.more:
                raise InvalidMessage("The response has more than one frame.")
        except BaseException:
            self.close()
            raise
        self._idle_since = time.monotonic()
        return Exchanged(frame.buffer, connects)

    def close(self) -> None:
        self._sockets = None
        self._resources.close()

    @staticmethod
    def _has_ended(monitor: zmq.Socket[bytes]) -> bool:
        while monitor.poll(0):
            if next_event(monitor)[0] != zmq.EVENT_HANDSHAKE_SUCCEEDED:
                return True
        return False

    def _connect(self) -> tuple[zmq.Socket[bytes], zmq.Socket[bytes]]:
        route, keep = self._route, self._resources.enter_context
        socket = keep(keep(zmq.Context()).socket(zmq.DEALER))
        route.configure(socket, self._response_limit)
        monitor = keep(socket.get_monitor_socket(_EVENTS))
        self._resources.callback(socket.disable_monitor)
        try:
            socket.connect(route.endpoint)
        except zmq.ZMQError as error:
            raise InputError(
                f"Cannot use the address {route.endpoint!r}: {error.strerror}. "
                "Write it as tcp://HOST:PORT."
            ) from None
        self._sockets = socket, monitor
        return self._sockets

    def _await_response(
        self,
        socket: zmq.Socket[bytes],
        monitor: zmq.Socket[bytes],
        timeout: float | None,
        greeted: bool,
    ) -> None:
        poller = zmq.Poller()
        poller.register(socket, zmq.POLLIN)
        poller.register(monitor, zmq.POLLIN)
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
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
                self._sockets = None
                return
            else:
                raise self._route.failure(event, greeted)
        endpoint = self._route.endpoint
        raise PartyError(f"The Server at {endpoint} did not respond within {timeout:g} s.")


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
