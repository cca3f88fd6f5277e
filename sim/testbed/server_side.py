"""The real Server, in its own process. Each model has a port, so no message says which answered."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, cast

from parties.errors import Refused
from parties.net import wire
from parties.offer import Offer
from parties.process.worker_group import Capacity
from parties.server import Server
from protocols.descriptor import Declaration, Descriptor
from protocols.interface import Evaluated, Protocol, Query, Reply, ServerHalf
from protocols.models.kind import AnyModel
from protocols.workers import Workers
from sim.schemes.base import Revealed
from sim.testbed import tape, watch
from sim.testbed.faults import failure
from sim.testbed.setup import Setup
from sim.testbed.workers import WORKERS, CopyingWorkers, Wrapper


@dataclass
class Work:
    """What the Server did since it was last asked. It comes by pipe, and is in no view."""

    evaluations: list[Evaluated] = field(default_factory=list)
    noises: list[Sequence[int] | None] = field(default_factory=list)
    error: str = ""
    coins: watch.Coins = field(default_factory=watch.Coins)
    cpu_s: float = 0.0
    revealed: Revealed = field(default=Revealed("server"))


class Rerun(NamedTuple):
    """How the Server is to answer one query."""

    model: AnyModel
    prepare: bool = True
    """False to use the Server of the last rerun again."""
    coins: bytes = b""
    """Reruns with the same name here draw the same randomness."""


class ServerSide:
    def __init__(self, setup: Setup, remember: bool) -> None:
        """With `remember`, a query that is asked again is only sanitised again."""
        self._setup, self.remember = setup, remember and setup.traits.sanitises_apart
        self._protocol, self._declared = setup.protocol, setup.declared
        self._deployed, self._watcher = setup.deployed, setup.watcher()
        self._running: list[tuple[Server, threading.Thread]] = []
        self._models: Sequence[AnyModel] = ()
        self._offers: Sequence[Offer] = ()
        self._recorded: Sequence[Query] = ()
        self._rerunning: ServerHalf | None = None
        self._sanitisers: dict[str, ServerHalf] = {}
        self._coins = ExitStack()
        self.halves: list[_WatchedServer] = []
        self.work, self._cpu = Work(), 0.0

    def serve(self, task: tuple[Sequence[AnyModel], bool, bool]) -> list[str]:
        """An endpoint for each model, and last one that reads a query and turns it away.

        Unless they are to be served alike, the second has one worker, whose path may differ.
        """
        models, alike, remember = task
        self.remember &= remember
        while self._running:
            server, thread = self._running.pop()
            server.stop(finish=False)
            thread.join()
            server.close()
        self._models, self.halves, self._sanitisers = models, [], {}
        self._offers = [
            self._offer(model, WORKERS if alike or not index else 1)
            for index, model in enumerate(models)
        ]
        for offer in *self._offers, _Busy(self._protocol, models[0], self._declared, 1):
            server = Server([offer], capacity=Capacity(WORKERS))
            if offer in self._offers and not self._deployed:
                server.prepare()
            self._running.append((server, threading.Thread(target=server.serve, daemon=True)))
            self._running[-1][1].start()
        self.collect(None)
        return [server.endpoint for server, _ in self._running]

    def collect(self, _: None) -> Work:
        cpu_s = watch.cpu_clock() - self._cpu
        revealed = Revealed("server", sight=self._watcher.collect())
        done = replace(self.work, cpu_s=cpu_s, coins=watch.collect(), revealed=revealed)
        self.work = Work()
        self._cpu = watch.cpu_clock()
        return done

    def prepare_again(self, _: None) -> None:
        """Have each model's Server forget whatever it drew or kept."""
        for half in self.halves:
            half.prepare()

    def answer_with(self, task: Rerun) -> None:
        self._coins.close()
        self._hold_coins(task.coins, self._coins)
        self.halves[0].prepare(task.model)

    def _hold_coins(self, name: bytes, stack: ExitStack) -> None:
        if name:
            stack.enter_context(watch.repeating(name))
            stack.enter_context(self._watcher.repeating(name))

    def record(self, rounds: Sequence[Query]) -> None:
        self._recorded = rounds

    def rerun(self, task: Rerun) -> tuple[list[Sequence[bytes]], Work]:
        """The replies, for as many rounds as the Server goes through with."""
        replies = list[Sequence[bytes]]()
        self._coins.close()
        with ExitStack() as stack:
            self._hold_coins(task.coins, stack)
            try:
                if task.prepare or not self._rerunning:
                    descriptor = self._setup.descriptor
                    self._rerunning = self._protocol.server(
                        task.model, descriptor, CopyingWorkers()
                    )
                for index, query in enumerate(self._recorded):
                    with watch.phase("evaluation"):
                        evaluated = self._rerunning.evaluate(replace(query, round=index))
                        replies.append(self._rerunning.sanitise(evaluated).ciphertexts)
            except Exception as error:
                self.work.error = failure(error)
        return replies, self.collect(None)

    def probe(self, task: tuple[Descriptor, Evaluated, int]) -> list[Sequence[bytes]]:
        """Sanitise one evaluation several times, under another descriptor."""
        step = self._sanitising(*task[:2])
        return [step() for _ in range(task[2])]

    def variations(self, task: tuple[Descriptor, Evaluated, int]) -> list[Sequence[bytes]]:
        """As `probe`, but each time on nearly the same coins."""
        return tape.variations(self._sanitising(*task[:2]), task[2])

    def coins_used(self, task: tuple[Descriptor, Evaluated]) -> tuple[int, float] | None:
        return tape.coins_used(self._sanitising(*task))

    def noise_coins_used(self, _: None) -> tuple[int, float] | None:
        offer, echo = self._offers[0], cast(ServerHalf, _NoiseEcho())
        return tape.coins_used(lambda: offer.evaluate(echo, Query([], [])).raw)

    def _sanitising(
        self, descriptor: Descriptor, evaluated: Evaluated
    ) -> Callable[[], Sequence[bytes]]:
        if (name := repr(descriptor.parameters)) not in self._sanitisers:
            workers = CopyingWorkers(WORKERS)
            self._sanitisers[name] = self._protocol.server(self._models[0], descriptor, workers)
        return lambda: self._sanitisers[name].sanitise(evaluated).ciphertexts

    def _offer(self, model: AnyModel, workers: int) -> Offer:
        protocol = cast(Protocol, _WatchedServerProtocol(self._deployed or self._protocol, self))
        if not self._deployed:
            return _Offer(protocol, model, self._declared, workers)
        offer = Offer(protocol, model, declared=self._declared)
        offer.serve_released_clients(model)
        return offer


