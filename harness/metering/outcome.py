"""What one metered query gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import msgspec

from data.ratings import Row
from harness.metering.link import project
from protocols.descriptor import Descriptor
from protocols.interface import Model, Protocol
from protocols.plugins.outputs import misplaced
from reports.meters import (
    ONLINE,
    Account,
    Cost,
    Flow,
    Latency,
    Link,
    PartyUsage,
    Share,
    Stage,
    Traffic,
)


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
    stages: tuple[Stage, ...] = ()
    exchanges: int = 2
    """The rounds, and the requests of set-up."""
    connections: int = 1
    elapsed_s: float = 0.0
    """From the Client's first byte to her output, less her start-up."""
    emulated: Link | None = None
    later: tuple[MeteredQuery, ...] = ()
    """The same Client's further queries. Peaks of RAM cover them all."""

    def mismatches(self, protocol: Protocol, model: Model, row: Row) -> int:
        """On how many items the output is not the ideal function of these inputs, plus `noise`,
        to the protocol's tolerance. For a top-k output, how many items are out of order."""
        if protocol.top_k:
            scores = protocol.reference(model, row)
            return len(misplaced(self.output, scores, protocol.tolerance or 0))
        declared = self.descriptor.declared
        ideal = protocol.ideal(model, declared, row)
        if self.noise is not None:
            ideal = [value + noise for value, noise in zip(ideal, self.noise, strict=True)]
        slack = Fraction(protocol.tolerance or 0) * protocol.denominator(declared)
        pairs = enumerate(zip(self.output, ideal, strict=True))
        return len({i % declared.items for i, (got, wanted) in pairs if abs(got - wanted) > slack})

    def latency(self, link: Link) -> Latency:
        projected = project(
            link,
            total_bytes=self.traffic.total,
            rounds=self.rounds,
            client_wall_s=self.client.wall_s,
            server_wall_s=self.server.wall_s,
            set_up=self.exchanges - self.rounds,
            connections=self.connections,
        )
        measured_s = self.elapsed_s if link == self.emulated else None
        return msgspec.structs.replace(projected, measured_s=measured_s)


def with_keys_apart(traffic: Traffic, client: Account, server: Account) -> Traffic:
    """A plug-in's messages all travel as ciphertexts, but it may have marked some as keys."""

    def flow(sent: Flow, account: Account) -> Flow:
        marked = sum(share.key_bytes for share in account.stages.values())
        return replace(sent, keys=sent.keys + marked, ciphertexts=sent.ciphertexts - marked)

    return Traffic.of(flow(traffic.to_server, client), flow(traffic.to_client, server))


def split_by_stage(
    accounts: tuple[Account, Account], usage: tuple[PartyUsage, PartyUsage], rounds: int
) -> tuple[Stage, ...]:
    """Each pair is the Client's and the Server's. What no named stage took is online."""
    named = [name for name in accounts[0].stages | accounts[1].stages if name != ONLINE]
    if not named:
        return ()

    def shares(account: Account, party: PartyUsage) -> dict[str, Share]:
        found = {name: account.stages.get(name, Share()) for name in (*named, ONLINE)}
        taken = sum((found[name] for name in named), Share())
        rest = Cost(party.wall_s, party.cpu_s) - taken.cost
        return found | {ONLINE: replace(found[ONLINE], cost=rest, rounds=rounds - taken.rounds)}

    client, server = map(shares, accounts, usage, strict=True)
    return tuple(
        Stage(
            name=name,
            client=hers.cost,
            server=server[name].cost,
            client_to_server=hers.sent_bytes,
            server_to_client=server[name].sent_bytes,
            rounds=hers.rounds,
        )
        for name, hers in client.items()
    )
