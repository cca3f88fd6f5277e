"""What the experiments need to know of a scheme. It holds nothing that is not public."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Generic, TypeVar

from data.ratings import Floats, Row
from protocols.descriptor import Descriptor
from protocols.interface import ClientHalf, Protocol
from protocols.workers import InlineWorkers, Workers
from reports.security.record import Flooding
from sim.controls.variants import BrokenClient, BrokenServer
from sim.games.messages import QueryDistinguisher
from sim.games.views import Reading

Opened = TypeVar("Opened")
"""Ciphertexts, with all that the secret key shows of them."""


class Scheme(ABC, Generic[Opened]):
    query_distinguishers: Mapping[str, QueryDistinguisher]
    reply_distinguishers: Mapping[str, Callable[[Opened, Opened], Reading]]
    """Each is given a reply, and a candidate model's evaluation of the same query."""
    broken_clients: Sequence[BrokenClient]
    broken_servers: Sequence[BrokenServer]
    drawn: Sequence[str] = ()
    """The variants, real or broken, whose noise is counted for a histogram."""

    def __init__(self, protocol: Protocol, descriptor: Descriptor) -> None:
        self.protocol, self.descriptor = protocol, descriptor

    @abstractmethod
    def simulate(
        self, descriptor: Descriptor, public_key: bytes, values: Sequence[int]
    ) -> list[bytes]:
        """The simulator of circuit privacy: a reply made from the circuit's result alone."""

    @abstractmethod
    def open_reply(
        self, half: ClientHalf, descriptor: Descriptor, ciphertexts: Sequence[bytes]
    ) -> Opened: ...

    @abstractmethod
    def open_evaluation(self, half: ClientHalf, raw: Sequence[bytes]) -> Opened: ...

    def circuit_result(self, row: Row, output: Sequence[int]) -> Sequence[int]:
        """The output, less whatever the Client adds to it herself."""
        return output

    def adversary_workers(self) -> Workers:
        """Those on which a distinguisher evaluates a candidate model."""
        return InlineWorkers()

    def noise(self, opened: Opened) -> Floats:
        """Needed only if something is `drawn`."""
        raise NotImplementedError

    def flooding_bound(self, half: ClientHalf, raw: Sequence[bytes]) -> Flooding | None:
        """With the noise of this one evaluation. None if the scheme has no noise."""
        return None
