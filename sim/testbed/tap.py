"""A relay on loopback that keeps every byte of every TCP connection between the parties.

It relies on neither party's account of what it sent.
"""

import socket
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

_CHUNK_BYTES = 1 << 20


class Chunk(NamedTuple):
    content: bytes
    at: float
    """When it passed, by `time.monotonic`."""


@dataclass(eq=False)
class Connection:
    from_client: deque[Chunk] = field(default_factory=deque)
    from_server: deque[Chunk] = field(default_factory=deque)
    open: bool = True
    new: bool = True
    """False once its first bytes have been taken."""

    def take(self) -> Connection:
        """The bytes that have passed since the last call."""
        client, server = (
            deque(each.popleft() for _ in range(len(each)))
            for each in (self.from_client, self.from_server)
        )
        taken, self.new = Connection(client, server, self.open, self.new), False
        return taken


class Tap:
    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._port = 0
        self._connections: list[Connection] = []
        threading.Thread(target=self._accept, daemon=True).start()

    def lead_to(self, endpoint: str) -> None:
        """Relay later connections to this Server on loopback."""
        self._port = int(endpoint.rpartition(":")[2])

    def take(self) -> list[Connection]:
        """The connections made since the last call, and what older ones have carried since then.

        A byte is kept before it is passed on.
        """
        taken = []
        for connection in list(self._connections):
            if not connection.open:
                self._connections.remove(connection)
            taken.append(connection.take())
        return [each for each in taken if each.new or each.from_client or each.from_server]

    def close(self) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self._connections.append(connection := Connection())
                arguments = client, self._port, connection
                threading.Thread(target=_relay, args=arguments, daemon=True).start()


def _relay(client: socket.socket, port: int, connection: Connection) -> None:
    with client, suppress(OSError), socket.create_connection(("127.0.0.1", port)) as server:
        for each in client, server:
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        arguments = server, client, connection.from_server
        back = threading.Thread(target=_pump, args=arguments, daemon=True)
        back.start()
        _pump(client, server, connection.from_client)
        back.join()
    connection.open = False


def _pump(source: socket.socket, target: socket.socket, stream: deque[Chunk]) -> None:
    with suppress(OSError):
        while chunk := source.recv(_CHUNK_BYTES):
            stream.append(Chunk(chunk, time.monotonic()))
            target.sendall(chunk)
    with suppress(OSError):
        target.shutdown(socket.SHUT_WR)
