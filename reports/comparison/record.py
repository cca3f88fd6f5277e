"""The record of `report`: what several other records say of each protocol."""

from typing import Literal, NamedTuple

from msgspec import Struct

from reports.accuracy.record import AccuracyRecord
from reports.costs.record import Amortised, CostRecord, Fit, Interval
from reports.meters import Latency, Stage
from reports.records import Machine, Record
from reports.run.record import RunRecord
from reports.security.record import PrivacyVerdict, Secret, SecurityRecord
from reports.sweep.record import SweepRecord

Comparable = RunRecord | CostRecord | SecurityRecord | AccuracyRecord | SweepRecord
WorkloadData = Literal["real ratings", "synthetic ratings", "synthetic weights", "a model file"]


class Source(NamedTuple):
    """A record, and the name of its file or of its job in a sweep."""

    name: str
    record: Comparable


class Identity(Struct, frozen=True, kw_only=True):
    """What a security record and a cost record must agree on to be about the same protocol."""

    protocol: str
    scheme: str
    model: str | None
    """None for the protocol's default."""
    iterations: int | None

    def __str__(self) -> str:
        steps = f" x{self.iterations}" if self.iterations else ""
        return f"{self.protocol}{steps} ({', '.join(filter(None, (self.scheme, self.model)))})"


class Workload(Struct, frozen=True, kw_only=True):
    """Costs can be compared only between rows that share this."""

    dataset: str
    items: int
    data: WorkloadData


class Query(Struct, frozen=True, kw_only=True):
    """The measured costs of a new Client's first query. None is unknown."""

    source: str
    machine: Machine
    workload: Workload
    dim: int
    sparse: bool
    """Whether `dim` counts neighbours."""
    variant: str
    """The back end or the key's length."""
    workers: int
    output_noise: float = 0.0
    server_wall_s: float
    server_cpu_s: float
    client_wall_s: float
    """Without key generation, unless that is unknown."""
    keygen_wall_s: float | None
    total_bytes: int
    key_bytes: int | None
    rounds: int
    server_peak_rss_bytes: int
    client_peak_rss_bytes: int
    latency: Latency | None
    stages: tuple[Stage, ...]
    amortised: Amortised | None = None
    repeats: int = 1
    intervals: dict[str, Interval] = {}
    fits: dict[str, Fit] = {}
    """Both are keyed as in the record of `costs`."""
    correct: bool
    tolerance: float | None
    top_k: int | None
    check: str
    """How the output compared with its reference, in words."""


class Quality(Struct, frozen=True, kw_only=True):
    """The model's error on held-out ratings, measured in the clear."""

    rmse: float | None
    ndcg_at_10: float | None
    synthetic: bool


class Judgement(Struct, frozen=True, kw_only=True):
    verdict: PrivacyVerdict
    reasons: tuple[str, ...]
    limits: tuple[str, ...] = ()
    required: bool = False
    """Whether `security --strict` required it to be established."""


class Row(Struct, frozen=True, kw_only=True):
    identity: Identity
    query: Query | None
    """None for a protocol that only a security record names."""
    quality: Quality | None
    privacy: dict[Secret, Judgement]


class Check(Struct, frozen=True, kw_only=True):
    group: Literal["privacy", "output", "gate", "other"]
    subject: str
    name: str
    passed: bool | None
    """None if it was not established, or is only reported."""
    message: str


class ComparisonRecord(Record, frozen=True, kw_only=True, tag="report"):
    """Its own `machine` only gathered the records."""

    sources: tuple[str, ...]
    rows: tuple[Row, ...]
    checks: tuple[Check, ...]
