"""One trial: an exchange under fresh keys, on which every experiment tosses its own coin."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from data.ratings import Indices
from protocols.descriptor import Descriptor
from protocols.interface import Protocol
from reports.security.record import Flooding
from sim.controls.variants import BrokenClient, BrokenServer, Variant
from sim.games import messages, simulators
from sim.games.bench import Bench
from sim.games.results import EXPERIMENTS, REAL, Experiment
from sim.games.scenario import Scenario
from sim.games.views import ClientView, Encryption, KeyPair, Reading, Request

NOISE_BITS = 512
"""Noise is counted in one bin for each size in bits, up to this."""

_Readings = Mapping[str, Reading]
_World = Callable[[], _Readings]


@dataclass(frozen=True, eq=False)
class Job:
    """It needs no other job, and can run in any process."""

    setting: str
    """The same for jobs with the same protocol and scenario, which can share a `Bench`."""
    protocol: Protocol
    scenario: Scenario
    controls: bool
    warm_up: bool
    """Whether the learned distinguisher is shown both worlds, in place of being tested."""


@dataclass(frozen=True)
class Observation:
    coin: int
    """0 for the first world, 1 for the second."""
    guesses: Mapping[str, int]
    features: Sequence[float]
    other_world: Sequence[float] | None
    """The features that the other coin would have given. Only in the warm-up."""


@dataclass(frozen=True)
class TrialResult:
    observations: Mapping[tuple[str, Experiment], Observation]
    """By variant and experiment."""
    noise: Mapping[str, tuple[Indices, Indices]]
    """By variant: the counts for a real reply and for a simulated one."""
    bound: Flooding | None


_benches: dict[str, Bench] = {}


def run(job: Job) -> TrialResult:
    """The latest job's parties stay for the next, and end with this process."""
    if job.setting not in _benches:
        while _benches:
            _benches.popitem()[1].close()
        _benches[job.setting] = Bench(job.protocol, job.scenario)
    return Trial(_benches[job.setting], job.controls, job.warm_up).play()


