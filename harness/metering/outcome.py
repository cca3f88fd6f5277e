"""What one metered query gives back."""

from collections.abc import Mapping
from dataclasses import dataclass

from data.ratings import Row
from parties.process.phases import Cost
from parties.traffic import Traffic
from protocols.descriptor import Descriptor
from protocols.interface import Model, Protocol
from reports.link import Latency, Link, project

__all__ = ["Cost", "Outcome", "PartyUsage"]


@dataclass(frozen=True)
class PartyUsage:
    pid: int
    workers: int
    """How many calls it ran at once. A Client with 1 has no worker process."""
    phases: Mapping[str, Cost]
    """Its work on the query: keygen, encrypt and decrypt, or evaluate and sanitise."""
    preparation: Mapping[str, Cost]
    """Not part of the query: start (of any workers), and the Server's load and prepare."""
    peak_rss_bytes: int
    """The sum of its processes' peaks over its whole life."""
    timeline: tuple[tuple[float, int], ...]
    """Samples of (seconds since the run began, resident bytes of its processes)."""

    @property
    def wall_s(self) -> float:
        return sum(cost.wall_s for cost in self.phases.values())

    @property
    def cpu_s(self) -> float:
        return sum(cost.cpu_s for cost in self.phases.values())


@dataclass(frozen=True)
class Outcome:
    descriptor: Descriptor
    output: list[int]
    """The decrypted integers: the ideal function's, plus `noise`."""
    noise: list[int] | None
    """What the Server added to each item, or None if it declared no output noise."""
    traffic: Traffic
    rounds: int
    """Request and reply pairs after set-up."""
    operations: Mapping[str, int]
    """The Server's homomorphic operations, by kind."""
    client: PartyUsage
    server: PartyUsage

    def mismatches(self, protocol: Protocol, model: Model, row: Row) -> int:
        """On how many items the output is not the ideal function of these inputs, plus `noise`."""
        declared = self.descriptor.declared
        ideal = protocol.ideal(model, declared, row)
        if self.noise is not None:
            ideal = [value + noise for value, noise in zip(ideal, self.noise, strict=True)]
        pairs = enumerate(zip(self.output, ideal, strict=True))
        return len({i % declared.items for i, (got, wanted) in pairs if got != wanted})

    def latency(self, link: Link) -> Latency:
        return project(
            link,
            total_bytes=self.traffic.total,
            rounds=self.rounds,
            client_wall_s=self.client.wall_s,
            server_wall_s=self.server.wall_s,
        )
