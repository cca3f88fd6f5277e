"""Runs queries on a bench, and puts every message through every audit that applies to it."""

import hashlib
import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import msgspec
import numpy as np

from data.ratings import Row
from parties.offer import declare
from protocols.interface import Evaluated
from sim.audits import coins, searches, transcripts
from sim.audits.checks import Check
from sim.audits.distributions import Sample
from sim.audits.evidence import Evidence, Place
from sim.bench.bench import BUSY, Bench, Exchange, PartyFault
from sim.bench.client_side import Attempt, Order
from sim.bench.scenario import Scene
from sim.bench.transcript import BROWSE, Sent
from sim.games.messages import Message
from sim.schemes.base import Malformed

_SEARCHED_WHOLE_BYTES = 2_000_000
_DOUBLE_BITS = 48
_REPLAYED = (Check.REPEATED_QUERY, Check.SERVER_PROCESSES)


class Stopped(Exception):
    """A finding has been recorded that leaves nothing further to examine on this bench."""


@dataclass(frozen=True, eq=False)
class Answer:
    message: Message
    evaluated: Evaluated
    opened: Any = None
    evaluation: Any = None
    values: Sequence[int] = ()
    """Those in the plaintext. This and the two before it need a known scheme."""


@dataclass(frozen=True, eq=False)
class Asked:
    name: str
    number: int
    """By which the Client's process knows it."""
    row: Row
    requests: Sequence[Sent]
    key: Any
    answers: Sequence[Answer] = ()

    @property
    def query(self) -> Message:
        return _joined([request.payload for request in self.requests])

    @property
    def reply(self) -> Message:
        return _joined([answer.message for answer in self.answers])


