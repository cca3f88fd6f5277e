"""The record of one metered, checked query."""

from typing import Any

from msgspec import Struct

from reports import units
from reports.datasets.record import DatasetSummary
from reports.link import Latency
from reports.paper import PaperCosts
from reports.records import Record


class Direction(Struct, frozen=True, kw_only=True):
    """Every byte that went one way."""

    setup: int
    keys: int
    ciphertexts: int
    framing: int


class Bytes(Struct, frozen=True, kw_only=True):
    """`setup + client_to_server + server_to_client` is `total`."""

    setup: int
    client_to_server: int
    server_to_client: int
    total: int
    sent_by_client: Direction
    sent_by_server: Direction


class Phase(Struct, frozen=True, kw_only=True):
    wall_s: float
    cpu_s: float


class Party(Struct, frozen=True, kw_only=True):
    pid: int
    workers: int
    wall_s: float
    cpu_s: float
    """This and `wall_s` sum `phases`, workers included."""
    peak_rss_bytes: int
    """The sum of its processes' peaks, over its whole life."""
    phases: dict[str, Phase]
    preparation: dict[str, Phase]
    """Work that does not depend on the query."""
    timeline: tuple[tuple[float, int], ...]
    """Samples of (seconds since the run began, resident bytes)."""


class RamCheck(Struct, frozen=True, kw_only=True):
    """Whether the Server's peak stayed under the limit."""

    limit_bytes: int
    passed: bool


class Distance(Struct, frozen=True, kw_only=True):
    """Absolute differences over all items, on the rating scale."""

    mean: float
    max: float


class HeldOutError(Struct, frozen=True, kw_only=True):
    """The float model's error, in the clear and before any re-training, over all Clients."""

    rmse: float
    ratings: int
    paper_rmse: float | None


class Recommendation(Struct, frozen=True, kw_only=True):
    item: str
    title: str
    score: float
    """Not clipped to the rating scale."""


class RunRecord(Record, frozen=True, kw_only=True, tag="run"):
    protocol: str
    scheme: str
    iterations: int | None = None
    """The steps that `retrain` took."""
    model: str | None = None
    """The kind of model served. None stands for the protocol's default."""
    dim: int
    density: float | None = None
    """The share of its similarities that a neighbourhood model keeps. Its `dim` is then k."""
    seed: int
    dataset: DatasetSummary
    user: str
    user_ratings: int
    output_noise: float = 0.0
    """The most that the Server added to a prediction, in stars. The check allows for it exactly."""
    exact: bool
    mismatches: int
    """Items on which the decrypted output differs from the ideal function."""
    float_distance: Distance
    held_out: HeldOutError
    ram_check: RamCheck | None
    """None for a protocol that makes no claim about RAM."""
    bytes: Bytes
    rounds: int
    latency: Latency | None = None
    """Projected for the link that was asked for."""
    client: Party
    server: Party
    operations: dict[str, int]
    parameters: dict[str, Any]
    paper: PaperCosts | None
    top: tuple[Recommendation, ...]

    @property
    def other_model(self) -> str | None:
        """The model's name, if the paper has no such model."""
        return None if self.model in ("cryptorec", "item-knn") else self.model

    @property
    def comparable(self) -> bool:
        """A query's cost follows from the item count and d; the users make no difference."""
        paper = self.paper
        if paper is None or self.other_model:
            return False
        return (paper.items, paper.dim) == (self.dataset.items, self.dim)

    @property
    def failures(self) -> list[str]:
        failures = []
        if not self.exact:
            failures.append(
                f"The decrypted output differs from the ideal function on {self.mismatches:,} "
                f"of {self.dataset.items:,} items."
            )
        if self.ram_check and not self.ram_check.passed:
            failures.append(
                f"The Server's peak RAM, {units.size(self.server.peak_rss_bytes)}, is not under "
                f"the limit of {units.size(self.ram_check.limit_bytes)}."
            )
        return failures
