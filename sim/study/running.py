"""Play every game and run every audit, on some protocols and on their broken variants."""

import itertools
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from data.errors import InputError
from parties.process.pool import Pool
from protocols.interface import Protocol
from protocols.workers import Map
from reports.security.record import AuditResult, Flooding, Histogram, Privacy, Shapes
from sim.audits.outputs import completion
from sim.evidence import needs
from sim.evidence.audit import Panel
from sim.evidence.findings import Evidence, Place
from sim.evidence.judge import Judge
from sim.evidence.messages import LEARNED
from sim.games import learning, verdicts
from sim.games.results import GAMES, REAL, Score, Series
from sim.scenarios.scenario import Case
from sim.schemes.variants import Variant
from sim.study import jobs, privacy
from sim.study.jobs import DrawnJob, GamesJob, Job, Outcome, WideJob
from sim.study.plan import Subject, plan
from sim.testbed.faults import PartyFault

_SEED_LIMIT = 10**6


@dataclass(frozen=True)
class Results:
    items: int
    dim: int
    series: tuple[Series, ...]
    histograms: tuple[Histogram, ...]
    bounds: tuple[Flooding, ...]
    audits: tuple[AuditResult, ...] = ()
    audit_tests: int = 0
    privacy: tuple[Privacy, ...] = ()
    shapes: Shapes | None = None


def run(
    protocols: Sequence[Protocol],
    *,
    trials: int,
    controls: int,
    workers: int,
    elsewhere: Map | None = None,
    cases: Mapping[Protocol, Case] | None = None,
    shape_seed: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """`controls` is how many trials the broken variants get.

    A protocol without one of `cases` gets small synthetic ones. `progress` is told
    the jobs done and their total. `elsewhere` takes the place of the local `workers`.
    """
    if not protocols or trials < 1 or controls < 0 or workers < 1:
        raise InputError("A study needs at least one protocol, one trial and one worker.")
    seed = secrets.randbelow(_SEED_LIMIT) if shape_seed is None else shape_seed
    subjects = plan(protocols, cases or {}, trials, controls, seed)
    every = list(dict.fromkeys(job for subject in subjects for job in subject.jobs))
    done = _play(every, workers, elsewhere, progress)
    outcomes = {subject: [done[job] for job in subject.jobs] for subject in subjects}

    real = {subject: _joined(subject, outcomes[subject]) for subject in subjects if subject.trials}
    judge = Judge(list(real.values()), verdicts.AUDITS_SHARE * verdicts.FALSE_ALARM, verdicts.POWER)
    series = tuple(each for pair in outcomes.items() for each in _series(*pair))
    bounds = tuple(each for subject in real for each in _flooding(subject.jobs, done))
    games, audits, found = verdicts.judge(series).verdicts, list[AuditResult](), list[Privacy]()
    for subject, evidence in real.items():
        protocol = subject.protocol
        declared = jobs.all_audits(subject.jobs[0].scenario) if subject.jobs else [completion]
        judged = {a: judge.verdict(a, evidence, protocol.name, protocol.scheme) for a in declared}
        audits += judged.values()
        found += privacy.verdicts(protocol, judged, games, bounds)
    first = every[0].scenario.declared if every else None
    shapes = tuple(
        f"{job.scenario.protocol.name} ({job.scenario.protocol.scheme}), job {job.number}: "
        f"{job.scenario.name}"
        for job in every
        if isinstance(job, DrawnJob)
    )
    return Results(
        items=first.items if first else 0,
        dim=first.dim if first else 0,
        series=series,
        histograms=tuple(each for pair in outcomes.items() for each in _histograms(*pair)),
        bounds=bounds,
        audits=tuple(audits),
        audit_tests=judge.tests,
        privacy=tuple(found),
        shapes=Shapes(seed=seed, drawn=shapes) if shapes else None,
    )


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

    def cost(job: Job) -> tuple[bool, bool, int]:
        return not job.number, isinstance(job, GamesJob | WideJob), job.scenario.query_bytes

    if not every:
        return {}
    tell()
    # The longest go first, so that no core is left with one at the end.
    ordered = sorted(every, key=cost, reverse=True)
    if elsewhere:
        return dict(zip(ordered, elsewhere(jobs.run, ordered, tell), strict=True))
    with Pool(min(workers, len(every))) as pool:
        return dict(zip(ordered, pool.map(jobs.run, ordered, tell), strict=True))


def _joined(subject: Subject, outcomes: Sequence[Outcome]) -> Evidence:
    """The evidence of all its jobs, once the audits of a whole run have seen it."""
    evidence, place = Evidence(), Place("server", "the descriptor")
    if not outcomes:
        Panel([completion], evidence).show(PartyFault("server", subject.fault), place)
        return evidence
    for outcome in outcomes:
        evidence.absorb(outcome.evidence)
    if not any(outcome.stopped for outcome in outcomes):
        evidence.met.add(needs.RUNNING_PARTIES)
    Panel(jobs.all_audits(subject.jobs[0].scenario), evidence).show(evidence, place)
    return evidence


def _series(subject: Subject, outcomes: Sequence[Outcome]) -> Iterator[Series]:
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
                own_controls=not subject.jobs[0].scenario.traits.known_format,
            )


def _answers(worlds: Sequence[Mapping[str, Any]], name: str) -> tuple[bool, bool]:
    return bool(worlds[0][name].first_world), bool(worlds[1][name].first_world)


def _histograms(subject: Subject, outcomes: Sequence[Outcome]) -> Iterator[Histogram]:
    for variant in dict.fromkeys(name for outcome in outcomes for name in outcome.played.noise):
        if variant == REAL and not subject.trials:
            continue
        each = [o.played.noise[variant] for o in outcomes if variant in o.played.noise]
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
    measuring = GamesJob | WideJob | jobs.LongestJob
    sizes = (job.scenario.name for job in planned if isinstance(job, measuring))
    for name in dict.fromkeys(sizes):
        own = [job for job in planned if job.scenario.name == name]
        scenario = own[0].scenario
        noise, flood, distance = (
            [x for job in own for x in done[job].evidence.measured.get(("flood-width", key), ())]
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
