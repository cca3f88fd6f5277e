"""The trials of one case. Each builds both worlds of every game, and tosses a coin for each.

Every trial has fresh keys and two new queries. Its replies are new sanitisings of the case's
one evaluated query, since evaluating is by far the slowest step and tosses no coin.
"""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from data.ratings import Indices, Row
from sim.audits.examiner import Examiner
from sim.audits.seen import Answer, Asked, joined
from sim.evidence import messages
from sim.evidence.audit import Audit
from sim.evidence.findings import Events, Log, Place
from sim.evidence.messages import Game, History, Message, Reading
from sim.games import simulators
from sim.games.results import REAL, Observation, Readings
from sim.scenarios import weights
from sim.scenarios.scenario import Case, random_row
from sim.schemes.base import BesideSimulated, SimulatedScheme
from sim.schemes.variants import (
    BrokenClient,
    BrokenServer,
    Controls,
    HonestQuery,
    HonestReply,
    Variant,
)

NOISE_BITS = 512
"""Noise is counted in one bin for each size in bits, up to this."""
QUERY_GAMES: tuple[Game, ...] = ("server-view", "ind-cpa")
"""Those about the Client's messages. The others are about the Server's."""
type _Worlds = tuple[Sequence[Asked], Sequence[Sequence[Answer]]]


