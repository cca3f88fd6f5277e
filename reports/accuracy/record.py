"""The result of `accuracy`. All is measured, but for the keys that begin with `paper`."""

from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Self

import msgspec

from reports.datasets.record import DatasetSummary
from reports.records import Record
from reports.security.membership import Attack, Attacker

TOP = 10
BARELY_RATED = 20
"""An item is barely rated if fewer of the Server's users than this have rated it."""
BENCHMARK = "i-autorec"
PRETRAINED, ONCE, FULL = "cryptorec", "cryptorec-retrain-once", "cryptorec-retrain-full"
PRINTED = "cryptorec-retrain-printed"


class ModelScores(msgspec.Struct, frozen=True, kw_only=True):
    """One model. Figures are means over the repeats."""

    model: str
    rmse: float | None
    """Of unclipped predictions, over all held-out ratings. None for a model that only ranks."""
    rmse_std: float | None
    """The sample standard deviation between repeats: 0 if there is only one."""
    rmse_repeats: tuple[float, ...]
    rmse_clipped: float | None
    """With predictions clipped to the rating scale."""
    loss: float | None
    """`rmse` over that of `BENCHMARK`, less 1. None unless that was run."""
    iterations: float | None
    """Steps of re-training for CryptoRec, and passes of training for a baseline."""
    ndcg_at_10: float | None
    recall_at_10: float | None
    """Both over the Clients who hold out a liked item. None if there is no such Client."""
    barely_rated: float | None
    """The share of all top-ten places that barely rated items take."""
    coverage: float | None = None
    """The share of the catalogue that is in some Client's top ten."""
    paper_rmse: float | None = None
    paper_rmse_std: float | None = None
    paper_loss: float | None = None
    paper_iterations: int | None = None


class JointGap(msgspec.Struct, frozen=True, kw_only=True):
    """How far `PRINTED`'s predictions move, in stars, if the tau users' steps see the Client's."""

    clients: int
    steps: int
    mean: float
    max: float


class Retraining(msgspec.Struct, frozen=True, kw_only=True):
    rmse: tuple[float, ...]
    """On the Clients' held-out ratings, after 0, 1, 2, ... steps of each one's own size."""
    validation_rmse: tuple[float, ...]
    """The same for Server's users who were left out of a second model. It picks the steps."""
    printed_rmse: tuple[float, ...]
    """As `rmse`, for the paper's own step. Any curve ends early if it rises far above its start."""
    joint_gap: JointGap


class GridPoint(msgspec.Struct, frozen=True, kw_only=True):
    eta: float
    lam: float
    dim: int
    validation_rmse: float
    validation_rmse_std: float


class DimPoint(msgspec.Struct, frozen=True, kw_only=True):
    """The first repeat's model at this d, and one metered `pretrained` query on it."""

    dim: int
    rmse: float
    scheme: str
    server_cpu_s: float
    total_bytes: int
    exact: bool


class AttackMeans(msgspec.Struct, frozen=True, kw_only=True):
    """One attacker's membership attack. `security` defines its figures; these are their means."""

    attacker: Attacker
    auc: float
    auc_std: float | None
    tpr: float | None
    repeats: tuple[Attack, ...]

    @classmethod
    def of(cls, repeats: Sequence[Attack]) -> Self:
        aucs = [each.auc for each in repeats]
        tprs = [each.tpr for each in repeats if each.tpr is not None]
        return cls(
            attacker=repeats[0].attacker,
            auc=fmean(aucs),
            auc_std=stdev(aucs) if len(aucs) > 1 else None,
            tpr=fmean(tprs) if tprs else None,
            repeats=tuple(repeats),
        )


class PrivacyPoint(msgspec.Struct, frozen=True, kw_only=True):
    """The models of one epsilon, in fixed point. Each repeat has fresh noise."""

    model: str
    epsilon: float | None
    delta: float | None
    """These two are None for the plain model."""
    ndcg_at_10: float | None
    ndcg_std: float | None
    attacks: tuple[AttackMeans, ...]
    """Empty if the dataset has too few users."""


class AccuracyRecord(Record, frozen=True, kw_only=True, tag="accuracy"):
    dataset: DatasetSummary
    dim: int
    seed: int
    repeats: int
    """Repeat i splits and trains with the seed `seed + i`."""
    liked_from: float
    """The lowest held-out rating that makes an item relevant to a top ten."""
    not_comparable: str | None
    """Why the paper's figures are left out, if they are."""
    results: tuple[ModelScores, ...]
    retraining: Retraining | None = None
    grid: tuple[GridPoint, ...] = ()
    """The best setting first."""
    dims: tuple[DimPoint, ...] = ()
    privacy: tuple[PrivacyPoint, ...] = ()

    def result(self, model: str) -> ModelScores:
        return {result.model: result for result in self.results}[model]

    @property
    def failures(self) -> list[str]:
        return [
            f"The query at d = {point.dim} differs from its ideal function."
            for point in self.dims
            if not point.exact
        ] + [
            f"At epsilon {point.epsilon:g}, the membership attack shows at least {least:.2f}."
            for point in self.privacy
            for least in (each.epsilon_lower for means in point.attacks for each in means.repeats)
            if point.epsilon and least > point.epsilon
        ]