class Trial:
    """Only the worlds that a coin picks are built, and each thing at most once."""

    def __init__(self, bench: Bench, controls: bool, warm_up: bool) -> None:
        self._bench, self._scheme, self._warm_up = bench, bench.scheme, warm_up
        self._clients = self._scheme.broken_clients if controls else ()
        self._servers = self._scheme.broken_servers if controls else ()
        # This is the coin of "two-models". The other experiments are told which model it picked.
        self._model = secrets.randbits(1)
        self._request, self._view = bench.exchange(self._model)
        self._sent = self._view.sent
        raw = bench.host.evaluation(self._model)
        self._bound = self._scheme.flooding_bound(self._sent.half, raw)
        # Evaluation is deterministic, so the Server's result is what a distinguisher would compute.
        self._evaluations = {
            (self._sent, self._model): self._scheme.open_evaluation(self._sent.half, raw)
        }
        self._opened: dict[ClientView, Any] = {}
        self._readings: dict[tuple[ClientView, int], _Readings] = {}
        self._simulated: dict[int, ClientView] = {}
        self._observations: dict[tuple[str, Experiment], Observation] = {}
        self._noise: dict[str, tuple[Indices, Indices]] = {}

    def play(self) -> TrialResult:
        for client in (None, *self._clients):
            self._query_games(client)
        for server in (None, *self._servers):
            self._reply_games(server)
        return TrialResult(self._observations, self._noise, self._bound)

    def _query_games(self, variant: BrokenClient | None) -> None:
        bench, history, real = self._bench, self._bench.history(variant), self._request
        if variant:
            real = bench.request(variant, self._sent)
            bench.send(self._model, real)

        def read(request: Request) -> _Readings:
            every = {**messages.QUERY_DISTINGUISHERS, **self._scheme.query_distinguishers}
            return {name: look(request, history) for name, look in every.items()}

        def simulated() -> _Readings:
            if variant and variant.keeps_keys:
                return read(bench.framed(variant, self._s2.query))
            return read(bench.request(variant, self._s2))

        def second_message() -> _Readings:
            return read(bench.request(variant, self._second_message))

        first = read(real)
        self._toss(variant, "server-view", lambda: first, simulated)
        self._toss(variant, "ind-cpa", lambda: first, second_message)
        history.remember(real)

    def _reply_games(self, variant: BrokenServer | None) -> None:
        model = self._model
        view = self._bench.ask_broken(model, variant, self._sent) if variant else self._view
        which = self._descriptors.index(view.descriptor)
        real = partial(self._read, view, model)
        self._toss(variant, "client-view", real, lambda: self._read(self._s1[which], model))
        self._toss(variant, "circuit-privacy", real, lambda: self._read(self._sim(which), model))
        # The distinguisher tries the first model. By symmetry, trying the second shows what the
        # other coin would have looked like.
        tried = partial(self._read, view, 0), partial(self._read, view, 1)
        self._observe(variant, "two-models", model, *tried)
        if (name := variant.name if variant else REAL) in self._scheme.drawn:
            self._noise[name] = self._count_noise(view), self._count_noise(self._sim(which))

    def _toss(self, variant: Variant | None, experiment: Experiment, *worlds: _World) -> None:
        coin = secrets.randbits(1)
        self._observe(variant, experiment, coin, worlds[coin], worlds[1 - coin])

    def _observe(
        self,
        variant: Variant | None,
        experiment: Experiment,
        coin: int,
        shown: _World,
        other: _World,
    ) -> None:
        if experiment not in (variant.caught_by if variant else EXPERIMENTS):
            return
        readings = shown()
        self._observations[variant.name if variant else REAL, experiment] = Observation(
            coin,
            {name: int(not reading.first_world) for name, reading in readings.items()},
            _features(readings),
            _features(other()) if self._warm_up else None,
        )

    def _read(self, view: ClientView, candidate: int) -> _Readings:
        if (view, candidate) not in self._readings:
            size = self._bench.protocol.limits(view.descriptor).reply_bytes
            pair = self._open(view), self._evaluation(view.sent, candidate)
            self._readings[view, candidate] = {
                **{name: look(view, size) for name, look in messages.REPLY_DISTINGUISHERS.items()},
                **{name: look(*pair) for name, look in self._scheme.reply_distinguishers.items()},
            }
        return self._readings[view, candidate]

    def _open(self, view: ClientView) -> Any:
        if view not in self._opened:
            half = view.sent.half
            self._opened[view] = self._scheme.open_reply(half, view.descriptor, view.ciphertexts)
        return self._opened[view]

    def _evaluation(self, sent: Encryption, model: int) -> Any:
        if (sent, model) not in self._evaluations:
            raw = self._bench.re_evaluate(model, sent.query)
            self._evaluations[sent, model] = self._scheme.open_evaluation(sent.half, raw)
        return self._evaluations[sent, model]

    def _count_noise(self, view: ClientView) -> Indices:
        sizes = np.abs(self._scheme.noise(self._open(view))).clip(1)
        return np.bincount(np.log2(sizes).astype(np.int64), minlength=NOISE_BITS)

    def _sim(self, which: int) -> ClientView:
        """The real keys and query, with a simulated reply."""
        if which not in self._simulated:
            descriptor, sent = self._descriptors[which], self._sent
            result = self._scheme.circuit_result(sent.row, self._bench.output)
            response = simulators.circuit(self._scheme, descriptor, sent.query.keys[0], result)
            self._simulated[which] = ClientView(descriptor, sent, response)
        return self._simulated[which]

    @cached_property
    def _descriptors(self) -> list[Descriptor]:
        real = self._scheme.descriptor
        return [real, *(v.descriptor for v in self._servers if v.descriptor != real)]

    @cached_property
    def _s1(self) -> list[ClientView]:
        return simulators.s1(self._scheme, self._descriptors, self._sent.row, self._bench.output)

    @cached_property
    def _s2(self) -> Encryption:
        return simulators.s2(self._scheme, self._bench.descriptor.declared.items)

    @cached_property
    def _second_message(self) -> Encryption:
        bench = self._bench
        return KeyPair(bench.protocol, bench.descriptor).encrypt(bench.scenario.rows[1])


def _features(readings: _Readings) -> list[float]:
    return [float(x) for r in readings.values() for x in (r.first_world, *r.features)]
