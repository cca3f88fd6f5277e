"""Run every experiment on some protocols and on their broken variants."""

import itertools
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from data.errors import InputError
from parties.process.pool import Pool
from protocols.interface import Protocol
from protocols.pretrained.paillier import PretrainedPaillier
from protocols.workers import Map
from reports.security.record import Histogram
from sim.controls.variants import LEARNED, Variant
from sim.games import learning, messages, trial
from sim.games.results import EXPERIMENTS, REAL, Results, Score, Series
from sim.games.scenario import Scenario
from sim.games.trial import Job, TrialResult
from sim.schemes import scheme_of
from sim.schemes.base import Scheme
from sim.schemes.paillier import Paillier


@dataclass(frozen=True)
class _Subject:
    """A protocol, and how many trials it gets as it is and with its scheme's variants."""

    scheme: Scheme[Any]
    scenario: Scenario
    trials: int
    controls: int

    def jobs(self) -> list[Job]:
        setting, count = secrets.token_hex(), max(self.trials, self.controls)
        # A warm-up costs more than a trial, and is wasted if no trial follows it.
        warm_up = learning.WARM_UP if count > learning.WARM_UP else 0
        return [
            Job(setting, self.scheme.protocol, self.scenario, i < self.controls, i < warm_up)
            for i in range(count)
        ]


def run(
    protocols: Sequence[Protocol],
    *,
    trials: int,
    controls: bool | int,
    workers: int,
    elsewhere: Map | None = None,
    scenarios: Mapping[str, Scenario] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """`controls` is how many trials the broken variants get: True for `trials`, False for none.

    Each scheme's variants are built on the first of its protocols here. Paillier's always run,
    since they calibrate the distinguishers that all schemes share.

    `scenarios` are by kind of model, and a kind without one gets `Scenario.small`. `progress` is
    told the jobs done and their total. `elsewhere` takes the place of the local `workers`. Its
    processes must last from job to job, or a Client who keeps her keys would not show.
    """
    if not protocols or trials < 1 or controls < 0 or workers < 1:
        raise InputError("A study needs at least one protocol, one trial and one worker.")
    controls = trials if controls is True else int(controls)
    subjects = _subjects(protocols, scenarios or {}, trials, controls)
    batches = [subject.jobs() for subject in subjects]
    jobs = [job for batch in batches for job in batch]
    outcomes = iter(_play(jobs, workers, elsewhere, progress))
    played = [
        (subject, list(itertools.islice(outcomes, len(batch))))
        for subject, batch in zip(subjects, batches, strict=True)
    ]
    bounds = [[o.bound for o in each if o.bound] for subject, each in played if subject.trials]
    first = subjects[0].scheme.descriptor.declared
    return Results(
        items=first.items,
        dim=first.dim,
        series=tuple(series for pair in played for series in _series(*pair)),
        histograms=tuple(histogram for pair in played for histogram in _histograms(*pair)),
        bounds=tuple(max(each, key=lambda b: b.measured_noise) for each in bounds if each),
    )


def _subjects(
    protocols: Sequence[Protocol], scenarios: Mapping[str, Scenario], trials: int, controls: int
) -> list[_Subject]:
    subjects: list[_Subject] = []

    def add(protocol: Protocol, trials: int) -> None:
        scenario = scenarios.get(protocol.kind) or Scenario.small(protocol.kind)
        scheme = scheme_of(protocol, protocol.describe(scenario.declaration(protocol)))
        first = not any(type(subject.scheme) is type(scheme) for subject in subjects)
        subjects.append(_Subject(scheme, scenario, trials, controls if first else 0))

    for protocol in protocols:
        add(protocol, trials)
    if controls:
        if not any(isinstance(subject.scheme, Paillier) for subject in subjects):
            add(PretrainedPaillier(), 0)
        _check_calibration([subject.scheme for subject in subjects])
    return subjects


def _check_calibration(schemes: Sequence[Scheme[Any]]) -> None:
    """A distinguisher that has no variant to catch might be blind, and nobody would know."""

    def named(*some: Scheme[Any]) -> set[str]:
        variants = (variant for scheme in some for variant in _variants(scheme))
        return {name for v in variants for names in v.caught_by.values() for name in names}

    blind = {*messages.QUERY_DISTINGUISHERS, *messages.REPLY_DISTINGUISHERS} - named(*schemes)
    for scheme in schemes:
        own = {*scheme.query_distinguishers, *scheme.reply_distinguishers, LEARNED}
        blind |= own - named(scheme)
    if blind:
        raise RuntimeError(f"No broken variant calibrates: {', '.join(sorted(blind))}.")


def _variants(scheme: Scheme[Any]) -> list[Variant]:
    return [*scheme.broken_clients, *scheme.broken_servers]


def _play(
    jobs: Sequence[Job],
    workers: int,
    elsewhere: Map | None,
    progress: Callable[[int, int], None] | None,
) -> list[TrialResult]:
    done = itertools.count()

    def tell() -> None:
        if progress:
            progress(next(done), len(jobs))

    tell()
    if elsewhere:
        return elsewhere(trial.run, jobs, tell)
    with Pool(min(workers, len(jobs))) as pool:
        return pool.map(trial.run, jobs, tell)


def _series(subject: _Subject, outcomes: Sequence[TrialResult]) -> Iterator[Series]:
    protocol = subject.scheme.protocol
    real = Variant(REAL, "", dict.fromkeys(EXPERIMENTS, ()))
    for variant in (real, *_variants(subject.scheme)):
        count = subject.trials if variant is real else subject.controls
        if not count:
            continue
        for experiment, must_catch in variant.caught_by.items():
            seen = [outcome.observations[variant.name, experiment] for outcome in outcomes[:count]]
            scores = [
                Score(name, sum(one.guesses[name] == one.coin for one in seen), count)
                for name in seen[0].guesses
            ]
            if variant is real or LEARNED in must_catch:
                scores.append(learning.score(seen))
            yield Series(
                experiment,
                protocol.name,
                protocol.scheme,
                variant.name,
                variant.flaw,
                must_catch,
                count,
                tuple(scores),
            )


def _histograms(subject: _Subject, outcomes: Sequence[TrialResult]) -> Iterator[Histogram]:
    protocol = subject.scheme.protocol
    for variant in subject.scheme.drawn:
        if each := [outcome.noise[variant] for outcome in outcomes if variant in outcome.noise]:
            counts = np.sum(each, axis=0)
            low, high = np.flatnonzero(counts.sum(axis=0))[[0, -1]]
            real, simulated = map(tuple, counts[:, low : high + 1].tolist())
            edges = tuple(map(float, range(low, high + 2)))
            yield Histogram(
                protocol=protocol.name,
                scheme=protocol.scheme,
                variant=variant,
                control=variant != REAL,
                edges=edges,
                real=real,
                simulated=simulated,
            )
