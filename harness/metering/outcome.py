"""What one metered query gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from data.ratings import Row
from harness.metering.link import project
from protocols.descriptor import Descriptor
from protocols.interface import Model, Protocol
from reports.meters import Latency, Link, PartyUsage, Traffic


@dataclass(frozen=True)
class MeteredQuery:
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
    backend: str | None = None
    """The arithmetic that the Server ran on."""

    def mismatches(self, protocol: Protocol, model: Model, row: Row) -> int:
        """On how many items the output is not the ideal function of these inputs, plus `noise`,
        to the protocol's tolerance."""
        declared = self.descriptor.declared
        ideal = protocol.ideal(model, declared, row)
        if self.noise is not None:
            ideal = [value + noise for value, noise in zip(ideal, self.noise, strict=True)]
        slack = Fraction(protocol.tolerance or 0) * protocol.denominator(declared)
        pairs = enumerate(zip(self.output, ideal, strict=True))
        return len({i % declared.items for i, (got, wanted) in pairs if abs(got - wanted) > slack})

    def latency(self, link: Link) -> Latency:
        return project(
            link,
            total_bytes=self.traffic.total,
            rounds=self.rounds,
            client_wall_s=self.client.wall_s,
            server_wall_s=self.server.wall_s,
        )
