"""The trials of one scene. Each builds both worlds of every game, and tosses a coin for each.

Every trial has fresh keys and two new queries. Its replies are new sanitisings of the scene's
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
from sim.audits.checks import Check
from sim.audits.evidence import Events, Place
from sim.bench.scenario import Scene, random_row
from sim.controls import table
from sim.controls.variants import BrokenClient, BrokenServer, Controls, Honest, Variant
from sim.examining.asked import Answer
from sim.examining.examiner import Examiner
from sim.games import messages, simulators
from sim.games.messages import History, Message, Reading
from sim.games.results import REAL, Game, Observation, Readings
from sim.schemes.base import Scheme

NOISE_BITS = 512
"""Noise is counted in one bin for each size in bits, up to this."""


@dataclass
class Played:
    observations: dict[tuple[str, Game], list[Observation]] = field(
        default_factory=lambda: defaultdict(list)
    )
    """By variant and game."""
    noise: dict[str, Indices] = field(default_factory=dict)
    """By variant: the counts for real replies and for simulated ones."""
    variants: dict[str, Variant] = field(default_factory=dict)


class Trials:
    def __init__(self, examiner: Examiner, scene: Scene, played: Played, controls: bool) -> None:
        self._examiner, self._scheme, self._scene = examiner, examiner.scheme, scene
        self._played = played
        examiner.begin(scene)
        self._first = examiner.ask(scene.row)
        examiner.probe(self._first)
        # A plug-in's later rounds may not bear being asked again, so it plays whole new queries.
        self._whole = not self._scheme and len(self._first.requests) > 1
        self._second = examiner.ask(scene.row, 0 if self._whole else None)
        self._again = examiner.replay(self._first, 0)
        self._controls = Controls()
        if controls and self._scheme:
            self._controls = table.controls(self._scheme, self._first.answers[0].evaluation)
        for each in *self._controls.clients, *self._controls.servers:
            played.variants[each.name] = Variant(each.name, each.flaw, each.caught_by)
        self._histories: dict[object, History] = {}

    def play(self, trial: int, controls: bool) -> None:
        rows = self._scene.row, self._scene.other_row(trial)
        earlier, later = _random_order()
        asked = {earlier: self._examiner.ask(rows[earlier], None)}
        asked[later] = self._examiner.ask(rows[later], None, like=asked[earlier])
        queries = [self._honest(asked[i].query, rows[i]) for i in (0, 1)]
        if self._scheme:
            real = queries[0].message
            sizes = [list(map(len, parts)) for parts in (real.keys, real.ciphertexts)]
            catalogue, rng = self._examiner.scenario.declared.catalogue, np.random.default_rng()
            anything = random_row(rng, len(catalogue), len(catalogue), catalogue.scale)
            queries.append(self._honest(simulators.s2(self._scheme, *sizes), anything))
        for client in None, *(self._controls.clients if controls else ()):
            self._query_games(client, queries)

        if self._whole:
            replies = {i: self._examiner.ask(rows[0], i).reply for i in _random_order()}
            history = self._history("replies", self._first.reply, self._second.reply)
            worlds = (_as_bytes(replies[i], history, history.samples[0]) for i in (0, 1))
            self._toss(None, "two-models", *worlds)
            return
        round_ = trial % len(self._again)
        answers = {i: self._examiner.replay(self._first, i)[round_] for i in _random_order()}
        for server in None, *(self._controls.servers if controls else ()):
            self._reply_games(server, round_, answers[0], answers[1])

    def _query_games(self, variant: BrokenClient | None, honest: Sequence[Honest]) -> None:
        """`honest` are the queries of the two rows, and S2's if there is a simulator."""
        first, second = (self._honest(x.query, x.row) for x in (self._first, self._second))

        def send(query: Honest) -> Message:
            return variant.send(query, first) if variant else query.message

        if variant not in self._histories:
            self._history(variant, send(first), send(second))
        history, real = self._histories[variant], send(honest[0])
        every = {**messages.QUERY_DISTINGUISHERS}
        every |= self._scheme.query_distinguishers if self._scheme else {}

        def read(message: Message) -> Readings:
            return {name: look(message, history) for name, look in every.items()}

        seen = read(real)
        self._toss(variant, "ind-cpa", seen, read(send(honest[1])))
        for simulated in honest[2:]:
            message = simulated.message if variant and variant.keeps_keys else send(simulated)
            self._toss(variant, "server-view", seen, read(message))
        history.remember(real)

    def _reply_games(
        self, variant: BrokenServer | None, round_: int, answer: Answer, twin: Answer
    ) -> None:
        earlier = self._first.answers[round_], self._again[round_]

        def sent(of: Answer) -> Message:
            return Message((), variant.sanitise(of.evaluated)) if variant else of.message

        if (variant, round_) not in self._histories:
            self._history((variant, round_), *map(sent, earlier))
        history = self._histories[variant, round_]
        if not (scheme := variant.scheme if variant else self._scheme):
            worlds = (_as_bytes(x.message, history, history.samples[0]) for x in (answer, twin))
            self._toss(None, "two-models", *worlds)
            return

        key, result = self._first.key, self._results[round_]
        form = simulators.circuit(scheme, scheme.public_key(key), result)

        def opened(message: Message, under: Any = key) -> Any:
            return scheme.open_reply(under, message.ciphertexts[: scheme.reply_parts])

        def alone(message: Message, reply: Any) -> Readings:
            own = {name: look(reply) for name, look in scheme.reply_distinguishers.items()}
            return {**_as_bytes(message, history, form), **own}

        def tried(reply: Any) -> Readings:
            """The distinguishers' candidate is always the first model."""
            every = scheme.candidate_distinguishers.items()
            return {name: look(reply, answer.evaluation) for name, look in every}

        real, simulated = sent(answer), opened(form)
        reply = opened(real) if variant else answer.opened
        seen = alone(real, reply)
        if _plays(variant, "client-view"):
            message = simulators.s1(scheme, self._s1_key, result)
            self._toss(variant, "client-view", seen, alone(message, opened(message, self._s1_key)))
        seen = {**seen, **tried(reply)}
        self._toss(variant, "circuit-privacy", seen, {**alone(form, simulated), **tried(simulated)})
        if _plays(variant, "two-models"):
            message = sent(twin)
            other = opened(message) if variant else twin.opened
            self._toss(variant, "two-models", seen, {**alone(message, other), **tried(other)})
        if not variant:
            place = Place("server", f"a reply to {self._first.name}")
            scheme.compare(reply, simulated, self._examiner.evidence, place)
        self._count_noise(variant.name if variant else REAL, scheme, reply, simulated)

    def _toss(self, variant: Variant | None, game: Game, first: Readings, second: Readings) -> None:
        if not _plays(variant, game):
            return
        seen = Observation(secrets.randbits(1), (first, second))
        self._played.observations[variant.name if variant else REAL, game].append(seen)
        if not variant:
            self._pair(game, seen)

    def _pair(self, game: Game, seen: Observation) -> None:
        """If the worlds are alike, each measure is as often larger in one as in the other."""
        labels = [
            f"has the larger measure {index} of `{name}`"
            for name, reading in seen.worlds[0].items()
            for index in range(1 + len(reading.features))
        ]
        first, second = (np.array(seen.features(world)) for world in (0, 1))
        events = Events(f"in {game}, the first world", labels, np.full(len(labels), 0.5))
        party = "client" if game in ("ind-cpa", "server-view") else "server"
        self._examiner.evidence.count(
            Check.PAIRED_VIEWS, events, first > second, first != second, Place(party, game)
        )

    def _count_noise(self, name: str, scheme: Scheme[Any, Any], *replies: Any) -> None:
        each = [scheme.noise(reply) for reply in replies if name in table.DRAWN]
        if sizes := [
            np.log2(np.abs(noise).clip(1)).astype(np.int64) for noise in each if noise is not None
        ]:
            counts = np.array([np.bincount(bits, minlength=NOISE_BITS) for bits in sizes])
            self._played.noise[name] = self._played.noise.get(name, 0) + counts

    def _honest(self, message: Message, row: Row) -> Honest:
        return Honest(message, row.dense(self._examiner.scenario.declared.items)[0])

    def _history(self, whose: object, first: Message, second: Message) -> History:
        return self._histories.setdefault(whose, History((first, second)))

    @cached_property
    def _results(self) -> list[list[int]]:
        """For each round: the ideal output, less the term that the Client adds to it herself."""
        ideal, results = self._examiner.scenario.ideal(self._scene), []
        for index, answer in enumerate(self._first.answers):
            own = ideal[index * len(answer.values) :][: len(answer.values)]
            results.append([x + answer.values[0] - own[0] for x in own])
        return results

    @cached_property
    def _s1_key(self) -> Any:
        assert self._scheme
        return self._scheme.simulated_key()


def _plays(variant: Variant | None, game: Game) -> bool:
    return not variant or game in variant.caught_by


def _as_bytes(reply: Message, history: History, form: Message) -> dict[str, Reading]:
    readings = {name: look(reply, history) for name, look in messages.REPLY_DISTINGUISHERS.items()}
    alike, features = messages.lengths(reply, form)
    return {messages.REPLY_LENGTHS: Reading(not alike, features), **readings}


def _random_order() -> tuple[int, int]:
    first = secrets.randbits(1)
    return first, 1 - first
