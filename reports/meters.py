"""What the meters read. The parties fill these in, and records hold them as they are."""

from dataclasses import dataclass, field
from typing import Literal, Self

from msgspec import Struct

from reports import units


@dataclass(frozen=True)
class Flow:
    """Every byte that went one way."""

    setup: int
    """The request for the descriptor, or the descriptor."""
    keys: int
    ciphertexts: int
    """With any keys that a plug-in does not mark as such."""
    framing: int
    """ZMTP's greeting and frame headers, and the envelope of the query or the reply."""

    @property
    def total(self) -> int:
        return self.setup + self.keys + self.ciphertexts + self.framing


class Traffic(Struct, frozen=True, kw_only=True):
    """The bytes of a query, as TCP carries them. The first three add up to `total`."""

    setup: int
    client_to_server: int
    server_to_client: int
    total: int
    sent_by_client: Flow
    sent_by_server: Flow

    @classmethod
    def of(cls, to_server: Flow, to_client: Flow) -> Self:
        return cls(
            setup=to_server.setup + to_client.setup,
            client_to_server=to_server.total - to_server.setup,
            server_to_client=to_client.total - to_client.setup,
            total=to_server.total + to_client.total,
            sent_by_client=to_server,
            sent_by_server=to_client,
        )

    @property
    def to_server(self) -> Flow:
        return self.sent_by_client

    @property
    def to_client(self) -> Flow:
        return self.sent_by_server


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    """User and system time of the party and of every process below it."""

    def __add__(self, other: Cost) -> Cost:
        return Cost(self.wall_s + other.wall_s, self.cpu_s + other.cpu_s)

    def __sub__(self, other: Cost) -> Cost:
        """Never below zero, since two clocks may differ by a tick."""
        return Cost(max(0.0, self.wall_s - other.wall_s), max(0.0, self.cpu_s - other.cpu_s))


NO_COST = Cost(0.0, 0.0)
PREPARATION = ("load", "start", "prepare")
"""The phases that do not depend on the query, and are no part of its cost."""
ONLINE = "online"
"""The stage of whatever a plug-in does outside the stages that it names."""


@dataclass(frozen=True)
class Share:
    """One party's part in one stage."""

    cost: Cost = NO_COST
    sent_bytes: int = 0
    key_bytes: int = 0
    """Those of `sent_bytes` that are marked as keys."""
    rounds: int = 0

    def __add__(self, other: Share) -> Share:
        return Share(
            self.cost + other.cost,
            self.sent_bytes + other.sent_bytes,
            self.key_bytes + other.key_bytes,
            self.rounds + other.rounds,
        )


@dataclass(frozen=True)
class Account:
    """One party's work, divided once by phase and once by stage."""

    phases: dict[str, Cost] = field(default_factory=dict)
    stages: dict[str, Share] = field(default_factory=dict)

    def charge(self, phase: str, cost: Cost) -> None:
        self.phases[phase] = self.phases.get(phase, NO_COST) + cost

    def note(self, stage: str, share: Share) -> None:
        self.stages[stage] = self.stages.get(stage, Share()) + share

    def add(self, other: Account) -> None:
        for phase, cost in other.phases.items():
            self.charge(phase, cost)
        for stage, share in other.stages.items():
            self.note(stage, share)


class Stage(Struct, frozen=True, kw_only=True):
    """The costs of one stage that a plug-in names. Its bytes leave out framing."""

    name: str
    client: Cost
    server: Cost
    client_to_server: int | float
    server_to_client: int | float
    rounds: int | float
    """Those whose answer the Client awaited in this stage. Only a mean has a fraction."""


class PartyUsage(Struct, frozen=True, kw_only=True):
    pid: int
    workers: int
    """How many calls it ran at once. A Client with 1 has no worker process."""
    wall_s: float
    cpu_s: float
    """This and `wall_s` sum `phases`, workers included."""
    peak_rss_bytes: int
    """The sum of its processes' peaks, over its whole life."""
    phases: dict[str, Cost]
    """Its work on the query: keygen, encrypt and decrypt, or evaluate and sanitise."""
    preparation: dict[str, Cost]
    """Work that does not depend on the query."""
    timeline: tuple[tuple[float, int], ...]
    """Samples of (seconds since the run began, resident bytes)."""


class Link(Struct, frozen=True, kw_only=True):
    name: str
    """A preset's name, or `custom`."""
    bits_per_s: float
    """The same in both directions."""
    rtt_s: float

    def __str__(self) -> str:
        prefixes = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1.0}
        prefix = next(prefix for prefix, size in prefixes.items() if self.bits_per_s >= size)
        rate = self.bits_per_s / prefixes[prefix]
        return f"{self.name} ({rate:g} {prefix}bit/s, {self.rtt_s * 1000:g} ms round trip)"


class Latency(Struct, frozen=True, kw_only=True):
    """From a new Client's first byte to her decrypted answer. All but `measured_s` is projected."""

    basis: Literal["projected"] = "projected"
    link: Link
    compute_s: float
    transfer_s: float
    round_trips: int
    round_trips_s: float
    total_s: float
    measured_s: float | None = None
    """Through a relay on loopback that delays and paces the real traffic as the link would."""

    def __str__(self) -> str:
        return f"{units.duration(self.total_s)} ({self.basis})"
