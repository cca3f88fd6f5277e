"""The Client's end of ZeroMQ: one request and its response, on a connection of their own.

A socket's size limit is fixed when it connects, and the reply's limit is known only from the
descriptor. Nothing else is sent, heartbeats included, so every byte can be accounted for.
"""

import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from data.errors import InputError
from parties.errors import PartyError
from protocols.errors import InvalidMessage

# ZMTP 3.1's greeting, then a READY command that names a DEALER or a ROUTER with no identity.
_HANDSHAKE_BYTES = 64 + 43
_LAST_MESSAGE_MS = 100
_LONGEST_POLL_S = 3600.0


def tcp_bytes(frame_bytes: int) -> int:
    """All that one side writes to a connection that carries one frame each way."""
    return _HANDSHAKE_BYTES + (2 if frame_bytes <= 255 else 9) + frame_bytes


def round_trip(
    endpoint: str, request: bytearray, response_limit: int, timeout: float | None
) -> memoryview:
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.maxmsgsize = response_limit
        # A new connection would never get the response, so losing this one is final.
        socket.reconnect_ivl = -1
        with socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED) as monitor:
            try:
                _send(socket, endpoint, request)
                _await_response(socket, monitor, endpoint, timeout)
            finally:
                socket.disable_monitor()
        frame = socket.recv(copy=False)
        if frame.more:
            raise InvalidMessage("The response has more than one frame.")
        return frame.buffer


def _send(socket: zmq.Socket[bytes], endpoint: str, request: bytearray) -> None:
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(
            f"Cannot use the address {endpoint!r}: {error.strerror}. Write it as tcp://HOST:PORT."
        ) from None
    try:
        socket.send(request, zmq.DONTWAIT, copy=False)
    except zmq.Again:
        raise _unreachable(endpoint) from None


def _await_response(
    socket: zmq.Socket[bytes], monitor: zmq.Socket[bytes], endpoint: str, timeout: float | None
) -> None:
    poller = zmq.Poller()
    poller.register(socket, zmq.POLLIN)
    poller.register(monitor, zmq.POLLIN)
    deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
    while (left := deadline - time.monotonic()) > 0:
        if not poller.poll(int(min(left, _LONGEST_POLL_S) * 1000) + 1):
            continue
        # A Server may respond and hang up at once, and the two can be seen in either order.
        if socket.poll(_LAST_MESSAGE_MS):
            return
        if recv_monitor_message(monitor)["event"] == zmq.EVENT_CLOSED:
            raise _unreachable(endpoint)
        raise PartyError(
            f"The connection to the Server at {endpoint} closed before its response: "
            "the Server ended, or a message was over the size limit."
        )
    raise PartyError(f"The Server at {endpoint} did not respond within {timeout:g} s.")


def _unreachable(endpoint: str) -> PartyError:
    return PartyError(f"No Server is listening at {endpoint}.")
