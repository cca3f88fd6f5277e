"""From a dataset to the cells of its study, and from their outcomes to the record."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from statistics import fmean, stdev

from msgspec.structs import replace

from data.datasets import Dataset
from harness.metering import machine
from harness.progress import Progress
from harness.studies import datasets
from harness.studies.accuracy.cells import Cell, Source, finish
from harness.studies.accuracy.families import FAMILY_OF, GRID, CellResult
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.cryptorec.model import ETA, LAMBDA
from protocols.models.kind import Options
from protocols.models.metrics import Metrics, liked_from
from protocols.workers import Map
from reports import paper
from reports.accuracy.record import (
    BENCHMARK,
    FULL,
    PRETRAINED,
    PRINTED,
    AccuracyRecord,
    GridPoint,
    JointGap,
    ModelScores,
    Retraining,
)

GRID_POINTS = tuple(product(paper.GRID_ETA, paper.GRID_LAMBDA, paper.GRID_DIM))


@dataclass(frozen=True)
class AccuracyPlan:
    dataset: Dataset
    models: Sequence[str]
    repeats: int = paper.REPEATS
    seed: int = 0
    dim: int | None = None
    """None gives each model its own."""
    grid: bool = False
    eta: float = ETA
    lam: float = LAMBDA
    """These two train the paper's model. The others have their own."""

    def __post_init__(self) -> None:
        CRYPTOREC.recipe(Options(self.dim, self.seed, self.eta, self.lam))  # Checks them.

    @cached_property
    def cells(self) -> list[Cell]:
        """Repeat by repeat, so that an interrupted study has whole repeats to show."""
        source = Source(self.dataset.ratings, self.dataset.synthetic)
        seeds = range(self.seed, self.seed + self.repeats)
        families = dict.fromkeys(FAMILY_OF[model] for model in self.models)
        table = [
            Cell(source, family, Options(self.dim, seed, self.eta, self.lam))
            for seed, family in product(seeds, families)
        ]
        return table + [
            Cell(source, GRID, Options(dim=dim, eta=eta, lam=lam, seed=seed))
            for seed, (eta, lam, dim) in product(seeds, GRID_POINTS if self.grid else ())
        ]


def study(plan: AccuracyPlan, run: Map, progress: Progress | None = None) -> AccuracyRecord:
    finished = list(zip(plan.cells, finish(plan.cells, run, progress or Progress()), strict=True))
    table = [outcome for cell, outcome in finished if cell.family != GRID]
    results = {
        model: _result(model, [outcome.rows[model] for outcome in table if model in outcome.rows])
        for model in plan.models
    }
    benchmark = results[BENCHMARK].rmse if BENCHMARK in results else None
    reason = _why_not_comparable(plan)
    printed = {} if reason else paper.ACCURACY[plan.dataset.name]
    if FULL in printed:
        printed = printed | {PRINTED: printed[FULL]}
    curves = [outcome.retraining for outcome in table if outcome.retraining]
    return AccuracyRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        dataset=datasets.summary(plan.dataset),
        dim=plan.dim or paper.DIM,
        seed=plan.seed,
        repeats=plan.repeats,
        liked_from=liked_from(plan.dataset.ratings),
        not_comparable=reason,
        results=tuple(
            _compared(result, benchmark, printed.get(model)) for model, result in results.items()
        ),
        retraining=_mean_curves(curves) if curves else None,
        grid=_grid([(cell, outcome) for cell, outcome in finished if cell.family == GRID]),
    )


def _why_not_comparable(plan: AccuracyPlan) -> str | None:
    if plan.dataset.synthetic:
        return "these ratings are synthetic"
    if plan.dataset.name not in paper.ACCURACY:
        return f"it did not use {plan.dataset.name}"
    if plan.dim not in (None, paper.DIM):
        return f"it used d = {paper.DIM}, not {plan.dim}"
    if (plan.eta, plan.lam) != (ETA, LAMBDA):
        return f"it used eta = {ETA:g} and lambda = {LAMBDA:g}, not {plan.eta:g} and {plan.lam:g}"
    return None


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _spread(values: Sequence[float]) -> float:
    return stdev(values) if len(values) > 1 else 0.0


def _result(model: str, repeats: Sequence[Metrics]) -> ModelScores:
    errors = tuple(each.rmse for each in repeats if each.rmse is not None)
    return ModelScores(
        model=model,
        rmse=_mean(errors),
        rmse_std=_spread(errors) if errors else None,
        rmse_repeats=errors,
        rmse_clipped=_mean(each.rmse_clipped for each in repeats),
        loss=None,
        iterations=_mean(each.iterations for each in repeats),
        ndcg_at_10=_mean(each.ndcg for each in repeats),
        recall_at_10=_mean(each.recall for each in repeats),
        coverage=_mean(each.coverage for each in repeats),
        barely_rated=_mean(each.barely_rated for each in repeats),
    )


def _compared(
    result: ModelScores, benchmark: float | None, printed: paper.PaperAccuracy | None
) -> ModelScores:
    if benchmark and result.rmse is not None:
        result = replace(result, loss=result.rmse / benchmark - 1)
    if printed is None:
        return result
    return replace(
        result,
        paper_rmse=printed.rmse,
        paper_rmse_std=printed.spread,
        paper_loss=printed.loss,
        paper_iterations=printed.iterations,
    )


def _mean_curves(repeats: Sequence[Retraining]) -> Retraining:
    def mean(curves: Iterable[Sequence[float]]) -> tuple[float, ...]:
        return tuple(map(fmean, zip(*curves, strict=False)))

    gaps = [each.joint_gap for each in repeats]
    return Retraining(
        rmse=mean(each.rmse for each in repeats),
        validation_rmse=mean(each.validation_rmse for each in repeats),
        printed_rmse=mean(each.printed_rmse for each in repeats),
        joint_gap=JointGap(
            clients=sum(gap.clients for gap in gaps),
            steps=gaps[0].steps,
            mean=fmean(gap.mean for gap in gaps),
            max=max(gap.max for gap in gaps),
        ),
    )


def _grid(finished: Sequence[tuple[Cell, CellResult]]) -> tuple[GridPoint, ...]:
    errors: dict[tuple[float, float, int], list[float]] = {}
    for cell, outcome in finished:
        options, rmse = cell.options, outcome.rows[PRETRAINED].rmse
        assert rmse is not None, "the paper's model predicts ratings"
        assert options.eta and options.lam and options.dim, "a grid sets all three"
        errors.setdefault((options.eta, options.lam, options.dim), []).append(rmse)
    points = (
        GridPoint(
            eta=eta,
            lam=lam,
            dim=dim,
            validation_rmse=fmean(each),
            validation_rmse_std=_spread(each),
        )
        for (eta, lam, dim), each in errors.items()
    )
    return tuple(sorted(points, key=lambda point: point.validation_rmse))
