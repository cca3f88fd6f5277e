"""Makes queries on a bench, asks them again, and has each message audited."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from data.ratings import Row
from parties.offer import declare
from protocols.interface import Protocol
from sim.audits import coins, descriptors
from sim.audits.checks import Check
from sim.audits.evidence import Evidence, Place
from sim.bench import program
from sim.bench.bench import BUSY, Bench, Exchange, PartyFault
from sim.bench.client_side import Attempt, Order
from sim.bench.scenario import Scene
from sim.bench.transcript import BROWSE, Sent
from sim.examining import outputs, probing, replies, requests
from sim.examining.asked import Answer, Asked, reply_place, round_place
from sim.examining.inquiry import Inquiry, Stopped

_REPLAYED = (Check.REPEATED_QUERY, Check.SERVER_PROCESSES)


class Examiner(Inquiry):
    def __init__(self, bench: Bench, evidence: Evidence, names: Iterator[str]) -> None:
        """Each query takes the next of `names`."""
        super().__init__(bench, evidence)
        self._names = names
        self._describe: Sent | None = None
        self._rounds = 0

    def begin(self, scene: Scene, models: int = 2) -> None:
        """Serve a scene's models, each of which must describe itself as every other does."""
        self.scene, self.evaluations = scene, {}
        self.bench.serve(scene.models[:models], alike=False)
        if not self._describe:
            [self._describe, *_] = sent = self.bench.describe().requests
            place = Place("client", "the request for the descriptor")
            self.constant("the number of requests", len(sent), place)
            self.envelope(self._describe, "describe", place)
        place = Place("server", "the descriptor")
        for index, model in enumerate(scene.models[:models]):
            [description] = self.bench.replay([self._describe], index).responses
            self.envelope(description, "description", place)
            meant = self.scenario.descriptor
            if not descriptors.as_declared(description, meant, self.evidence, place):
                raise Stopped
            [menu] = self.bench.replay([BROWSE], index).responses
            self.envelope(menu, "menu", Place("server", "the menu"))
            declared = declare(protocol := self.scenario.protocol, model, 0.0)
            descriptors.bounds(protocol, declared.bounds, self.evidence, place)
            for name, value in descriptors.constants(protocol, declared).items():
                self.constant(f"the declared `{name}`", value, place)

    def describe_as_in_run(self, protocol: Protocol) -> None:
        """The Server of a metered run makes its own offer, which must say no more."""
        assert self._describe, "a scene has begun"
        model, place = self.scene.models[0], Place("server", "the descriptor in a metered run")
        with program.listening(protocol, model, self.scenario.step_limit_s) as endpoint:
            [description] = self.bench.replay([self._describe], endpoint).responses
        meant = protocol.describe(protocol.declare(model))
        descriptors.as_declared(description, meant, self.evidence, place)

    def ask(
        self, row: Row, model: int | None = 0, workers: int = 1, like: Asked | None = None
    ) -> Asked:
        """With no `model` only the query is wanted, and one of a single round goes unanswered.

        `like` is the Client's last query, whose keys serve again if they are costly to make.
        """
        like = like if self.scheme and self.scheme.costly_keys else None
        target = model if model is not None else BUSY if self._rounds == 1 else 0
        self.own.add(name := next(self._names))
        attempt, exchange = self.bench.query(Order(row, workers, like is not None), target)
        asked = requests.audit(self, name, row, attempt, exchange, like)
        if target == BUSY and attempt.refused:
            self.constant("the number of requests", len(asked.requests), Place("client", name))
            return asked
        answered = exchange.responses and exchange.responses[-1].kind == "Answer"
        if attempt.error and answered:
            # What she could not read may say why.
            replies.audit(self, asked, exchange, target)
        self._complete(name, attempt, exchange)
        self._rounds = len(asked.requests)
        asked = replace(asked, answers=replies.audit(self, asked, exchange, target))
        outputs.audit_noise(self, exchange, name)
        outputs.audit(self, asked, attempt.output or [], target, exchange.server.noises[-1])
        return asked

    def replay(self, asked: Asked, model: int) -> Sequence[Answer]:
        """Send a query again, to a model that gives the same output."""
        exchange, evidence = self.bench.replay(asked.requests, model), self.evidence
        *before, last = exchange.responses
        place, whose = reply_place(asked, len(before)), "the first reply to the same query"
        if last.kind != "Answer":
            if self.scheme or not before:
                refusal = last.envelope.get("the field `message`")
                raise PartyFault("server", exchange.server.error or f"it refused: {refusal}")
            # A plug-in's later rounds may depend on its Server's coins, which are then fresh.
            evidence.skip("its later rounds cannot be asked again", *_REPLAYED)
            return ()
        outputs.audit_noise(self, exchange, asked.name)
        answers = replies.audit(self, asked, exchange, model)
        pairs = list(zip(answers, asked.answers, strict=False))
        # A plug-in's earlier replies may be public constants.
        for answer, first in pairs if self.scheme else pairs[-1:]:
            if model == 0:
                coins.differ(
                    Check.REPEATED_QUERY, answer.message, first.message, evidence, place, whose
                )
            if self.scheme and not self.scenario.declared.output_noise:
                text = "its plaintext differs between two models that give the same output"
                evidence.require(Check.PLAINTEXT, answer.values == first.values, place, text)
        return answers

    def probe(self, asked: Asked, vary: bool = False) -> None:
        """Look at what sanitising adds, where nothing hides it. `vary` also follows its coins."""
        for index, answer in enumerate(asked.answers if self.scheme else ()):
            name = round_place("server", asked.name, index).message
            probing.audit(self, asked.key, answer, name, vary and not index)

    def _complete(self, name: str, attempt: Attempt, exchange: Exchange) -> None:
        if error := exchange.server.error:
            raise PartyFault("server", f"{name}: {error}")
        if attempt.error:
            raise PartyFault("server" if attempt.refused else "client", f"{name}: {attempt.error}")
        self.constant("the number of rounds", len(exchange.requests), Place("client", name))
