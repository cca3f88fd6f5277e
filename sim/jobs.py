"""The pieces of a study. Each starts its own two parties, and can run on any machine."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial

from data.ratings import Floats, Row
from protocols.models.linear.model import LinearModel
from sim.audits import coins, descriptors, output_error, timing
from sim.audits.checks import Check
from sim.audits.evidence import Evidence, Place
from sim.bench.bench import BUSY, Bench, PartyFault
from sim.bench.client_side import Order, failure
from sim.bench.scenario import Scenario
from sim.examining import asides, outputs, times
from sim.examining.examiner import Examiner
from sim.examining.inquiry import Stopped
from sim.games.trials import Played, Trials

TRIALS_IN_A_SCENE = 9
_NOISE_VALUES = 2000
"""Of output noise, to pool over the replies to one query."""


@dataclass
class Outcome:
    evidence: Evidence = field(default_factory=Evidence)
    played: Played = field(default_factory=Played)
    stopped: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    number: int
    scenario: Scenario

    def run(self) -> Outcome:
        """A fault in a party is a finding, and ends only this job."""
        outcome = Outcome()
        try:
            self._work(outcome)
        except PartyFault as fault:
            place = Place(fault.party, f"job {self.number}")
            outcome.evidence.require(Check.COMPLETION, False, place, fault.text)
            outcome.stopped = True
        except Stopped:
            outcome.stopped = True
        except Exception as error:
            text = f"what the parties did could not be examined: {failure(error)}"
            outcome.evidence.require(
                Check.COMPLETION, False, Place("both", f"job {self.number}"), text
            )
            outcome.stopped = True
        outcome.evidence.latest.clear()
        return outcome

    def _work(self, outcome: Outcome) -> None:
        raise NotImplementedError

    @cached_property
    def _names(self) -> Iterator[str]:
        return (f"query {self.number}.{count}" for count in itertools.count(1))

    @contextmanager
    def _examiner(self, outcome: Outcome, remember: bool = True) -> Iterator[Examiner]:
        with Bench(self.scenario, remember) as bench:
            yield Examiner(bench, outcome.evidence, self._names)


@dataclass(frozen=True, eq=False)
class GamesJob(Job):
    trials: range
    controls: int
    """The trials below this number play the broken variants too."""

    def _work(self, outcome: Outcome) -> None:
        with self._examiner(outcome) as examiner:
            for index, at in enumerate(range(0, len(self.trials), TRIALS_IN_A_SCENE)):
                scene = self.scenario.scenes[index % len(self.scenario.scenes)]
                numbers = self.trials[at : at + TRIALS_IN_A_SCENE]
                trials = Trials(examiner, scene, outcome.played, numbers[0] < self.controls)
                for number in numbers:
                    trials.play(number, number < self.controls)


@dataclass(frozen=True, eq=False)
class LongJob(Job):
    """Audit one query and its reply, at a size that is too slow for more."""

    def _work(self, outcome: Outcome) -> None:
        with self._examiner(outcome) as examiner:
            examiner.begin(self.scenario.scenes[0], models=1)
            examiner.ask(examiner.scene.row)


@dataclass(frozen=True, eq=False)
class DeployedJob(Job):
    """Audit two queries that pass through the parties' own worker processes, and the offer
    that a metered run makes."""

    def _work(self, outcome: Outcome) -> None:
        with self._examiner(outcome, remember=False) as examiner:
            examiner.begin(scene := self.scenario.scenes[0], models=1)
            asked = examiner.ask(scene.row)
            examiner.probe(asked)
            examiner.ask(scene.row, like=asked)
            examiner.describe_as_in_run(self.scenario.deployed or self.scenario.protocol)


@dataclass(frozen=True, eq=False)
class CornersJob(Job):
    """Audit extreme rows and sparse models, and all else that their Servers will say."""

    def _work(self, outcome: Outcome) -> None:
        asked, place = None, Place("server", "the descriptor")
        with self._examiner(outcome, remember=False) as examiner:
            for scene in self.scenario.scenes:
                examiner.begin(scene)
                for model in 0, 1:
                    first, asked = not asked, examiner.ask(scene.row, model, like=asked)
                    if model == 0:
                        examiner.probe(asked, vary=first)
                        asides.audit(examiner, asked.requests[0], model)
            outputs.audit_noise_coins(examiner)
        dense = self.scenario.scenes[0].models[0]
        descriptors.coarse(self.scenario.protocol, dense, outcome.evidence, place)


@dataclass(frozen=True, eq=False)
class WideJob(Job):
    """Audit a catalogue of several blocks, on which work for each rating also shows in the time."""

    level: float
    """The chance of a false alarm that each of its own tests may have."""
    trials: int

    def _work(self, outcome: Outcome) -> None:
        [scene], declared = self.scenario.scenes, self.scenario.declared
        with self._examiner(outcome) as examiner:
            examiner.begin(scene, models=2 if self.scenario.scheme else 1)
            asked = examiner.ask(scene.row, workers=2)
            examiner.probe(asked)
            for _ in range(
                math.ceil(_NOISE_VALUES / declared.items) if declared.output_noise else 1
            ):
                examiner.replay(asked, 0)
            examiner.ask(scene.other_row(0), 1 if self.scenario.scheme else 0, like=asked)
            if self.trials >= timing.LEAST_TRIALS:
                times.of_client(examiner, asked, self.level, self.trials)
            if not self.scenario.scheme and isinstance(model := scene.models[0], LinearModel):
                examiner.bench.serve([model, output_error.loud_twin(model, scene.row)])
                ask = partial(self._predictions, examiner.bench, scene.row)
                output_error.compare(ask, self.level, outcome.evidence)

    def _predictions(self, bench: Bench, row: Row, model: int) -> Floats:
        attempt, exchange = bench.query(Order(row), model)
        if attempt.output is None:
            party = "server" if attempt.refused else "client"
            raise PartyFault(party, exchange.server.error or attempt.error)
        return self.scenario.protocol.predictions(self.scenario.declared, attempt.output)


@dataclass(frozen=True, eq=False)
class ProcessesJob(Job):
    """Give two fresh pairs of parties the same inputs, then time the Server on two models."""

    level: float
    trials: int

    def _work(self, outcome: Outcome) -> None:
        evidence, scene = outcome.evidence, self.scenario.scenes[0]
        with self._examiner(outcome) as first:
            first.begin(scene, models=1)
            asked, scheme = first.ask(scene.row), self.scenario.scheme
            needed = (
                scheme.entropy_needed(len(asked.requests[0].payload.ciphertexts)) if scheme else {}
            )
            if "encryption" in needed:
                coins.used(
                    first.bench.coins_used(scene.row, asked.answers[0].evaluated), needed, evidence
                )
        with self._examiner(outcome, remember=False) as second:
            second.begin(scene, models=1)
            place, whose = Place("server", f"a reply to {asked.name}"), "another process's reply"
            for again in second.replay(asked, 0)[-1:]:
                replies = asked.answers[-1].message, again.message
                coins.differ(Check.SERVER_PROCESSES, *replies, evidence, place, whose)
            query = second.ask(scene.row, 0 if len(asked.requests) > 1 else BUSY).query
            place, whose = Place("client", asked.name), "another process's query"
            coins.differ(Check.CLIENT_PROCESSES, asked.query, query, evidence, place, whose)
            if self.trials >= timing.LEAST_TRIALS:
                times.of_server(second, asked, self.level, self.trials)


def run(job: Job) -> Outcome:
    return job.run()
