"""Ranking quality and the membership attack against epsilon, on the same models."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import fmean, stdev

import msgspec
from threadpoolctl import threadpool_limits

from data import cache
from data.split import split
from harness.progress import Progress
from harness.studies.accuracy import cells
from harness.studies.accuracy.study import AccuracyPlan
from protocols import registry
from protocols.models import privacy, storage
from protocols.models.cache import cached_model
from protocols.models.kind import Options
from protocols.models.kinds import KINDS
from protocols.models.metrics import measure
from protocols.models.privacy import Guarantee, Mechanism
from protocols.workers import Map, in_turn
from reports import units
from reports.accuracy.record import AttackMeans, PrivacyPoint
from reports.security.membership import Attack
from sim.attacks.membership import experiment
from sim.attacks.membership.targets import too_few, whole_rows

VERSION = 1
"""Raise this whenever private training or the attack changes: caches go by it."""
EPSILONS = 1.0, 4.0, 8.0

_KIND = next(kind for kind in KINDS.values() if kind.private)


def guarantees(
    epsilons: Sequence[float] | None, delta: float | None, plots: bool, progress: Progress
) -> list[Guarantee]:
    """Those that the flags ask for. `--plots` takes `EPSILONS`, if OpenDP is installed."""
    if epsilons:
        privacy.check_installed()
    elif plots and privacy.is_installed():
        epsilons = EPSILONS
    elif plots:
        progress.note("privacy.png needs OpenDP. Install it with: pip install 'cryptorec[private]'")
    asked: list[float | None] = [*epsilons] if epsilons else [None]
    each = (privacy.requested(epsilon, delta) for epsilon in asked)
    return sorted(set(filter(None, each)), key=lambda guarantee: guarantee.epsilon)


@dataclass(frozen=True)
class _Cell:
    source: cells.Source
    seed: int
    guarantee: Guarantee | None

    @property
    def path(self) -> Path:
        versions = VERSION, cells.VERSION, _KIND.recipe(Options()).version
        made_from = [versions, self.source.ratings.digest, self.seed, self.guarantee]
        return cache.entry("accuracy", "privacy.json", made_from)


class _Result(msgspec.Struct, frozen=True):
    """Only these figures are cached, and never a private model."""

    ndcg: float | None
    attacks: list[Attack]


def points(
    plan: AccuracyPlan, wanted: Sequence[Guarantee], run: Map, progress: Progress
) -> tuple[PrivacyPoint, ...]:
    """One for each guarantee, and last one for the plain model."""
    if not wanted:
        return ()
    source, levels = cells.Source(plan.dataset.ratings, plan.dataset.synthetic), [*wanted, None]
    seeds = range(plan.seed, plan.seed + plan.repeats)
    every = [_Cell(source, seed, level) for seed, level in product(seeds, levels)]
    progress.step(f"Training and attacking {units.counted(len(every), 'model')}, if not cached")
    done = iter(range(1, len(every) + 1))
    results = run(_job, every, lambda: progress.advance(next(done), len(every), "against epsilon"))
    return tuple(_point(level, results[at :: len(levels)]) for at, level in enumerate(levels))


def _job(cell: _Cell) -> _Result:
    if result := cache.load(cell.path, _Result):
        return result
    ratings, options = cell.source.ratings, Options(seed=cell.seed)
    parts, served = split(ratings, cell.seed), _KIND.accuracy_rows()[f"{_KIND.name}-fixed"]
    with threadpool_limits(1):
        if cell.guarantee:
            model = _KIND.train_privately(parts.server, Mechanism(cell.guarantee))
        else:
            path = cached_model(_KIND, parts.server, options, synthetic=cell.source.synthetic)
            model = storage.load(path)
        quality = measure(lambda users: served.scores(model, parts.fed.of_users(users)), parts)
    clients, attacks = whole_rows(ratings, parts.fed), []
    if not too_few(parts.server, clients):
        protocols = registry.serving(_KIND.name)[:1]
        attacks = experiment.run(protocols, model, parts.server, clients, options, in_turn)
    cache.save(cell.path, result := _Result(quality.ndcg, attacks))
    return result


def _point(guarantee: Guarantee | None, repeats: Sequence[_Result]) -> PrivacyPoint:
    ndcgs = [each.ndcg for each in repeats if each.ndcg is not None]
    return PrivacyPoint(
        model=_KIND.name,
        epsilon=guarantee.epsilon if guarantee else None,
        delta=guarantee.delta if guarantee else None,
        ndcg_at_10=fmean(ndcgs) if ndcgs else None,
        ndcg_std=stdev(ndcgs) if len(ndcgs) > 1 else None,
        attacks=tuple(
            AttackMeans.of(each) for each in zip(*(one.attacks for one in repeats), strict=True)
        ),
    )
