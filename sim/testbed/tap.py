"""A relay on loopback that keeps every byte of every TCP connection between the parties.

It relies on neither party's account of what it sent.
"""

import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field

_CHUNK_BYTES = 1 << 20


@dataclass
class Stream:
    chunks: list[bytes] = field(default_factory=list)
    last_at: float = 0.0
    """When its last byte passed, by `time.monotonic`."""


@dataclass
class Connection:
    from_client: Stream = field(default_factory=Stream)
    from_server: Stream = field(default_factory=Stream)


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
        """Those since the last call. A byte is kept before it is passed on."""
        taken, self._connections = self._connections, []
        return taken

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


def _pump(source: socket.socket, target: socket.socket, stream: Stream) -> None:
    with suppress(OSError):
        while chunk := source.recv(_CHUNK_BYTES):
            stream.chunks.append(chunk)
            stream.last_at = time.monotonic()
            target.sendall(chunk)
    with suppress(OSError):
        target.shutdown(socket.SHUT_WR)
