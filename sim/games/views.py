"""What a corrupted party holds, and what a distinguisher makes of it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from data.ratings import Row
from parties.net import wire
from protocols.descriptor import Descriptor
from protocols.interface import ClientHalf, Protocol, Query
from protocols.workers import InlineWorkers


class Reading(NamedTuple):
    """One distinguisher's answer.

    Every game has two worlds. The first is the real view, the first message or the first model.
    """

    first_world: bool
    features: Sequence[float]
    """For the learned distinguisher. Their number is fixed."""


@dataclass(frozen=True, eq=False)
class Encryption:
    """An honest query, with the keys and the input behind it."""

    half: ClientHalf
    row: Row
    query: Query


class KeyPair:
    """Fresh keys that can encrypt more than once, which no real Client's can."""

    def __init__(self, protocol: Protocol, descriptor: Descriptor) -> None:
        self._protocol, self._descriptor = protocol, descriptor
        self._encrypted: dict[Row, Encryption] = {}

    @cached_property
    def _unused(self) -> ClientHalf:
        return self._protocol.client(self._descriptor, InlineWorkers())

    def encrypt(self, row: Row) -> Encryption:
        half = copy.copy(self._unused)
        return Encryption(half, row, half.encrypt(row))

    def encrypt_once(self, row: Row) -> Encryption:
        """The same ciphertexts whenever it is given the same row."""
        if row not in self._encrypted:
            self._encrypted[row] = self.encrypt(row)
        return self._encrypted[row]


@dataclass(frozen=True, eq=False)
class Request:
    """A query's frame. Beside its own input, this is all that the Server's view holds."""

    frame: bytes

    @classmethod
    def of(cls, descriptor: Descriptor, query: Query, catalogue: str = "") -> Self:
        choice = wire.Choice(descriptor.protocol, descriptor.scheme, catalogue)
        ask = wire.Ask(choice, wire.pack(descriptor).digest, query.keys, query.ciphertexts)
        return cls(bytes(wire.encode(ask)))

    @cached_property
    def query(self) -> Query:
        ask = wire.decode(self.frame, wire.Ask, len(self.frame))
        return Query(ask.keys, ask.ciphertexts)


@dataclass(frozen=True, eq=False)
class ClientView:
    descriptor: Descriptor
    sent: Encryption
    """Her input, her keys and her query."""
    response: bytes

    @cached_property
    def ciphertexts(self) -> Sequence[bytes]:
        return wire.decode(self.response, wire.Answer, len(self.response)).ciphertexts
