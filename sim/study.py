"""Play every game and run every audit, on some protocols and on their broken variants."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from data.errors import InputError
from parties.process.pool import Pool
from protocols import registry
from protocols.interface import Protocol
from protocols.workers import Map
from reports.security.record import Audit, Flooding, Histogram
from sim import jobs
from sim.audits import coins, timing
from sim.audits.checks import Check
from sim.audits.evidence import Evidence, Place
from sim.audits.verdicts import Judge
from sim.bench import scenarios
from sim.bench.scenario import Scenario, Scene
from sim.controls import table
from sim.controls.variants import LEARNED, Variant
from sim.games import learning, verdicts
from sim.games.results import GAMES, REAL, Score, Series
from sim.jobs import (
    TRIALS_IN_A_SCENE,
    CornersJob,
    DeployedJob,
    GamesJob,
    Job,
    LongJob,
    Outcome,
    ProcessesJob,
    WideJob,
)
from sim.schemes.table import SCHEMES

THOROUGH_TRIALS = 4
"""A shorter run has only the games' scenario, and no second pair of processes."""
_SCENES_IN_A_JOB = 2
_DIRECT_TESTS = 3
"""Judged where they run: the time of each party, and the error of an approximate output."""
_NEEDS_SCHEME = (
    Check.PARAMETERS,
    Check.SECRET_KEY,
    Check.PLAINTEXT,
    Check.PAYLOAD,
    Check.SIMULATION,
)
_HOOKS = {
    "it has no hook `secrets`": (Check.FRESH_KEYS, Check.KEY_SEARCH),
    "its hook `randomness` is missing or gives nothing": (
        Check.ENCRYPTION,
        Check.FRESH_ENCRYPTION,
        Check.RERANDOMISING,
    ),
    "it draws no system randomness through Python": (Check.ENTROPY,),
}


@dataclass(frozen=True)
class Results:
    items: int
    dim: int
    series: tuple[Series, ...]
    histograms: tuple[Histogram, ...]
    bounds: tuple[Flooding, ...]
    audits: tuple[Audit, ...] = ()
    audit_tests: int = 0


@dataclass(frozen=True, eq=False)
class _Subject:
    """A protocol, and how many trials it gets as it is and with its scheme's variants."""

    protocol: Protocol
    scene: Scene | None
    trials: int
    controls: int


