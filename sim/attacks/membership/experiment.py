"""The experiment for one model: train the shadows, ask each protocol, and score the attackers.

Each shadow is trained like the real model, on half of the targets and the attacker's sample. For an
imported model, `ease` or `cryptorec` stands in. The attacker correlates the answer with her row,
beyond what popularity and the shadows without her explain. A logistic regression, fitted on the
shadows alone, turns those correlations and her number of ratings into a score. Its form was chosen
on the first repeat of ml1m.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from msgspec.structs import asdict
from threadpoolctl import threadpool_limits

from data.errors import InputError
from data.ratings import Floats, Indices, Ratings
from protocols.interface import Protocol
from protocols.models.kind import AnyModel, Kind, Options
from protocols.models.kinds import KINDS, kind_of, trainable
from protocols.models.metrics import blocks
from protocols.models.privacy import DELTA, Guarantee, Mechanism
from protocols.workers import Map
from reports.security.membership import Attack, Attacker, Band
from sim.attacks.membership import scores, statistics
from sim.attacks.membership.scores import Flags
from sim.attacks.membership.targets import Targets

SHADOWS = 4
_BAND_EDGES = 0, 15, 50, 150, None
_LEAST_IN_BAND = 10
_TARGETS_IN_A_JOB = 700


@dataclass(frozen=True)
class _Shadow:
    """One shadow model to train."""

    kind: str
    ratings: Ratings
    options: Options
    guarantee: Guarantee | None


@dataclass(frozen=True)
class _Questions:
    """Some targets' queries of one protocol, on the real model and on every shadow."""

    protocol: Protocol
    model: AnyModel
    targets: Ratings
    trained_on: Flags
    shadows: dict[Attacker, list[AnyModel]]
    popularity: dict[Attacker, Indices]


def run(
    protocols: Sequence[Protocol],
    model: AnyModel,
    members: Ratings,
    non_members: Ratings,
    options: Options,
    elsewhere: Map,
    *,
    shadows: int = SHADOWS,
    sceptic: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Attack]:
    """`options` are those that `model` was trained with. `shadows` is even, and at least 4.

    Noisy shadows would miss a model that only claims to be private, so ask for the `sceptic`
    unless its training was seen.
    """
    kind, rng = kind_of(model), np.random.default_rng(options.seed)
    targets = Targets.draw(members, non_members, kind.kept_users(model), rng)
    if sceptic:
        targets.samples["sceptic"] = targets.samples["informed"]
    halves, rows = targets.halves(shadows, rng), targets.everyone.of_users(targets.users)
    # An imported model has no trainer here, so one with the same kind of scores stands in.
    imitation = kind if kind.trainable else KINDS[trainable(kind.scores)[0]]
    guarantee = model.guarantee if imitation.private else None
    plans = [
        _Shadow(
            imitation.name,
            targets.training_set(attacker, half, rng),
            Options(options.dim, int(rng.integers(2**31))),
            None if attacker == "sceptic" else guarantee,
        )
        for attacker, half in product(targets.samples, halves)
    ]
    count = len(targets.users)
    parts = np.array_split(np.arange(count), -(-count // _TARGETS_IN_A_JOB))
    finished = iter(range(1, (total := len(plans) + len(protocols) * len(parts)) + 1))

    def on_done() -> None:
        progress(next(finished), total)

    trained = iter(elsewhere(_train, plans, on_done))
    models = {attacker: [next(trained) for _ in halves] for attacker in targets.samples}
    popularity = {attacker: targets.popularity(attacker) for attacker in targets.samples}
    questions = [
        _Questions(protocol, model, rows.of_users(part), halves[:, part], models, popularity)
        for protocol, part in product(protocols, parts)
    ]
    answered, attacks = iter(elsewhere(_ask, questions, on_done)), []
    for protocol in protocols:
        measures = np.concatenate([next(answered) for _ in parts], axis=2)
        for attacker, each in zip(models, measures, strict=True):
            odds = scores.log_odds(each, halves, rows.counts)
            attacks.append(_attack(protocol, model, attacker, targets, odds, rows.counts))
    return attacks


def _train(shadow: _Shadow) -> AnyModel:
    kind: Kind[AnyModel] = KINDS[shadow.kind]
    with threadpool_limits(1):
        if shadow.guarantee:
            mechanism = Mechanism(shadow.guarantee)
            return kind.train_privately(shadow.ratings, mechanism, shadow.options.dim)
        return kind.recipe(shadow.options).train(shadow.ratings, None, None)


def answers(protocol: Protocol, model: AnyModel) -> Callable[[Ratings], Floats]:
    """What each user would decrypt from one honest query, by the protocol's ideal function."""
    declared = protocol.declare(model)
    ideal = protocol.ideal_function(model, declared)
    return lambda users: np.array(
        [protocol.predictions(declared, ideal(users.row(u))) for u in range(len(users.user_ids))]
    )


def _ask(job: _Questions) -> Floats:
    """`scores.fits` for each attacker."""
    protocol, unit, found = job.protocol, kind_of(job.model).scores, []
    with threadpool_limits(1):
        real = answers(protocol, job.model)
        imitations = {
            attacker: [protocol.block_reference(shadow) for shadow in shadows]
            for attacker, shadows in job.shadows.items()
        }
        for users in blocks(job.targets, copies=32):
            rows, trained_on = job.targets.of_users(users), job.trained_on[:, users]
            given, each = real(rows), []
            for attacker, shadows in imitations.items():
                imitated = np.array([shadow(rows) for shadow in shadows])
                if not np.isfinite(imitated).all():
                    raise InputError(f"A prediction of {protocol.name} is not a number.")
                popularity = job.popularity[attacker]
                each.append(scores.fits(rows, given, imitated, trained_on, popularity, unit))
            found.append(each)
    return np.concatenate(found, axis=2)


def _attack(
    protocol: Protocol,
    model: AnyModel,
    attacker: Attacker,
    targets: Targets,
    odds: Floats,
    counts: Indices,
) -> Attack:
    ends = np.cumsum([len(targets.members), len(targets.non_members)])
    (inside, outside, kept), sizes = np.split(odds, ends), np.split(counts, ends)
    bands = []
    for low, high in pairwise(_BAND_EDGES):
        assert low is not None
        within = [(size > low) & (size <= (high or np.inf)) for size in sizes[:2]]
        if min(each.sum() for each in within) >= _LEAST_IN_BAND:
            part = statistics.exposure(inside[within[0]], outside[within[1]], outside)
            bands.append(Band(**asdict(part), least_ratings=low + 1, most_ratings=high))
    delta = model.guarantee.delta if model.guarantee else DELTA
    return Attack(
        **asdict(statistics.exposure(inside, outside, outside)),
        protocol=protocol.name,
        model=kind_of(model).name,
        attacker=attacker,
        sample=len(targets.samples[attacker]),
        epsilon_lower=statistics.epsilon_lower(inside, outside, delta),
        by_ratings=tuple(bands),
        tau_users=statistics.exposure(kept, outside, outside) if len(kept) else None,
    )