@dataclass
class Played:
    observations: dict[tuple[str, Game], list[Observation]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """By variant and game."""
    noise: dict[str, Indices] = field(default_factory=dict)
    """By variant: the counts for real replies and for simulated ones."""
    variants: dict[str, Variant] = field(default_factory=dict)


@Audit(
    "paired-views",
    "games",
    "both",
    claim="No pooled measure of a view is regularly larger in one world of a game",
    cause="the messages' lengths or contents follow a secret input",
    remedy="Give every message one length, and encrypt all that follows a secret",
)
def paired_views(seen: Observation, log: Log) -> None:
    """If the worlds are alike, each measure is as often larger in one as in the other."""
    labels = [
        f"has the larger measure {index} of `{name}`"
        for name, reading in seen.worlds[0].items()
        for index in range(1 + len(reading.features))
    ]
    first, second = (np.array(seen.features(world)) for world in (0, 1))
    events = Events(f"in {log.place.message}, the first world", labels, np.full(len(labels), 0.5))
    log.count(events, first > second, first != second)


class Trials:
    def __init__(self, examiner: Examiner, case: Case, played: Played, controls: bool) -> None:
        self._examiner, self._scheme, self._case = examiner, examiner.scheme, case
        self._played, self._histories = played, dict[object, History]()
        examiner.begin(case)
        self._first = first = examiner.ask(case.row)
        examiner.probe(first)
        replies = [answer.opened for answer in first.answers]
        self._whole = self._scheme.needs_client(first.key, replies)
        self._whole |= not examiner.replays_whole(first)
        examiner.bench.prepare_again()
        self._second = examiner.ask(case.row, 0 if self._whole else None)
        again = examiner.replay(first, 0)
        self._again = self._second.answers if self._whole else again
        self._controls = (
            self._scheme.controls(first.answers[0].evaluation) if controls else Controls()
        )
        for each in *self._controls.clients, *self._controls.servers:
            games = {
                game: names for game, names in each.caught_by.items() if self._plays(each, game)
            }
            played.variants[each.name] = Variant(each.name, each.flaw, games)

    def play(self, trial: int, controls: bool) -> None:
        rows = self._case.row, self._case.other_row(trial)
        rounds = slice(None) if self._whole else slice(at := trial % len(self._again), at + 1)
        asked, answers = self._whole_queries(rows) if self._whole else self._replayed_query(rows)
        queries = [self._honest(each) for each in asked]
        if isinstance(self._scheme, SimulatedScheme):
            queries.append(self._simulated_query(self._scheme, queries[0].message))
        for client in None, *(self._controls.clients if controls else ()):
            self._query_games(client, queries)
        for server in None, *(self._controls.servers if controls else ()):
            self._reply_games(server, rounds, answers[0][rounds], answers[1][rounds])

    def _replayed_query(self, rows: tuple[Row, Row]) -> _Worlds:
        """A new query of each row, and each model's answer to the case's first query."""
        examiner, (earlier, later) = self._examiner, _shuffled(2)
        examiner.bench.prepare_again()
        asked = {earlier: examiner.ask(rows[earlier], None)}
        asked[later] = examiner.ask(rows[later], None, like=asked[earlier])
        answers = {model: examiner.replay(self._first, model) for model in _shuffled(2)}
        return [asked[0], asked[1]], [answers[0], answers[1]]

    def _whole_queries(self, rows: tuple[Row, Row]) -> _Worlds:
        """The same, where a query cannot be sent again. One query is the first world of both."""
        inputs, asked = ((rows[0], 0), (rows[1], 0), (rows[0], 1)), {}
        for index in _shuffled(3):
            self._examiner.bench.prepare_again()
            asked[index] = self._examiner.ask(*inputs[index])
        return [asked[0], asked[1]], [asked[0].answers, asked[2].answers]

    def _query_games(self, variant: BrokenClient | None, honest: Sequence[HonestQuery]) -> None:
        """`honest` are the queries of the two rows, and S2's if there is a simulator."""

        def send(query: HonestQuery) -> Message:
            return variant.send(query, self._earlier_queries[0]) if variant else query.message

        if variant not in self._histories:
            self._histories[variant] = History(*map(send, self._earlier_queries))
        history, real = self._histories[variant], send(honest[0])

        def read(message: Message) -> Readings:
            every = self._scheme.query_distinguishers.items()
            return {name: look(message, history) for name, look in every}

        seen = read(real)
        self._toss(variant, "ind-cpa", seen, read(send(honest[1])))
        for simulated in honest[2:]:
            message = simulated.message if variant and variant.keeps_keys else send(simulated)
            self._toss(variant, "server-view", seen, read(message))
        history.remember(real)

    def _reply_games(
        self,
        variant: BrokenServer | None,
        rounds: slice,
        answers: Sequence[Answer],
        twins: Sequence[Answer],
    ) -> None:
        def sent(each: Sequence[Answer], model: int = 0) -> Message:
            message = joined([self._scheme.as_played(one.message, one.opened) for one in each])
            honest = HonestReply(message, each[-1].evaluated, self._weights[model])
            return Message((), variant.send(honest)) if variant else message

        if (which := (variant, rounds.start)) not in self._histories:
            earlier = self._first.answers[rounds], self._again[rounds]
            self._histories[which] = History(*map(sent, earlier))
        history, real = self._histories[which], sent(answers)
        scheme = variant.scheme if variant else self._scheme

        def as_bytes(reply: Message, form: Message) -> dict[str, Reading]:
            every = scheme.reply_byte_distinguishers.items()
            alike, features = messages.lengths(reply, form)
            readings = {name: look(reply, history) for name, look in every}
            return {messages.REPLY_LENGTHS: Reading(not alike, features), **readings}

        if not isinstance(scheme, SimulatedScheme):
            worlds = (as_bytes(reply, history.first) for reply in (real, sent(twins, 1)))
            self._toss(variant, "two-models", *worlds)
            return

        [answer], key, result = answers, self._first.key, self._results[rounds.start]
        form = simulators.circuit(scheme, scheme.public_key(key), result)

        def opened(message: Message, under: Any = key) -> Any:
            return scheme.open_reply(under, message.ciphertexts[: scheme.reply_parts])

        def alone(message: Message, reply: Any) -> Readings:
            own = {name: look(reply) for name, look in scheme.reply_distinguishers.items()}
            return {**as_bytes(message, form), **own}

        def tried(reply: Any) -> Readings:
            """The distinguishers' candidate is always the first model."""
            every = scheme.candidate_distinguishers.items()
            return {name: look(reply, answer.evaluation) for name, look in every}

        reply, simulated = opened(real) if variant else answer.opened, opened(form)
        seen = alone(real, reply)
        if self._plays(variant, "client-view"):
            message = simulators.s1(scheme, self._s1_key, result)
            self._toss(variant, "client-view", seen, alone(message, opened(message, self._s1_key)))
        seen = {**seen, **tried(reply)}
        if self._plays(variant, "circuit-privacy"):
            other = {**alone(form, simulated), **tried(simulated)}
            self._toss(variant, "circuit-privacy", seen, other)
        if self._plays(variant, "two-models"):
            message = sent(twins, 1)
            twin = opened(message) if variant else twins[0].opened
            self._toss(variant, "two-models", seen, {**alone(message, twin), **tried(twin)})
        if not variant:
            self._examiner.show(BesideSimulated(reply, simulated), self._first.reply_place())
        self._count_noise(variant.name if variant else REAL, scheme, reply, simulated)

    def _plays(self, variant: Variant | None, game: Game) -> bool:
        return game in self._scheme.games and (not variant or game in variant.caught_by)

    def _toss(self, variant: Variant | None, game: Game, first: Readings, second: Readings) -> None:
        if not self._plays(variant, game):
            return
        seen = Observation(secrets.randbits(1), (first, second))
        self._played.observations[variant.name if variant else REAL, game].append(seen)
        if not variant:
            self._examiner.show(seen, Place("client" if game in QUERY_GAMES else "server", game))

    def _count_noise(self, name: str, scheme: SimulatedScheme[Any, Any], *replies: Any) -> None:
        each = [scheme.noise(reply) for reply in replies if name in (REAL, *scheme.drawn_variants)]
        if sizes := [
            np.log2(np.abs(noise).clip(1)).astype(np.int64) for noise in each if noise is not None
        ]:
            counts = np.array([np.bincount(bits, minlength=NOISE_BITS) for bits in sizes])
            self._played.noise[name] = self._played.noise.get(name, 0) + counts

    def _honest(self, asked: Asked) -> HonestQuery:
        pairs = zip(asked.requests, asked.opened, strict=True)
        message = joined([self._scheme.as_played(sent.payload, opened) for sent, opened in pairs])
        return self._with_ratings(message, asked.row)

    def _simulated_query(self, scheme: SimulatedScheme[Any, Any], real: Message) -> HonestQuery:
        sizes = [list(map(len, parts)) for parts in (real.keys, real.ciphertexts)]
        catalogue, rng = self._examiner.scenario.declared.catalogue, np.random.default_rng()
        anything = random_row(rng, len(catalogue), len(catalogue), catalogue.scale)
        return self._with_ratings(simulators.s2(scheme, *sizes), anything)

    def _with_ratings(self, message: Message, row: Row) -> HonestQuery:
        return HonestQuery(message, row.dense(self._examiner.scenario.declared.items)[0])

    @cached_property
    def _earlier_queries(self) -> list[HonestQuery]:
        return [self._honest(self._first), self._honest(self._second)]

    @cached_property
    def _weights(self) -> list[Any]:
        return [weights.flat(model) for model in self._case.models]

    @cached_property
    def _results(self) -> list[list[int]]:
        """For each round: the ideal output, less the term that the Client adds to it herself."""
        ideal, results = self._examiner.scenario.ideal(self._case), []
        for index, answer in enumerate(self._first.answers):
            own = ideal[index * len(answer.values) :][: len(answer.values)]
            results.append([x + answer.values[0] - own[0] for x in own])
        return results

    @cached_property
    def _s1_key(self) -> Any:
        assert isinstance(self._scheme, SimulatedScheme)
        return self._scheme.simulated_key()


def _shuffled(count: int) -> list[int]:
    return secrets.SystemRandom().sample(range(count), count)