def run(
    protocols: Sequence[Protocol],
    *,
    trials: int,
    controls: int,
    workers: int,
    elsewhere: Map | None = None,
    scenes: Mapping[str, Scene] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """`controls` is how many trials the broken variants get.

    `scenes` are by kind of model, and a kind without one gets small synthetic ones. `progress` is
    told the jobs done and their total. `elsewhere` takes the place of the local `workers`.
    """
    if not protocols or trials < 1 or controls < 0 or workers < 1:
        raise InputError("A study needs at least one protocol, one trial and one worker.")
    subjects = _subjects(protocols, scenes or {}, trials, controls)
    level = verdicts.DIRECT_SHARE * verdicts.FALSE_ALARM / (_DIRECT_TESTS * len(protocols))
    evidence = {subject: Evidence() for subject in subjects}
    planned = {subject: _plan(subject, level, evidence[subject]) for subject in subjects}
    done = _play([job for each in planned.values() for job in each], workers, elsewhere, progress)
    outcomes = {subject: [done[job] for job in each] for subject, each in planned.items()}

    real = [subject for subject in subjects if subject.trials]
    for subject in real:
        for outcome in outcomes[subject]:
            evidence[subject].absorb(outcome.evidence)
        coins.short_seeds(evidence[subject])
        _list_unchecked(subject, outcomes[subject], evidence[subject])
    share = verdicts.AUDITS_SHARE * verdicts.FALSE_ALARM
    judge = Judge([evidence[subject] for subject in real], share, verdicts.POWER)
    first = next((each[0].scenario.declared for each in planned.values() if each), None)
    return Results(
        items=first.items if first else 0,
        dim=first.dim if first else 0,
        series=tuple(series for pair in outcomes.items() for series in _series(*pair)),
        histograms=tuple(each for pair in outcomes.items() for each in _histograms(*pair)),
        bounds=tuple(each for s in real for each in _flooding(planned[s], done)),
        audits=tuple(
            audit
            for subject in real
            for audit in judge.audits(
                evidence[subject], subject.protocol.name, subject.protocol.scheme
            )
        ),
        audit_tests=judge.tests,
    )


def _subjects(
    protocols: Sequence[Protocol], scenes: Mapping[str, Scene], trials: int, controls: int
) -> list[_Subject]:
    """A scheme's variants are built on its first protocol in the registry, the cheapest."""
    subjects = [_Subject(each, scenes.get(each.kind), trials, 0) for each in protocols]
    used = {table.ALWAYS, *(protocol.scheme for protocol in protocols)}
    for scheme in (name for name in SCHEMES if name in used and controls):
        base = next(protocol for protocol in registry.PROTOCOLS if protocol.scheme == scheme)
        for index, subject in enumerate(subjects):
            if type(subject.protocol) is type(base) and subject.protocol.kind == base.kind:
                subjects[index] = replace(subject, controls=controls)
                break
        else:
            subjects.append(_Subject(base, None, 0, controls))
    return subjects


def _plan(subject: _Subject, level: float, evidence: Evidence) -> list[Job]:
    """At least two jobs play, so that each party's secrets can be compared across processes."""
    protocol, count = subject.protocol, max(subject.trials, subject.controls)
    pieces = min(count, max(2, math.ceil(count / (_SCENES_IN_A_JOB * TRIALS_IN_A_SCENE))))
    thorough = subject.trials >= THOROUGH_TRIALS
    try:
        small = scenarios.small(protocol, pieces * _SCENES_IN_A_JOB, _SCENES_IN_A_JOB)
        numbers = itertools.count(pieces + 1)
        audits = list(_audit_jobs(small, numbers, level, subject.trials)) if thorough else []
    except Exception as error:
        text = f"it cannot be set up: {type(error).__name__}: {str(error).rstrip('.')}"
        evidence.require(Check.COMPLETION, False, Place("server", "the descriptor"), text)
        return []
    scenario = scenarios.given(protocol, subject.scene) if subject.scene else small
    scenario.check_twins()
    games = list[Job]()
    for piece in range(pieces):
        own = scenario.scenes[piece * _SCENES_IN_A_JOB :][:_SCENES_IN_A_JOB] or scenario.scenes
        trials = range(count * piece // pieces, count * (piece + 1) // pieces)
        games.append(GamesJob(piece + 1, replace(scenario, scenes=own), trials, subject.controls))
    return games + audits


def _audit_jobs(
    small: Scenario, numbers: Iterator[int], level: float, trials: int
) -> Iterator[Job]:
    yield WideJob(next(numbers), scenarios.wide(small.protocol), level, trials)
    yield ProcessesJob(next(numbers), small, level, trials)
    yield CornersJob(next(numbers), scenarios.corners(small))
    if deployed := scenarios.deployed(small.protocol):
        yield DeployedJob(next(numbers), deployed)
    if long := scenarios.long(small.protocol):
        yield LongJob(next(numbers), long)


def _play(
    every: Sequence[Job],
    workers: int,
    elsewhere: Map | None,
    progress: Callable[[int, int], None] | None,
) -> dict[Job, Outcome]:
    done = itertools.count()

    def tell() -> None:
        if progress:
            progress(next(done), len(every))

    def cost(job: Job) -> tuple[bool, int]:
        scenario = job.scenario
        return isinstance(job, GamesJob), scenario.protocol.limits(scenario.descriptor).query_bytes

    if not every:
        return {}
    tell()
    # The longest go first, so that no core is left with one at the end.
    ordered = sorted(every, key=cost, reverse=True)
    if elsewhere:
        return dict(zip(ordered, elsewhere(jobs.run, ordered, tell), strict=True))
    with Pool(min(workers, len(every))) as pool:
        return dict(zip(ordered, pool.map(jobs.run, ordered, tell), strict=True))


def _list_unchecked(subject: _Subject, outcomes: Sequence[Outcome], evidence: Evidence) -> None:
    """Give a reason for each audit that applies to this protocol, in case it did not run."""
    protocol, scheme = subject.protocol, SCHEMES.get(subject.protocol.scheme)
    special = {check for known in SCHEMES.values() for check in known.checks}
    applying = [c for c in Check if c not in special or (scheme and c in scheme.checks)]
    if scheme:
        applying = [c for c in applying if c not in (Check.OUTPUT_ERROR, Check.SIMULATION)]
    if protocol.no_noise or not scheme:
        applying.remove(Check.OUTPUT_NOISE)
    if not scheme:
        evidence.skip("its scheme is unknown to the experiments", *_NEEDS_SCHEME)
        for reason, checks in _HOOKS.items():
            evidence.skip(reason, *checks)
    if subject.trials < timing.LEAST_TRIALS:
        reason = f"it needs --trials {timing.LEAST_TRIALS} or more"
        evidence.skip(reason, Check.CLIENT_TIME, Check.SERVER_TIME)
    if not outcomes or any(outcome.stopped for outcome in outcomes):
        evidence.skip("a fault stopped the parties first", *applying)
    elif subject.trials < THOROUGH_TRIALS:
        evidence.skip(f"it needs --trials {THOROUGH_TRIALS} or more", *applying)
    evidence.skip("it does not apply to a query of several rounds", *applying)


def _series(subject: _Subject, outcomes: Sequence[Outcome]) -> Iterator[Series]:
    variants = {REAL: Variant(REAL, "", dict.fromkeys(GAMES, ()))}
    for outcome in outcomes:
        variants |= outcome.played.variants
    for variant in variants.values():
        count = subject.trials if variant.name == REAL else subject.controls
        for game, must_catch in variant.caught_by.items():
            each = (o.played.observations.get((variant.name, game), ()) for o in outcomes)
            if not (seen := list(itertools.chain(*each))[:count]):
                continue
            coins = [one.coin for one in seen]
            scores = [
                Score.of(name, coins, [_answers(one.worlds, name) for one in seen])
                for name in seen[0].worlds[0]
            ]
            if variant.name == REAL or LEARNED in must_catch:
                scores.append(learning.score(seen))
            yield Series(
                game,
                subject.protocol.name,
                subject.protocol.scheme,
                variant.name,
                variant.flaw,
                must_catch,
                len(seen),
                tuple(scores),
            )


def _answers(worlds: Sequence[Mapping[str, Any]], name: str) -> tuple[bool, bool]:
    return bool(worlds[0][name].first_world), bool(worlds[1][name].first_world)


def _histograms(subject: _Subject, outcomes: Sequence[Outcome]) -> Iterator[Histogram]:
    for variant in table.DRAWN if subject.trials else table.DRAWN[1:]:
        if each := [o.played.noise[variant] for o in outcomes if variant in o.played.noise]:
            counts = np.sum(each, axis=0)
            low, high = np.flatnonzero(counts.sum(axis=0))[[0, -1]]
            real, simulated = map(tuple, counts[:, low : high + 1].tolist())
            yield Histogram(
                protocol=subject.protocol.name,
                scheme=subject.protocol.scheme,
                variant=variant,
                control=variant != REAL,
                edges=tuple(map(float, range(low, high + 2))),
                real=real,
                simulated=simulated,
            )


def _flooding(planned: Sequence[Job], done: Mapping[Job, Outcome]) -> Iterator[Flooding]:
    """What the protocol's own noise model claims, beside what was measured at each size."""
    sizes = (job.scenario.name for job in planned if isinstance(job, GamesJob | WideJob))
    for name in dict.fromkeys(sizes):
        own = [job for job in planned if job.scenario.name == name]
        scenario = own[0].scenario
        noise, flood, distance = (
            [
                x
                for job in own
                for x in done[job].evidence.measured.get((Check.FLOOD_WIDTH, key), ())
            ]
            for key in ("noise", "flood_bits", "distance_bits")
        )
        if noise and (instance := getattr(scenario.protocol, "instance", None)):
            claimed = instance(scenario.descriptor)
            yield Flooding(
                protocol=scenario.protocol.name,
                scheme=scenario.protocol.scheme,
                distance_bits=claimed.distance_bits,
                flood_bits=scenario.descriptor.parameters["flood_bits"],
                noise_bound=claimed.forecast.noise_bound,
                measured_noise=max(noise),
                items=scenario.declared.items,
                measured_flood_bits=min(flood),
                measured_distance_bits=min(distance),
            )
