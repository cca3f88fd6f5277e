"""Which jobs a study has."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from protocols import registry
from protocols.interface import Protocol
from sim.audits import stages
from sim.audits.stages import Effort
from sim.evidence import needs
from sim.evidence.audit import Panel
from sim.evidence.findings import Evidence
from sim.games import verdicts
from sim.scenarios import drawn, fixed
from sim.scenarios.scenario import Case, Scenario
from sim.schemes.table import SCHEMES
from sim.study import jobs
from sim.study.jobs import TRIALS_IN_A_SCENE, Job

_SCENES_IN_A_JOB = 2
_DIRECT_TESTS = 6
"""The most tests for one protocol that are judged where they run, as those of time are."""
_TRIALS_FOR_A_SHAPE = 18


@dataclass(eq=False)
class Subject:
    """A protocol, and how many trials it gets as it is and with its scheme's broken variants."""

    protocol: Protocol
    case: Case | None
    trials: int
    controls: int = 0
    jobs: list[Job] = field(default_factory=list)
    fault: str = ""
    """Why it has no jobs."""


def plan(
    protocols: Sequence[Protocol],
    cases: Mapping[Protocol, Case],
    trials: int,
    controls: int,
    seed: int,
) -> list[Subject]:
    """`seed` draws the shapes. A job may serve several subjects."""
    level = verdicts.DIRECT_SHARE * verdicts.FALSE_ALARM / (_DIRECT_TESTS * len(protocols))
    subjects = _subjects(protocols, cases, trials, controls)
    for subject in subjects:
        _plan(subject, Effort(subject.trials, level), seed)
    timed = [each for each in subjects if each.jobs and _takes(each.jobs[0], stages.TimedCommands)]
    if timed:
        quick = next(p for p in registry.PROTOCOLS if SCHEMES[p.scheme].sizes.timed_items)
        job = jobs.CommandsJob(
            0, fixed.small(quick, 1), Effort(trials, level), stages.TimedCommands
        )
        for subject in timed:
            subject.jobs.append(job)
    return subjects


def _subjects(
    protocols: Sequence[Protocol], cases: Mapping[Protocol, Case], trials: int, controls: int
) -> list[Subject]:
    """A scheme's variants are built on its first protocol in the registry, the cheapest. A
    protocol whose scheme has none there, as a plug-in's has not, is broken itself."""
    subjects = [Subject(each, cases.get(each), trials) for each in protocols]
    for subject in list(subjects) if controls else ():
        own = subject.protocol
        base = next((p for p in registry.PROTOCOLS if p.scheme == own.scheme), own)
        same = (
            s for s in subjects if type(s.protocol) is type(base) and s.protocol.kind == base.kind
        )
        if not (carrier := subject if base is own else next(same, None)):
            subjects.append(carrier := Subject(base, None, 0))
        carrier.controls = controls
    return subjects


def _plan(subject: Subject, effort: Effort, seed: int) -> None:
    """At least two jobs play, so that each party's secrets can be compared across processes."""
    protocol, count = subject.protocol, max(subject.trials, subject.controls)
    pieces = min(count, max(2, math.ceil(count / (_SCENES_IN_A_JOB * TRIALS_IN_A_SCENE))))
    try:
        small = fixed.small(protocol, pieces * _SCENES_IN_A_JOB, _SCENES_IN_A_JOB)
        thorough = needs.THOROUGH_RUN in needs.met_by(subject.trials)
        numbers = itertools.count(pieces + 1)
        audits = list(_audit_jobs(small, numbers, effort, seed)) if thorough else []
    except Exception as error:
        subject.fault = f"it cannot be set up: {type(error).__name__}: {str(error).rstrip('.')}"
        return
    scenario = fixed.given(protocol, subject.case) if subject.case else small
    scenario.check_twins()
    for piece in range(pieces):
        own = scenario.cases[piece * _SCENES_IN_A_JOB :][:_SCENES_IN_A_JOB] or scenario.cases
        trials = range(count * piece // pieces, count * (piece + 1) // pieces)
        subject.jobs.append(
            jobs.GamesJob(piece + 1, replace(scenario, cases=own), effort, trials, subject.controls)
        )
    subject.jobs += audits


def _audit_jobs(
    small: Scenario, numbers: Iterator[int], effort: Effort, seed: int
) -> Iterator[Job]:
    protocol, first = small.protocol, jobs.Job(0, small, effort)
    yield jobs.WideJob(next(numbers), fixed.wide(protocol), effort)
    yield jobs.ProcessesJob(next(numbers), small, effort)
    yield jobs.CornersJob(next(numbers), fixed.corners(small), effort)
    # A plug-in's own code is the same in a worker process.
    if small.traits.known_format:
        yield jobs.DeployedJob(next(numbers), fixed.deployed(protocol), effort)
    if long := fixed.long(protocol):
        yield jobs.OneQueryJob(next(numbers), long, effort)
    if longest := fixed.longest(protocol):
        yield jobs.LongestJob(next(numbers), longest, effort, 2)
        # The back ends are the same for every protocol on a scheme, so this one stands for all.
        for scenario in map(fixed.on_fallback, (longest, fixed.corners(small))):
            if scenario and needs.TIMED_RUN in needs.met_by(effort.trials):
                yield jobs.TwoModelsJob(next(numbers), scenario, effort, 1)
    for stage in stages.ClientViews, stages.ServerViews:
        if _takes(first, stage):
            yield jobs.OneQueryJob(next(numbers), small, effort, stage)
    if _takes(first, stages.RealCommands):
        yield jobs.CommandsJob(next(numbers), small, effort, stages.RealCommands)
    for scenario, workers in drawn.drawn(protocol, seed, effort.trials // _TRIALS_FOR_A_SHAPE):
        yield jobs.DrawnJob(next(numbers), scenario, effort, workers)


def _takes(job: Job, stage: type) -> bool:
    """Whether any audit of this job's protocol would examine such a stage."""
    evidence = Evidence(needs.met_by(job.effort.trials))
    return Panel(jobs.all_audits(job.scenario), evidence).takes(stage)
