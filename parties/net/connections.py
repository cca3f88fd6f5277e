"""The bounds that ZeroMQ lacks: on the number of connections, their idle time and their bytes.

ZeroMQ cannot close one connection, but it names each one's descriptor. Shutting that down looks to
it like the peer hanging up.
"""

import os
import resource
import socket
import struct
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Literal

Trouble = Literal["denied", "idle", "crowded", "oversized"]
"""Why a connection was turned away or closed."""

MOST_CONNECTIONS = 512
IDLE_S = 60.0 if sys.platform == "linux" else 600.0
"""Only Linux counts a connection's bytes. Elsewhere a slow upload looks idle."""
_SPARE_FILES = 64
_SLACK_BYTES = 1 << 16
_TCP_BYTES = struct.Struct("=120xQQ")
"""`tcpi_bytes_acked` and `tcpi_bytes_received` in Linux's `tcp_info`."""


@dataclass(eq=False)
class Connection:
    open: bool = True
    owed: int = 0
    """Requests that the Server has yet to answer. It is not idle while there are any."""
    delivered: int = 0
    """Bytes of the whole messages that it has brought."""
    address: Any = None
    moved: int = 0
    active: float = field(default_factory=time.monotonic)


class Connections:
    def __init__(self, port: int, report: Callable[[Trouble], None]) -> None:
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        room = MOST_CONNECTIONS if files < 0 else (files - _SPARE_FILES) // 2
        self.most = max(4, min(MOST_CONNECTIONS, room))
        self._port, self._report = port, report
        self._by_number: dict[int, Connection] = {}
        # Copies go to a descriptor that is kept for them, so that this works with none left.
        self._spare, self._nothing = (os.open(os.devnull, os.O_RDONLY) for _ in range(2))

    def __len__(self) -> int:
        return len(self._by_number)

    def close(self) -> None:
        os.close(self._spare)
        os.close(self._nothing)

    def get(self, number: int) -> Connection:
        return self._by_number.get(number) or Connection(open=False)

    def ended(self, number: int) -> None:
        if connection := self._by_number.pop(number, None):
            connection.open = False

    def accepted(self, number: int) -> None:
        self.ended(number)
        self._by_number[number] = connection = Connection()
        with suppress(OSError), self._copy(number) as copy:
            if copy.getsockname()[1:2] == (self._port,):
                connection.address = copy.getpeername()

    def police(self, frame_limit: int) -> None:
        """Close those that are idle or send too much, and then the idlest of any too many."""
        now = time.monotonic()
        for number, connection in list(self._by_number.items()):
            sent, received = self._bytes(number)
            if connection.owed or sent + received != connection.moved:
                connection.active, connection.moved = now, sent + received
            # A second message may be on its way while the first is handed over.
            if received - connection.delivered > 2 * frame_limit + _SLACK_BYTES:
                self._shut(number, "oversized")
            elif now - connection.active > IDLE_S:
                self._shut(number, "idle")
        if len(self) > self.most:
            # Room for a few more, so that a flood does not cost a pass for each connection.
            keep = self.most - self.most // 8
            unserved = [pair for pair in self._by_number.items() if not pair[1].owed]
            for number, _ in sorted(unserved, key=lambda pair: pair[1].active)[: len(self) - keep]:
                self._shut(number, "crowded")

    def _bytes(self, number: int) -> tuple[int, int]:
        with suppress(OSError, struct.error, AttributeError), self._checked(number) as copy:
            info = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_BYTES.size)
            sent, received = _TCP_BYTES.unpack(info)
            return sent, received
        return 0, 0

    def _shut(self, number: int, trouble: Trouble) -> None:
        with suppress(OSError), self._checked(number) as copy:
            copy.shutdown(socket.SHUT_RDWR)
        self.ended(number)
        self._report(trouble)

    @contextmanager
    def _checked(self, number: int) -> Iterator[socket.socket]:
        """ZeroMQ's thread may have closed the descriptor, and its number may be in other use."""
        with self._copy(number) as copy:
            ours = copy.getsockname()[1:2] == (self._port,)
            if not ours or copy.getpeername() != self._by_number[number].address:
                raise OSError("The descriptor is no longer that connection's.")
            yield copy

    @contextmanager
    def _copy(self, number: int) -> Iterator[socket.socket]:
        os.dup2(number, self._spare, inheritable=False)
        try:
            copy = socket.socket(fileno=self._spare)
            try:
                yield copy
            finally:
                copy.detach()
        finally:
            os.dup2(self._nothing, self._spare, inheritable=False)
