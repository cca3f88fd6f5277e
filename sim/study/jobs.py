"""The pieces of a study. Each starts its own two parties, and can run on any machine."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

from sim.audits import stages
from sim.audits.examiner import Examiner
from sim.audits.seen import Stopped
from sim.audits.stages import Effort
from sim.audits.table import audits_for
from sim.evidence import needs
from sim.evidence.audit import Audit, Panel
from sim.evidence.findings import Evidence, Place
from sim.games.trials import Played, Trials, paired_views
from sim.scenarios.scenario import Scenario
from sim.testbed.bench import Bench
from sim.testbed.faults import PartyFault, failure

TRIALS_IN_A_SCENE = 9
_NOISE_VALUES = 2000
"""Of output noise, to pool over the replies to one query."""


def all_audits(scenario: Scenario) -> list[Audit]:
    return [*audits_for(scenario), paired_views]


@dataclass
class Outcome:
    evidence: Evidence
    played: Played = field(default_factory=Played)
    stopped: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    number: int
    scenario: Scenario
    effort: Effort

    def run(self) -> Outcome:
        """A fault in a party is a finding, and ends only this job."""
        outcome = Outcome(Evidence(needs.met_by(self.effort.trials)), stopped=True)
        panel = Panel(all_audits(self.scenario), outcome.evidence)
        try:
            self._work(panel, outcome.played)
            outcome.stopped = False
        except PartyFault as fault:
            panel.show(fault, self._place)
        except Stopped:
            pass
        except Exception as error:
            text = f"what the parties did could not be examined: {failure(error)}"
            panel.show(PartyFault("both", text), self._place)
        outcome.evidence.latest.clear()
        return outcome

    def _work(self, panel: Panel, played: Played) -> None:
        raise NotImplementedError

    @property
    def _place(self) -> Place:
        return Place("both", f"job {self.number} ({self.scenario.name})")

    @cached_property
    def _names(self) -> Iterator[str]:
        return (f"query {self.number}.{count}" for count in itertools.count(1))

    @contextmanager
    def _examiner(self, panel: Panel, remember: bool = True) -> Iterator[Examiner]:
        with Bench(self.scenario.setup, remember) as bench:
            yield Examiner(bench, self.scenario, panel, self._names)


@dataclass(frozen=True, eq=False)
class GamesJob(Job):
    trials: range
    controls: int
    """The trials below this number play the broken variants too."""

    def _work(self, panel: Panel, played: Played) -> None:
        with self._examiner(panel) as examiner:
            for index, at in enumerate(range(0, len(self.trials), TRIALS_IN_A_SCENE)):
                case = self.scenario.cases[index % len(self.scenario.cases)]
                numbers = self.trials[at : at + TRIALS_IN_A_SCENE]
                trials = Trials(examiner, case, played, numbers[0] < self.controls)
                for number in numbers:
                    trials.play(number, number < self.controls)


@dataclass(frozen=True, eq=False)
class OneQueryJob(Job):
    """Audit one query and its reply. An audit that takes `stage` then has the bench to itself."""

    stage: type[stages.AfterQuery] = stages.AfterQuery

    def _work(self, panel: Panel, played: Played) -> None:
        with self._examiner(panel) as examiner:
            examiner.begin(self.scenario.cases[0], models=1)
            asked = examiner.ask(examiner.case.row)
            panel.show(self.stage(examiner, self.effort, asked), self._place)


@dataclass(frozen=True, eq=False)
class TwoModelsJob(Job):
    """Audit a query to each model of each case."""

    workers: int

    def _work(self, panel: Panel, played: Played) -> None:
        with self._examiner(panel) as examiner:
            for case in self.scenario.cases:
                examiner.begin(case)
                asked = examiner.ask(case.row, 1, self.workers)
                examiner.probe(asked)
                examiner.ask(case.other_row(0), 0, self.workers, like=asked)


class DrawnJob(TwoModelsJob):
    """In a scenario that was drawn at random."""


class LongestJob(TwoModelsJob):
    """In a catalogue so long that it is packed another way."""


@dataclass(frozen=True, eq=False)
class DeployedJob(Job):
    """Audit two queries that pass through the parties' own worker processes."""

    def _work(self, panel: Panel, played: Played) -> None:
        with self._examiner(panel, remember=False) as examiner:
            examiner.begin(case := self.scenario.cases[0], models=1)
            asked = examiner.ask(case.row)
            examiner.probe(asked)
            examiner.ask(case.row, like=asked)
            panel.show(stages.Deployed(examiner, self.effort, asked), self._place)


@dataclass(frozen=True, eq=False)
class CornersJob(Job):
    """Audit extreme rows and sparse models."""

    def _work(self, panel: Panel, played: Played) -> None:
        asked = None
        with self._examiner(panel, remember=False) as examiner:
            for index, case in enumerate(self.scenario.cases):
                examiner.begin(case)
                asked = examiner.ask(case.row, 0, like=asked)
                examiner.probe(asked, vary=not index)
                stage = stages.Corner if index else stages.FirstCorner
                panel.show(stage(examiner, self.effort, asked), self._place)
                asked = examiner.ask(case.row, 1, like=asked)


@dataclass(frozen=True, eq=False)
class WideJob(Job):
    """Audit a catalogue of several blocks."""

    def _work(self, panel: Panel, played: Played) -> None:
        [case], declared = self.scenario.cases, self.scenario.declared
        with self._examiner(panel) as examiner:
            examiner.begin(case)
            asked = examiner.ask(case.row, workers=2)
            examiner.probe(asked)
            repeats = math.ceil(_NOISE_VALUES / declared.items) if declared.output_noise else 1
            for _ in range(repeats):
                examiner.replay(asked, 0)
            examiner.ask(case.other_row(0), 1, like=asked)
            panel.show(stages.Wide(examiner, self.effort, asked), self._place)


@dataclass(frozen=True, eq=False)
class ProcessesJob(Job):
    """Give two fresh pairs of parties the same inputs."""

    def _work(self, panel: Panel, played: Played) -> None:
        case = self.scenario.cases[0]
        with self._examiner(panel) as first:
            first.begin(case, models=1)
            asked = first.ask(case.row)
            panel.show(stages.Small(first, self.effort, asked), self._place)
        with self._examiner(panel, remember=False) as second:
            second.begin(case, models=1)
            answers = second.replay(asked, 0)
            panel.show(stages.SecondProcesses(second, self.effort, asked, answers), self._place)


@dataclass(frozen=True, eq=False)
class CommandsJob(Job):
    stage: type[stages.RealCommands | stages.TimedCommands]

    def _work(self, panel: Panel, played: Played) -> None:
        scenario = self.scenario
        panel.show(self.stage(scenario.protocol, self.effort, scenario.step_limit_s), self._place)


def run(job: Job) -> Outcome:
    return job.run()