class _Offer(Offer):
    def __init__(
        self, protocol: Protocol, model: AnyModel, declared: Declaration, workers: int
    ) -> None:
        super().__init__(protocol, model, declared=declared)
        self._worker_count = workers

    def workers(self, most: int | None, max_ram: int) -> int:
        """Its work stays in this process, where it is watched. No query here is hostile."""
        return 0

    def prepare(self, workers: Workers) -> ServerHalf:
        return super().prepare(CopyingWorkers(self._worker_count))


class _Busy(_Offer):
    def check(self, ask: wire.Ask) -> None:
        raise Refused("busy", "Only the query is wanted.")


class _NoiseEcho:
    def evaluate(self, query: Query, noise: Sequence[int] | None = None) -> Evaluated:
        return Evaluated([repr(noise).encode()], b"", {})


class _WatchedServerProtocol(Wrapper[Protocol]):
    def __init__(self, protocol: Protocol, side: ServerSide) -> None:
        super().__init__(protocol)
        self._side = side

    def server(self, model: AnyModel, descriptor: Descriptor, workers: Workers) -> _WatchedServer:
        build = partial(self.wrapped.server, descriptor=descriptor, workers=workers)
        half = _WatchedServer(build, model, self._side)
        self._side.halves.append(half)
        return half

    def as_released(self) -> _WatchedServerProtocol | None:
        released = self.wrapped.as_released()
        return _WatchedServerProtocol(released, self._side) if released else None


class _WatchedServer(Wrapper[ServerHalf]):
    def __init__(
        self, build: Callable[[AnyModel], ServerHalf], model: AnyModel, side: ServerSide
    ) -> None:
        super().__init__(build(model))
        self._build, self._model, self._side = build, model, side
        self._first: dict[int, tuple[Query, Evaluated]] = {}

    def prepare(self, model: AnyModel | None = None) -> None:
        self.wrapped = self._build(model or self._model)

    def evaluate(self, query: Query, noise: Sequence[int] | None = None) -> Evaluated:
        known, work = self._first.get(query.round), self._side.work
        same = known and replace(query, conversation=known[0].conversation) == known[0]
        if self._side.remember and known and same:
            evaluated = known[1]
        else:
            evaluated = self._watched("evaluation", self.wrapped.evaluate, query, noise)
            if self._side.remember:
                self._first.setdefault(query.round, (query, evaluated))
        work.evaluations.append(evaluated)
        work.noises.append(noise)
        return evaluated

    def sanitise(self, evaluated: Evaluated) -> Reply:
        return cast(Reply, self._watched("sanitising", self.wrapped.sanitise, evaluated))

    def _watched(self, phase: str, step: Any, *arguments: object) -> Any:
        try:
            with watch.phase(phase):
                return step(*arguments)
        except Exception as error:
            self._side.work.error = failure(error)
            raise
