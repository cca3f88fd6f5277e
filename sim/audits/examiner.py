"""Makes queries on a bench, opens every message, and shows each to the audits."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from data.ratings import Row
from sim.audits import seen
from sim.audits.seen import Answer, Asked, Stopped
from sim.evidence import needs
from sim.evidence.audit import Panel
from sim.evidence.findings import Place
from sim.scenarios.scenario import Case, Scenario
from sim.schemes.base import KeyPair, Malformed, Sanitised
from sim.testbed.bench import BUSY, Bench, Exchange
from sim.testbed.client_side import Attempt, Order
from sim.testbed.faults import PartyFault
from sim.testbed.transcript import BROWSE, Sent


class Examiner:
    case: Case
    describe: Sent
    """The Client's request for the descriptor."""

    def __init__(
        self, bench: Bench, scenario: Scenario, panel: Panel, names: Iterator[str]
    ) -> None:
        """Each query takes the next of `names`."""
        self.bench, self.scenario, self.scheme = bench, scenario, scenario.scheme
        self.show, self._evidence, self._names = panel.show, panel.evidence, names
        self._evaluations: dict[tuple[str, int, int], Any] = {}
        """Opened, by query, model and round."""
        self._rounds = 0
        self._evidence.met |= self.scheme.meets
        if not scenario.protocol.external:
            self._evidence.met |= {needs.WATCHED_COINS, needs.HELD_COINS}

    def begin(self, case: Case, models: int = 2) -> None:
        """Serve a case's models, each of which must describe itself as every other does."""
        self.case, self._evaluations = case, {}
        self.bench.serve(case.models[:models], alike=False)
        if not hasattr(self, "describe"):
            [self.describe, *_] = self._set_up = sent = self.bench.describe().requests
            place = Place("client", "the request for the descriptor")
            self._count("the number of requests", len(sent), place)
            for at, request in enumerate(sent):
                self.show(seen.OnTheWire(self.scenario, request, ("describe", at)), place)
        for index, model in enumerate(case.models[:models]):
            # A long catalogue is refused whole, and then comes in two parts.
            parts = [self.bench.replay([each], index).responses[0] for each in self._set_up]
            place = Place("server", "the descriptor")
            for at, part in enumerate(parts):
                self.show(seen.OnTheWire(self.scenario, part, ("description", at)), place)
            self.show(seen.Description(self.scenario, parts, model), place)
            [menu] = self.bench.replay([BROWSE], index).responses
            self.show(seen.OnTheWire(self.scenario, menu, "menu"), Place("server", "the menu"))

    def ask(
        self, row: Row, model: int | None = 0, workers: int = 1, like: Asked | None = None
    ) -> Asked:
        """With no `model` only the query is wanted, and one of a single round goes unanswered.

        `like` is the Client's last query, whose keys serve again if they are costly to make.
        """
        like = like if self.scheme.traits.costly_keys else None
        target, name = self.unanswered if model is None else model, next(self._names)
        attempt, exchange = self.bench.query(Order(row, workers, like is not None), target)
        asked = self._requests(name, row, attempt, exchange, like)
        if target == BUSY and attempt.refused:
            self._count("the number of requests", len(asked.requests), asked.place())
            return asked
        if attempt.error and exchange.responses and exchange.responses[-1].kind == "Answer":
            # Audit the reply, to explain the failed decryption.
            self._replies(asked, exchange, target)
        require_completed(name, attempt, exchange)
        self._count("the number of rounds", len(exchange.requests), asked.place())
        self._rounds = len(asked.requests)
        asked = replace(asked, answers=self._replies(asked, exchange, target))
        protocol, served = self.scenario.protocol, self.case.models[target]
        ideal = protocol.ideal(served, self.scenario.declared, row)
        scores = protocol.reference(served, row) if protocol.top_k else None
        output = seen.Output(
            self.scenario, asked, attempt.output or [], ideal, exchange.server.noises[-1], scores
        )
        self.show(output, Place("both", name))
        return asked

    @property
    def unanswered(self) -> int:
        """The Server to ask when only the Client's messages are wanted."""
        return BUSY if self._rounds == 1 else 0

    def replays_whole(self, asked: Asked) -> bool:
        """Whether every round of a recorded query is as honest a second time. A plug-in's later
        rounds may depend on its Server's coins, which are then fresh."""
        return self.scheme.traits.sanitises_apart or len(asked.requests) == 1

    def replay(self, asked: Asked, model: int) -> Sequence[Answer]:
        """Send a query again, to a model that gives the same output."""
        exchange = self.bench.replay(asked.requests, model)
        *before, last = exchange.responses
        answers = None
        if last.kind == "Answer":
            answers = self._replies(asked, exchange, model)
        elif self.replays_whole(asked) or not before:
            refusal = last.envelope.get("the field `message`")
            raise PartyFault("server", exchange.server.error or f"it refused: {refusal}")
        again = seen.AskedAgain(self.scenario, asked, answers, same_model=model == 0)
        self.show(again, asked.reply_place(len(before)))
        return answers or ()

    def probe(self, asked: Asked, vary: bool = False) -> None:
        """Look at what sanitising adds, where nothing hides it. `vary` also follows its coins."""
        for index, answer in enumerate(asked.answers):
            sanitiser, name = self.bench.sanitiser(answer.evaluated), asked.place(index).message
            probes = self.scheme.probes(asked.key, answer.evaluation, sanitiser, vary and not index)
            with self._accounting(Place("server", f"sanitising of {name}")):
                for count, probe in enumerate(probes, 1):
                    self.show(probe, Place("server", f"sanitising {count} of {name}"))

    def _requests(
        self, name: str, row: Row, attempt: Attempt, exchange: Exchange, like: Asked | None
    ) -> Asked:
        scenario, requests, opened = self.scenario, exchange.requests, list[Any]()
        asked = Asked(name, row, requests, like.key if like else None, opened)
        if requests:
            parts = sum(len(each.payload.ciphertexts) for each in requests)
            needed = self.scheme.entropy_needed(parts) if scenario.counts_draws else None
            self.show(seen.Draws(scenario, attempt.coins, requests, needed), asked.place())
        for index, sent in enumerate(requests):
            place, due = asked.place(index), "FollowUp" if index else "Ask"
            self.show(seen.OnTheWire(scenario, sent, ("ask", index), due), place)
            payload = seen.Payload(scenario, sent, None, attempt.revealed, row)
            try:
                if sent.envelope or not attempt.error:
                    with self._accounting(place):
                        asked = self._with_key(asked, sent, like, attempt, exchange)
                        opened.append(self.scheme.open_query(asked.key, sent.payload.ciphertexts))
                        self._evidence.met |= self.scheme.query_meets(opened[-1])
                        self.show(seen.Encrypted(scenario, opened[-1]), place)
                    payload = replace(payload, opened=opened[-1])
            finally:
                self.show(payload, place)
        return asked

    def _with_key(
        self, asked: Asked, sent: Sent, like: Asked | None, attempt: Attempt, exchange: Exchange
    ) -> Asked:
        scheme, keys = self.scheme, sent.payload.keys
        if asked.key is not None:
            if keys not in ([], (like or asked).requests[0].payload.keys):
                raise Malformed("keys", "they are not those that the same key pair sent before")
            return asked
        key = scheme.with_server(scheme.open_keys(attempt.revealed, keys), exchange.server.revealed)
        self._evidence.met |= scheme.key_meets(key)
        lasting = self.scenario.protocol.lasting_key
        self.show(KeyPair(scheme, key, keys, attempt.revealed, lasting), asked.place())
        return replace(asked, key=key)

    def _replies(self, asked: Asked, exchange: Exchange, model: int) -> list[Answer]:
        scenario, scheme, work = self.scenario, self.scheme, exchange.server
        each = (scheme.entropy_needed(0) if scenario.counts_draws else None) or {}
        needed = {"sanitising": each["sanitising"] * len(work.evaluations)} if each else None
        self.show(seen.Draws(scenario, work.coins, exchange.responses, needed), asked.reply_place())
        self.show(seen.Answered(scenario, asked.name, exchange), asked.reply_place())
        key, answers = scheme.with_server(asked.key, work.revealed), []
        pairs = itertools.zip_longest(exchange.responses, work.evaluations)
        for index, (sent, evaluated) in enumerate(pairs):
            place = asked.reply_place(index)
            if not evaluated:
                self.show(seen.AskedAgain(scenario, asked, None, True, evaluated=False), place)
                raise Stopped
            self.show(seen.OnTheWire(scenario, sent, ("answer", index)), place)
            payload = seen.Payload(scenario, sent, None, work.revealed, self.case.models[model])
            try:
                with self._accounting(place):
                    if sent.payload.keys:
                        raise Malformed("keys", "a reply has none")
                    opened = scheme.open_reply(key, sent.payload.ciphertexts)
                    if (which := (asked.name, model, index)) not in self._evaluations:
                        self._evaluations[which] = scheme.open_evaluation(key, evaluated.raw)
                    self.show(Sanitised(scheme, opened, self._evaluations[which]), place)
                payload = replace(payload, opened=opened)
            finally:
                self.show(payload, place)
            values = scheme.values(opened)
            answers.append(
                Answer(sent.payload, evaluated, opened, self._evaluations[which], values)
            )
        return answers

    def _count(self, what: str, value: int, place: Place) -> None:
        self.show(seen.Count(self.scenario, what, value), place)

    @contextmanager
    def _accounting(self, place: Place) -> Iterator[None]:
        try:
            yield
        except Malformed as odd:
            self.show(seen.Accounting(odd), place)
            raise Stopped from None
        self.show(seen.Accounting(None), place)


def require_completed(name: str, attempt: Attempt, exchange: Exchange) -> None:
    if error := exchange.server.error:
        raise PartyFault("server", f"{name}: {error}")
    if attempt.error:
        raise PartyFault("server" if attempt.refused else "client", f"{name}: {attempt.error}")
