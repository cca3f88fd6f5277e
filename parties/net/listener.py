"""The Server's end of ZeroMQ: it admits Clients, takes their frames, and knows who has left."""

import socket
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import zmq

from data.errors import InputError
from parties.net.access import CLIENT_KEY, ZAP_ENDPOINT, Access
from parties.net.connections import MOST_CONNECTIONS, Connection, Connections, Trouble
from parties.net.transport import CURVE_FRAME_BYTES, next_event, tune

_FLUSH_MS = 30_000
_HASTY_FLUSH_MS = 500
_HANDSHAKE_MS = 10_000
_UNREAD_RESPONSES = 4
_TICK_MS = 100
_EVENTS_AT_A_TIME = 8192
_FRAME_OVERHEAD_BYTES = 9 + CURVE_FRAME_BYTES


@dataclass(frozen=True)
class Peer:
    identity: bytes
    connection: Connection
    client: str
    """Her CURVE key in Z85, or nothing without CURVE."""


class Listener:
    """Another thread may only call `wake` and set `access`."""

    def __init__(
        self, bind: str, frame_limit: int, access: Access, report: Callable[[Trouble], None]
    ) -> None:
        access.check(bind)
        self.access, self._report, self._policed = access, report, 0.0
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            context.linger = 0
            self._zap = stack.enter_context(context.socket(zmq.REP))
            self._zap.bind(ZAP_ENDPOINT)
            self._monitor = stack.enter_context(context.socket(zmq.PAIR))
            self._router = router = stack.enter_context(context.socket(zmq.ROUTER))
            router.linger, router.rcvhwm, router.sndhwm = _FLUSH_MS, 1, _UNREAD_RESPONSES
            router.maxmsgsize = frame_limit + (CURVE_FRAME_BYTES if access.key else 0)
            router.handshake_ivl, router.backlog = _HANDSHAKE_MS, MOST_CONNECTIONS
            tune(router, bind)
            access.secure(router)
            router.monitor("inproc://events", zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
            stack.callback(router.disable_monitor)
            # A full monitor would block ZeroMQ's own thread.
            self._monitor.rcvhwm = 0
            self._monitor.connect("inproc://events")
            try:
                router.bind(bind)
            except zmq.ZMQError as error:
                raise InputError(f"Cannot listen on {bind!r}: {error.strerror}.") from None
            self.endpoint = router.getsockopt_string(zmq.LAST_ENDPOINT)
            self.connections = Connections(int(self.endpoint.rpartition(":")[2]), report)
            stack.callback(self.connections.close)
            self._waker, self._woken = map(stack.enter_context, socket.socketpair())
            self._waker.setblocking(False)
            self._poller = zmq.Poller()
            for source in (router, self._zap, self._monitor, self._woken.fileno()):
                self._poller.register(source, zmq.POLLIN)
            self._resources = stack.pop_all()

    def close(self, *, hastily: bool) -> None:
        if hastily and not self._router.closed:
            self._router.linger = _HASTY_FLUSH_MS
        self._resources.close()

    def wake(self) -> None:
        with suppress(OSError):  # It is awake already, or closed.
            self._waker.send(b"\0")

    def receive(self, frame_limit: int) -> tuple[Peer, list[zmq.Frame]] | None:
        """Wait a moment for anything to happen. If it is a message, give its first two frames.

        A connection that sends far more than `frame_limit` without ending a message is closed.
        """
        ready = dict(self._poller.poll(_TICK_MS if self.connections else 10 * _TICK_MS))
        if self._woken.fileno() in ready:
            self._woken.recv(4096)
        if self._zap in ready:
            admitted, reply = self.access.judge(self._zap.recv_multipart())
            self._zap.send_multipart(reply)
            if not admitted:
                self._report("denied")
        message = self._read() if self._router in ready else None
        self._track_connections()
        crowded = len(self.connections) > self.connections.most
        if crowded or time.monotonic() - self._policed >= _TICK_MS / 1000:
            self.connections.police(frame_limit)
            self._policed = time.monotonic()
        return message

    def _read(self) -> tuple[Peer, list[zmq.Frame]] | None:
        identity, frames, size = self._router.recv(), list[zmq.Frame](), 0
        while self._router.rcvmore:
            frames[1:] = [frame := self._router.recv(copy=False)]
            size += len(frame) + _FRAME_OVERHEAD_BYTES
        # After receiving, so that the end of an earlier connection with this number is behind us.
        self._track_connections()
        try:
            connection = self.connections.get(frames[0].get(zmq.SRCFD))
            client = str(frames[0].get(CLIENT_KEY)) if self.access.key else ""
        except IndexError, zmq.ZMQError:  # It did not come through a handshake.
            return None
        connection.owed += 1
        connection.delivered += size
        return Peer(identity, connection, client), frames

    def send(self, peer: Peer, response: bytes | bytearray) -> None:
        """Never blocks: a response is dropped if its Client has left or does not read."""
        peer.connection.owed -= 1
        self._router.send_multipart([peer.identity, response], copy=False)

    def _track_connections(self) -> None:
        for _ in range(_EVENTS_AT_A_TIME):
            if not self._monitor.poll(0):
                return
            event, number = next_event(self._monitor)
            if event == zmq.EVENT_ACCEPTED:
                self.connections.accepted(number)
            else:
                self.connections.ended(number)
