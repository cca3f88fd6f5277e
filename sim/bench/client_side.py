"""The real Client, in its own process. It lasts from query to query, so kept keys would show."""

import copy
import itertools
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import msgspec

from data.ratings import Floats, Row
from parties.client import Client
from parties.errors import Refused
from parties.net import wire
from protocols.descriptor import Descriptor
from protocols.errors import PluginError
from protocols.interface import ClientHalf, Protocol, Query, Reply
from protocols.workers import Workers
from sim.bench import tape, watch
from sim.bench.transcript import unpacked
from sim.bench.workers import WORKERS, CopyingWorkers


@dataclass(frozen=True)
class Order:
    row: Row
    workers: int = 1
    same_keys: bool = False
    """Use a copy of the last key pair as it was made, which never saw her ratings. No real Client
    does, but IND-CPA encrypts both its messages under one key, and it saves making another."""


@dataclass(frozen=True)
class Attempt:
    number: int
    output: list[int] | None
    error: str
    refused: bool
    secrets: list[bytes]
    coins: watch.Coins
    began: float
    cpu_s: float


class ClientSide:
    def __init__(self, protocol: Protocol, endpoint: str, hooked: bool, deployed: bool) -> None:
        self._hooked = hooked
        self._protocol = _WatchedProtocol(protocol, deployed)
        build = _FirstReleaseClient if deployed else Client
        self._client = build(cast(Protocol, self._protocol), endpoint, timeout=None)
        self._numbers = itertools.count()
        self._halves: dict[int, ClientHalf] = {}
        """A plug-in's, whose hook opens the replies to a query that is asked again."""

    def forget(self, _: None) -> None:
        self._halves.clear()

    def describe(self, _: None) -> str:
        """Fetch the descriptor. Returns what went wrong, if anything."""
        try:
            self._protocol.limits(self._client.descriptor)
        except Exception as error:
            return failure(error)
        return ""

    def query(self, order: Order) -> Attempt:
        self._protocol.order = order
        watch.collect()
        output, text, refused = None, "", False
        began, cpu = watch.wall_clock(), watch.cpu_clock()
        try:
            output = self._client.query(order.row).output
        except Exception as error:
            text, refused = failure(error), isinstance(error, Refused)
        cpu, half = watch.cpu_clock() - cpu, self._protocol.half
        coins, number = watch.collect(), next(self._numbers)
        secrets: list[bytes] = []
        try:
            secrets += half.reveal() if half else ()
        except Exception as error:
            # The Client's own failure comes first, since it may be why she has no secrets yet.
            if refused or not text:
                text, refused = failure(error), False
        if half and self._hooked:
            self._halves[number] = half
        return Attempt(number, output, text, refused, secrets, coins, began, cpu)

    def randomness(self, task: tuple[int, str, Sequence[bytes]]) -> Floats | None:
        return self._halves[task[0]].randomness(*task[1:])

    def coins_used(self, row: Row) -> tuple[int, float] | None:
        return tape.coins_used(lambda: copy.copy(self._protocol.unused).encrypt(row))


def failure(error: BaseException) -> str:
    if isinstance(error, PluginError):
        return str(error)[:400].rstrip(".")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    site = "/".join(frame.filename.split("/")[-2:])
    return f"{type(error).__name__} at {site}:{frame.lineno}: {str(error)[:300].rstrip('.')}"


class _FirstDescription(wire.Description, frozen=True):
    @property
    def digest(self) -> bytes:
        return self.first_digest


class _FirstReleaseClient(Client):
    """She passes over the newer parameters, as the first release does."""

    @cached_property
    def _description(self) -> wire.Description:
        return _FirstDescription(super()._description.packed)

    @cached_property
    def descriptor(self) -> Descriptor:
        return msgspec.json.decode(unpacked(self._description.packed), type=Descriptor)


class _WatchedProtocol:
    order: Order
    half: ClientHalf | None = None
    """The latest, which a Client who keeps her keys would use again."""

    def __init__(self, protocol: Protocol, deployed: bool) -> None:
        self._protocol, self._deployed = protocol, deployed
        self.unused: Any = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._protocol, name)

    def client_workers(self, descriptor: Descriptor, cores: int) -> int:
        return WORKERS if self._deployed else 1

    def client(self, descriptor: Descriptor, workers: Workers) -> "_WatchedHalf":
        workers = workers if self._deployed else CopyingWorkers(self.order.workers)
        with watch.phase("key generation"):
            if self.order.same_keys and self.unused:
                self.half = copy.copy(self.unused)
            else:
                self.half = self._protocol.client(descriptor, workers)
                self.unused = copy.copy(self.half)
        return _WatchedHalf(self.half)


class _WatchedHalf:
    def __init__(self, half: ClientHalf) -> None:
        self._half = half

    def __getattr__(self, name: str) -> Any:
        return getattr(self._half, name)

    def encrypt(self, row: Row) -> Query:
        with watch.phase("encryption"):
            return self._half.encrypt(row)

    def follow_up(self, reply: Reply) -> Query:
        with watch.phase("encryption"):
            return self._half.follow_up(reply)

    def decrypt(self, reply: Reply) -> list[int]:
        with watch.phase("decryption"):
            return self._half.decrypt(reply)