class Examiner:
    scene: Scene

    def __init__(self, bench: Bench, evidence: Evidence, names: Iterator[str]) -> None:
        self.bench, self.evidence, self.scenario = bench, evidence, bench.scenario
        self.scheme, self._names = bench.scenario.scheme, names
        self._own: set[str] = set()
        """The queries that this bench's Client made."""
        self._describe: Sent | None = None
        self._evaluations: dict[tuple[str, int, int], Any] = {}
        self._rounds = 0

    def begin(self, scene: Scene, models: int = 2) -> None:
        """Serve a scene's models, each of which must describe itself as every other does."""
        self.scene, self._evaluations = scene, {}
        self.bench.serve(scene.models[:models])
        if not self._describe:
            [self._describe, *_] = requests = self.bench.describe().requests
            place = Place("client", "the request for the descriptor")
            self._constant("the number of requests", len(requests), place)
            self._envelope(self._describe, "describe", place)
        place = Place("server", "the descriptor")
        for index, model in enumerate(scene.models[:models]):
            [description] = self.bench.replay([self._describe], index).responses
            self._envelope(description, "description", place)
            [menu] = self.bench.replay([BROWSE], index).responses
            self._envelope(menu, "menu", Place("server", "the menu"))
            fields = msgspec.structs.asdict(declare(self.scenario.protocol, model, 0.0))
            for name in fields.keys() - {"bounds"}:
                self._constant(f"the declared `{name}`", fields[name], place)

    def ask(
        self, row: Row, model: int | None = 0, workers: int = 1, like: Asked | None = None
    ) -> Asked:
        """With no `model` only the query is wanted, and one of a single round goes unanswered.

        `like` is the Client's last query, whose keys serve again if they are costly to make.
        """
        like = like if self.scheme and self.scheme.costly_keys else None
        target = model if model is not None else BUSY if self._rounds == 1 else 0
        self._own.add(name := next(self._names))
        attempt, exchange = self.bench.query(Order(row, workers, like is not None), target)
        asked = self._requests(name, row, attempt, exchange, like)
        if target == BUSY and attempt.refused:
            self._constant("the number of requests", len(asked.requests), Place("client", name))
            return asked
        answered = exchange.responses and exchange.responses[-1].kind == "Answer"
        if attempt.error and answered:
            # What she could not read may say why.
            self._answers(asked, exchange, target)
        self._complete(name, attempt, exchange)
        self._rounds = len(asked.requests)
        asked = replace(asked, answers=self._answers(asked, exchange, target))
        self._output_noise(exchange, name)
        self._output(asked, attempt.output or [], target, exchange.server.noises[-1])
        return asked

    def replay(self, asked: Asked, model: int) -> Sequence[Answer]:
        """Send a query again, to a model that gives the same output."""
        exchange, evidence = self.bench.replay(asked.requests, model), self.evidence
        *before, last = exchange.responses
        place, whose = _reply_place(asked, len(before)), "the first reply to the same query"
        if last.kind != "Answer":
            if self.scheme or not before:
                refusal = last.envelope.get("the field `message`")
                raise PartyFault("server", exchange.server.error or f"it refused: {refusal}")
            # A plug-in's later rounds may depend on its Server's coins, which are then fresh.
            evidence.skip("its later rounds cannot be asked again", *_REPLAYED)
            return ()
        self._output_noise(exchange, asked.name)
        answers = self._answers(asked, exchange, model)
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

    def probe(self, asked: Asked) -> None:
        """Look at what sanitising adds, where nothing hides it."""
        if not self.scheme:
            return
        probe, count = self.scheme.probe(asked.key), itertools.count(1)
        for answer in asked.answers:
            evaluated = replace(answer.evaluated, public_key=probe.public_key)
            for parts in self.bench.probe(probe, evaluated):
                place = Place("server", f"sanitising {next(count)} of {asked.name}")
                with self._accounting(place):
                    self.scheme.audit_probe(parts, answer.evaluation, self.evidence, place)

    def _output_noise(self, exchange: Exchange, name: str) -> None:
        declared, place = self.scenario.declared, Place("server", f"a reply to {name}")
        reach = int(Fraction(declared.output_noise) * self.scenario.protocol.denominator(declared))
        for noise in exchange.server.noises if reach else ():
            within = noise is not None and max(map(abs, noise)) <= reach
            text = "its noise is missing, or beyond what was declared"
            if self.evidence.require(Check.OUTPUT_NOISE, within, place, text) and noise:
                sample = Sample(self.evidence, Check.OUTPUT_NOISE, "the output noise", place)
                sample.fractions(np.array([(e + reach) / (2 * reach + 1) for e in noise]))
                sample.fresh(np.array([e % 2**16 for e in noise]), min(16, reach.bit_length() / 2))

    # The Client's messages

    def _requests(
        self, name: str, row: Row, attempt: Attempt, exchange: Exchange, like: Asked | None
    ) -> Asked:
        evidence, scheme, secrets = self.evidence, self.scheme, attempt.secrets
        key, with_keys = (like.key, like.requests) if like else (None, exchange.requests)
        places = [_place("client", name, i) for i in range(len(exchange.requests))]
        parts = sum(len(each.payload.ciphertexts) for each in exchange.requests)
        needed = scheme.entropy_needed(parts) if scheme else None
        if exchange.requests:
            coins.sources(attempt.coins, needed, evidence, Place("client", name))
        for index, (sent, place) in enumerate(zip(exchange.requests, places, strict=True)):
            self._envelope(sent, ("ask", index), place)
            try:
                if scheme and (sent.envelope or not attempt.error):
                    with self._accounting(place):
                        key = self._open_request(sent, secrets, key, with_keys[0], place)
            except Stopped:
                self._search(sent, row, secrets, place, whole=True)
                raise
            self._search(sent, row, secrets, place, len(sent.stream) < _SEARCHED_WHOLE_BYTES)
            if not scheme:
                self._hook(attempt.number, sent, place, (Check.ENCRYPTION, Check.FRESH_ENCRYPTION))
        for secret in secrets if not scheme else ():
            sample = Sample(evidence, Check.FRESH_KEYS, "a secret", Place("client", name))
            sample.whole(secret)
        return Asked(name, attempt.number, row, exchange.requests, key)

    def _open_request(
        self, sent: Sent, secrets: Sequence[bytes], key: Any, first: Sent, place: Place
    ) -> Any:
        assert self.scheme
        if key is None:
            key = self.scheme.audit_keys(secrets, sent.payload.keys, self.evidence, place)
        elif sent.payload.keys not in ([], first.payload.keys):
            raise Malformed("keys", "they are not those that the same key pair sent before")
        self.scheme.audit_query(key, sent.payload.ciphertexts, self.evidence, place)
        return key

    def _search(
        self, sent: Sent, row: Row, secrets: Sequence[bytes], place: Place, whole: bool
    ) -> None:
        scheme = self.scheme
        free = scheme.free_bytes(sent.payload) if scheme and not whole else None
        needles = searches.of_ratings(row, self.scenario.declared)
        transcripts.search(Check.INPUT_SEARCH, needles, sent, self.evidence, place, free)
        if secrets:
            named = {f"secret {index}": secret for index, secret in enumerate(secrets)}
            needles = searches.of_secrets(scheme.secret_forms(secrets) if scheme else named)
            transcripts.search(Check.KEY_SEARCH, needles, sent, self.evidence, place, free)

    def _hook(self, query: int, sent: Sent, place: Place, checks: tuple[Check, Check]) -> None:
        """A plug-in may open its own ciphertexts, to numbers that should be uniform."""
        values = self.bench.randomness(query, place.party, sent)
        if values is not None and len(values):
            what, inside = "a ciphertext's randomness", (values >= 0) & (values <= 1)
            self.evidence.require(checks[0], inside.all(), place, f"{what} is not from 0 to 1")
            sample = Sample(self.evidence, checks[0], what, place, fresh=checks[1])
            sample.fractions(values[inside])
            sample.fresh(values.view(np.int64), _DOUBLE_BITS)

    # The Server's messages

    def _answers(self, asked: Asked, exchange: Exchange, model: int) -> list[Answer]:
        evidence, scheme, work = self.evidence, self.scheme, exchange.server
        needed = None
        if scheme:
            each = scheme.entropy_needed(0)["sanitising"]
            needed = {"sanitising": each * len(work.evaluations)}
        coins.sources(work.coins, needed, evidence, Place("server", f"a reply to {asked.name}"))
        transcripts.token(exchange, evidence, asked.name)
        answers = []
        pairs = itertools.zip_longest(exchange.responses, work.evaluations)
        for index, (sent, evaluated) in enumerate(pairs):
            place = _reply_place(asked, index)
            if not evaluated:
                text = "it came with no evaluation, so it is an earlier reply"
                evidence.require(Check.REPEATED_QUERY, False, place, text)
                raise Stopped
            self._envelope(sent, ("answer", index), place)
            needles = searches.of_weights(self.scene.models[model], self.scenario.declared)
            transcripts.search(Check.INPUT_SEARCH, needles, sent, evidence, place)
            if not scheme:
                if asked.name in self._own:
                    self._hook(asked.number, sent, place, (Check.RERANDOMISING,) * 2)
                answers.append(Answer(sent.payload, evaluated))
                continue
            with self._accounting(place):
                if sent.payload.keys:
                    raise Malformed("keys", "a reply has none")
                opened = scheme.open_reply(asked.key, sent.payload.ciphertexts)
                if (which := (asked.name, model, index)) not in self._evaluations:
                    self._evaluations[which] = scheme.open_evaluation(asked.key, evaluated.raw)
                evaluation = self._evaluations[which]
                scheme.audit_reply(opened, evaluation, evidence, place)
            values = scheme.values(opened, evidence, place)
            answers.append(Answer(sent.payload, evaluated, opened, evaluation, values))
        return answers

    def _complete(self, name: str, attempt: Attempt, exchange: Exchange) -> None:
        if error := exchange.server.error:
            raise PartyFault("server", f"{name}: {error}")
        if attempt.error:
            raise PartyFault("server" if attempt.refused else "client", f"{name}: {attempt.error}")
        self._constant("the number of rounds", len(exchange.requests), Place("client", name))

    def _output(
        self, asked: Asked, output: list[int], model: int, noise: Sequence[int] | None
    ) -> None:
        protocol, declared = self.scenario.protocol, self.scenario.declared
        evidence, place = self.evidence, Place("both", asked.name)
        ideal = protocol.ideal(self.scene.models[model], declared, asked.row)
        if noise:
            text = "the output is the ideal function's, without the noise that was declared"
            if not evidence.require(Check.OUTPUT_NOISE, output != ideal, place, text):
                raise Stopped
            ideal = [x + e for x, e in zip(ideal, noise, strict=True)]
        reach = (protocol.tolerance or 0) * protocol.denominator(declared)
        wrong = [
            i for i, (a, b) in enumerate(zip(output, ideal, strict=False)) if abs(a - b) > reach
        ]
        text = f"{len(wrong):,} outputs are not the ideal function's, the first at {wrong[:1]}"
        if not evidence.require(
            Check.COMPLETION, len(output) == len(ideal) and not wrong, place, text
        ):
            raise Stopped
        if not self.scheme:
            return
        # She may add a term of her own to every output. It must not follow the model.
        row = hashlib.sha256(asked.row.items.tobytes() + asked.row.values.tobytes()).digest()
        for index, answer in enumerate(asked.answers):
            own, place = output[index * len(answer.values) :], _reply_place(asked, index)
            gaps = {value - x for value, x in zip(answer.values, own, strict=False)}
            text = "its plaintext is not the output plus one constant"
            evidence.require(Check.PLAINTEXT, len(gaps) == 1, place, text)
            what, role = "the plaintext less the output", (self.scenario.name, row, index)
            if index == 0:
                evidence.constant(Check.PLAINTEXT, what, role, str(min(gaps)).encode(), place)

    def _envelope(self, sent: Sent, role: object, place: Place) -> None:
        sized = self.scheme is not None
        transcripts.envelope(sent, (self.scenario.name, role), sized, self.evidence, place)

    def _constant(self, what: str, value: object, place: Place) -> None:
        self.evidence.constant(
            Check.ENVELOPE, what, self.scenario.name, repr(value).encode(), place
        )

    @contextmanager
    def _accounting(self, place: Place) -> Iterator[None]:
        try:
            yield
        except Malformed as odd:
            self.evidence.require(Check.PAYLOAD, False, place.at(odd.part), odd.text)
            raise Stopped from None
        self.evidence.require(Check.PAYLOAD, True, place, "")


def _place(party: str, name: str, round_: int) -> Place:
    return Place(party, f"round {round_ + 1} of {name}" if round_ else name)


def _reply_place(asked: Asked, round_: int) -> Place:
    return Place("server", f"a reply to {_place('', asked.name, round_)}")


def _joined(messages: Sequence[Message]) -> Message:
    if len(messages) == 1:
        return messages[0]
    keys = messages[0].keys
    return Message(keys, [part for each in messages for part in each.ciphertexts])
