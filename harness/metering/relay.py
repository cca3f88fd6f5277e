"""A relay on loopback that delays and paces the parties' real traffic as a link would.

Like the projection, it has no loss, no slow start and no packet headers.
"""

import socket
import threading
import time
from contextlib import suppress
from queue import SimpleQueue
from typing import Self

from data.errors import InputError
from reports.meters import Link

LONGEST_RTT_S, LEAST_BITS_PER_S = 2.0, 10_000
"""Beyond these, ZeroMQ's handshake would pass its limit of 10 s."""
_SLICE_S = 0.002
_LEAST_CHUNK_BYTES, _MOST_CHUNK_BYTES = 1500, 1 << 20
_READ_AHEAD_S = 0.05
"""How much is read before its turn, so that a late thread leaves no gap on the link."""


def check(link: Link | None) -> None:
    if link is None:
        raise InputError("--emulate needs --link.")
    if link.rtt_s > LONGEST_RTT_S or link.bits_per_s < LEAST_BITS_PER_S:
        raise InputError(
            f"--emulate takes round trips of up to {LONGEST_RTT_S:g} s, and rates from "
            f"{LEAST_BITS_PER_S // 1000}kbit. Leave it out, and the latency is still projected."
        )


class Relay:
    def __init__(self, link: Link, server: str) -> None:
        """`server` is an endpoint on loopback, and so is `endpoint`, which leads to it."""
        self._link, self._port = link, int(server.rpartition(":")[2])
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._busy_until = 0.0
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def is_busy(self) -> bool:
        """Whether any byte is on its way, so that parties who both wait have not hung."""
        return time.monotonic() < self._busy_until

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=[client], daemon=True).start()

    def _relay(self, client: socket.socket) -> None:
        # TCP's handshake: the Client may send after one round trip, and the Server after 1.5.
        opened, rtt_s = time.monotonic(), self._link.rtt_s
        address = "127.0.0.1", self._port
        with client, suppress(OSError), socket.create_connection(address) as server:
            for each in client, server:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            arguments = server, client, opened + 1.5 * rtt_s
            (back := threading.Thread(target=self._carry, args=arguments, daemon=True)).start()
            self._carry(client, server, opened + rtt_s)
            back.join()

    def _carry(self, source: socket.socket, target: socket.socket, free_at: float) -> None:
        """One direction. A chunk holds the link for its length, and lands half a trip later."""
        bytes_per_s, delay_s = self._link.bits_per_s / 8, self._link.rtt_s / 2
        size = int(min(max(bytes_per_s * _SLICE_S, _LEAST_CHUNK_BYTES), _MOST_CHUNK_BYTES))
        flying = SimpleQueue[tuple[float, bytes]]()
        (landing := threading.Thread(target=_deliver, args=[flying, target], daemon=True)).start()
        with suppress(OSError):
            while chunk := source.recv(size):
                free_at = max(free_at, time.monotonic()) + len(chunk) / bytes_per_s
                self._busy_until = max(self._busy_until, free_at + delay_s)
                flying.put((free_at + delay_s, chunk))
                _sleep_until(free_at - _READ_AHEAD_S)
        flying.put((time.monotonic() + delay_s, b""))
        landing.join()


def _deliver(flying: SimpleQueue[tuple[float, bytes]], target: socket.socket) -> None:
    with suppress(OSError):
        while True:
            due, chunk = flying.get()
            _sleep_until(due)
            if not chunk:
                return target.shutdown(socket.SHUT_WR)
            target.sendall(chunk)


def _sleep_until(moment: float) -> None:
    if (left := moment - time.monotonic()) > 0:
        time.sleep(left)
