"""The real Client, in its own process. It lasts from query to query, so kept keys would show."""

import copy
import itertools
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import msgspec

from data.ratings import Floats, Row
from parties.client import Client
from parties.errors import Refused
from parties.net import wire
from protocols.descriptor import Descriptor
from protocols.interface import ClientHalf, Protocol, Query, Reply, Session
from protocols.workers import Workers
from sim.schemes.base import Revealed
from sim.testbed import tape, watch
from sim.testbed.faults import failure
from sim.testbed.setup import Setup
from sim.testbed.transcript import unpacked
from sim.testbed.workers import WORKERS, CopyingWorkers, Wrapper

_MOST_HALVES = 4


@dataclass(frozen=True)
class Order:
    row: Row
    workers: int = 1
    same_keys: bool = False
    """Use a copy of the last key pair as it was made, which never saw her ratings. No real Client
    does, but IND-CPA encrypts both its messages under one key, and it saves making another."""
    coins: bytes = b""
    """Queries with the same name here draw the same randomness through Python."""


@dataclass(frozen=True)
class Attempt:
    number: int
    output: list[int] | None
    error: str
    refused: bool
    revealed: Revealed
    coins: watch.Coins
    began: float
    cpu_s: float


class ClientSide:
    def __init__(self, setup: Setup, endpoint: str) -> None:
        self._watcher = setup.watcher()
        self._keeps_halves = not setup.traits.known_format
        audited = setup.protocol.within(Session(audited=True))
        self._protocol = _WatchedClientProtocol(audited, bool(setup.deployed))
        build = _FirstReleaseClient if setup.deployed else Client
        self._client = build(cast(Protocol, self._protocol), endpoint, timeout=None)
        self._numbers = itertools.count()
        self._halves: dict[int, ClientHalf] = {}
        """Those whose hook may be asked to open the replies to a query that is sent again."""

    def forget(self, _: None) -> None:
        self._halves.clear()

    def describe(self, _: None) -> str:
        """Fetch the descriptor. Returns what went wrong, if anything."""
        try:
            self._protocol.limits(self._client.descriptor)
        except Exception as error:
            return failure(error)
        finally:
            # Her first query may go to another model's Server.
            self._client.close()
        return ""

    def query(self, order: Order) -> Attempt:
        self._protocol.order = order
        watch.collect()
        output, text, refused = None, "", False
        began, cpu = watch.wall_clock(), watch.cpu_clock()
        try:
            with watch.repeating(order.coins) if order.coins else nullcontext():
                output = self._client.query(order.row).output
        except Exception as error:
            text, refused = failure(error), isinstance(error, Refused)
        cpu, half = watch.cpu_clock() - cpu, self._protocol.half
        coins, number = watch.collect(), next(self._numbers)
        secrets, view = list[bytes](), None
        try:
            secrets += half.reveal() if half else ()
            view = half.view() if half and not text else None
        except Exception as error:
            # The Client's own failure comes first, since it may be why she has no secrets yet.
            if refused or not text:
                text, refused = failure(error), False
        if half and self._keeps_halves:
            self._halves[number] = half
            # The first query of a case is the one that is sent again.
            for old in list(self._halves)[1:-_MOST_HALVES]:
                del self._halves[old]
        revealed = Revealed("client", secrets, self._watcher.collect(), view)
        return Attempt(number, output, text, refused, revealed, coins, began, cpu)

    def randomness(self, task: tuple[int, str, Sequence[bytes]]) -> Floats | None:
        half = self._halves.get(task[0])
        values = half.randomness(*task[1:]) if half else None
        # What a hook decrypts is no part of the next query.
        self._watcher.collect()
        return values

    def coins_used(self, row: Row) -> tuple[int, float] | None:
        return tape.coins_used(lambda: copy.copy(self._protocol.unused).encrypt(row))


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


class _WatchedClientProtocol(Wrapper[Protocol]):
    order: Order
    half: ClientHalf | None = None
    """The latest, which a Client who keeps her keys would use again."""

    def __init__(self, protocol: Protocol, deployed: bool) -> None:
        super().__init__(protocol)
        self._deployed = deployed
        self.unused: Any = None

    def client_workers(self, descriptor: Descriptor, cores: int) -> int:
        return WORKERS if self._deployed else 1

    def client(self, descriptor: Descriptor, workers: Workers) -> _WatchedClient:
        workers = workers if self._deployed else CopyingWorkers(self.order.workers)
        with watch.phase("key generation"):
            if self.order.same_keys and self.unused:
                self.half = copy.copy(self.unused)
            else:
                self.half = self.wrapped.client(descriptor, workers)
                self.unused = copy.copy(self.half)
        return _WatchedClient(self.half)


class _WatchedClient(Wrapper[ClientHalf]):
    def encrypt(self, row: Row) -> Query:
        with watch.phase("encryption"):
            return self.wrapped.encrypt(row)

    def follow_up(self, reply: Reply) -> Query:
        with watch.phase("encryption"):
            return self.wrapped.follow_up(reply)

    def decrypt(self, reply: Reply) -> list[int]:
        with watch.phase("decryption"):
            return self.wrapped.decrypt(reply)
