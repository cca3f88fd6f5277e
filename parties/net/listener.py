"""The Server's end of ZeroMQ: it admits Clients, takes their frames, and knows who has left."""

import socket
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import zmq

from data.errors import InputError
from parties.net.access import CLIENT_KEY, ZAP_ENDPOINT, Access
from parties.net.transport import CURVE_FRAME_BYTES, next_event, tune

_FLUSH_MS = 30_000
_HASTY_FLUSH_MS = 500
_UNREAD_RESPONSES = 4
_TICK_MS = 1000


@dataclass(eq=False)
class Connection:
    open: bool = True


@dataclass(frozen=True)
class Peer:
    identity: bytes
    connection: Connection
    client: str
    """Her CURVE key in Z85, or nothing without CURVE."""


class Listener:
    """Only `wake` may be called from another thread."""

    def __init__(
        self, bind: str, frame_limit: int, access: Access, on_denied: Callable[[], None]
    ) -> None:
        access.check(bind)
        self._access, self._on_denied = access, on_denied
        self._connections: dict[int, Connection] = {}
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            context.linger = 0
            self._zap = stack.enter_context(context.socket(zmq.REP))
            self._zap.bind(ZAP_ENDPOINT)
            self._monitor = stack.enter_context(context.socket(zmq.PAIR))
            self._router = router = stack.enter_context(context.socket(zmq.ROUTER))
            router.linger, router.rcvhwm, router.sndhwm = _FLUSH_MS, 1, _UNREAD_RESPONSES
            router.maxmsgsize = frame_limit + (CURVE_FRAME_BYTES if access.key else 0)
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

    def receive(self) -> tuple[Peer, list[zmq.Frame]] | None:
        """Wait a moment for anything to happen. If it is a message, give its first two frames."""
        ready = dict(self._poller.poll(_TICK_MS))
        if self._woken.fileno() in ready:
            self._woken.recv(4096)
        if self._zap in ready:
            admitted, reply = self._access.judge(self._zap.recv_multipart())
            self._zap.send_multipart(reply)
            if not admitted:
                self._on_denied()
        if self._router not in ready:
            self._track_connections()
            return None
        identity, frames = self._router.recv(), [self._router.recv(copy=False)]
        while self._router.rcvmore:
            frames[1:] = [self._router.recv(copy=False)]
        # After receiving, so that the end of an earlier connection with this number is behind us.
        self._track_connections()
        number = frames[0].get(zmq.SRCFD)
        client = str(frames[0].get(CLIENT_KEY)) if self._access.key else ""
        return Peer(
            identity, self._connections.get(number) or Connection(open=False), client
        ), frames

    def send(self, peer: Peer, response: bytes | bytearray) -> None:
        """Never blocks: a response is dropped if its Client has left or does not read."""
        self._router.send_multipart([peer.identity, response], copy=False)

    def _track_connections(self) -> None:
        while self._monitor.poll(0):
            event, number = next_event(self._monitor)
            if ended := self._connections.pop(number, None):
                ended.open = False
            if event == zmq.EVENT_ACCEPTED:
                self._connections[number] = Connection()
