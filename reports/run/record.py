"""The record of one metered, checked query."""

from typing import Any

from msgspec import Struct

from reports import units
from reports.datasets.record import DatasetSummary
from reports.meters import Cost, Latency, PartyUsage, Stage, Traffic
from reports.paper import MODELS, PaperCosts
from reports.records import Record, ScoreUnit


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

    rmse: float | None
    """None for a model that only ranks, and for one that came as a file."""
    ndcg_at_10: float | None = None
    """For a model that only ranks."""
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
    backend: str | None = None
    """The arithmetic that the Server ran on, for BFV."""
    model: str | None = None
    """The kind of model served. None stands for the protocol's default."""
    scores: ScoreUnit = "stars"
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
    """False for an approximate output, even one within its tolerance: gate on `mismatches`."""
    tolerance: float | None = None
    """For a plug-in, the stars by which its output may miss its reference."""
    top_k: int | None = None
    """For a plug-in whose output is a list of the best items: their number."""
    mismatches: int
    """Items on which the output differs from the ideal function, or by more than `tolerance`."""
    float_distance: Distance | None
    """None for a top-k output, which has no scores."""
    held_out: HeldOutError
    ram_check: RamCheck | None
    """None for a protocol that makes no claim about RAM."""
    bytes: Traffic
    rounds: int
    stages: tuple[Stage, ...] = ()
    """Empty unless the protocol names stages."""
    latency: Latency | None = None
    """Projected for the link that was asked for."""
    client: PartyUsage
    server: PartyUsage
    operations: dict[str, int]
    parameters: dict[str, Any]
    paper: PaperCosts | None
    top: tuple[Recommendation, ...]

    @property
    def key_bytes(self) -> int | None:
        return known(self.bytes.to_server.keys + self.bytes.to_client.keys, self.scheme)

    @property
    def keygen(self) -> Cost | None:
        """The Client's key generation. None if a plug-in names no such phase."""
        return self.client.phases.get("keygen")

    @property
    def other_model(self) -> str | None:
        """The model's name, if the paper has no such model."""
        return None if self.model in MODELS else self.model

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
        if self.mismatches:
            outcome = agreement(self.mismatches, self.dataset.items, self.tolerance, top=self.top_k)
            failures.append(f"The {outcome}.")
        if self.ram_check and not self.ram_check.passed:
            failures.append(
                f"The Server's peak RAM, {units.size(self.server.peak_rss_bytes)}, is not under "
                f"the limit of {units.size(self.ram_check.limit_bytes)}."
            )
        return failures


def known[Figure: float](figure: Figure | None, scheme: str) -> Figure | None:
    """None in place of the 0 that stands for what a plug-in did not mark."""
    return None if scheme == "plugin" and not figure else figure


def agreement(
    mismatches: int,
    items: int,
    tolerance: float | None,
    noisy: bool = False,
    top: int | None = None,
) -> str:
    """How the check of an output came out, as a sentence without its first word."""
    if top:
        ties = f", with ties within {tolerance:g}" if tolerance else ""
        if mismatches:
            return f"top {top:,} departs from its reference's order in {mismatches:,} of them{ties}"
        return f"top {top:,} is in its reference's order{ties}"
    share = f"on {mismatches:,} of {items:,} items" if mismatches else f"on all {items:,} items"
    if tolerance:
        distance = "more than" if mismatches else "at most"
        return f"output is approximate: {distance} {tolerance:g} stars from its reference {share}"
    ideal = "the ideal function" if tolerance is None else "its reference"
    noise = " plus the Server's noise" if noisy else ""
    if mismatches:
        return f"decrypted output differs from {ideal}{noise} {share}"
    return f"output is exact: it equals {ideal}{noise} {share}"
