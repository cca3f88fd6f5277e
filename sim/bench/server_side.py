"""The real Server, in its own process. Each model has a port, so no message says which answered."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

from parties.errors import Refused
from parties.net import wire
from parties.offer import Offer
from parties.process.worker_group import Capacity
from parties.server import Server
from protocols.descriptor import Declaration, Descriptor
from protocols.interface import Evaluated, Protocol, Query, Reply, ServerHalf
from protocols.models.kind import AnyModel
from protocols.workers import Workers
from sim.bench import tape, watch
from sim.bench.client_side import failure
from sim.bench.workers import WORKERS, CopyingWorkers


@dataclass
class Work:
    """What the Server did since it was last asked. It comes by pipe, and is in no view."""

    evaluations: list[Evaluated] = field(default_factory=list)
    noises: list[Sequence[int] | None] = field(default_factory=list)
    error: str = ""
    coins: watch.Coins = field(default_factory=watch.Coins)
    cpu_s: float = 0.0


class ServerSide:
    def __init__(
        self, protocol: Protocol, declared: Declaration, remember: bool, deployed: Protocol | None
    ) -> None:
        """With `remember`, a query that is asked again is only sanitised again."""
        self._protocol, self._declared, self.remember = protocol, declared, remember
        self._deployed = deployed
        self._running: list[tuple[Server, threading.Thread]] = []
        self._models: Sequence[AnyModel] = ()
        self._offers: Sequence[Offer] = ()
        self.work, self._cpu = Work(), 0.0

    def serve(self, task: tuple[Sequence[AnyModel], bool]) -> list[str]:
        """An endpoint for each model, and last one that reads a query and turns it away.

        Unless they are to be served alike, the second has one worker, whose path may differ.
        """
        models, alike = task
        while self._running:
            server, thread = self._running.pop()
            server.stop(finish=False)
            thread.join()
            server.close()
        self._models = models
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
        done, self.work = replace(self.work, cpu_s=cpu_s, coins=watch.collect()), Work()
        self._cpu = watch.cpu_clock()
        return done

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
        half = self._protocol.server(self._models[0], descriptor, CopyingWorkers(WORKERS))
        return lambda: half.sanitise(evaluated).ciphertexts

    def _offer(self, model: AnyModel, workers: int) -> Offer:
        protocol = cast(Protocol, _WatchedProtocol(self._deployed or self._protocol, self))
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


class _WatchedProtocol:
    def __init__(self, protocol: Protocol, side: ServerSide) -> None:
        self._protocol, self._side = protocol, side

    def __getattr__(self, name: str) -> Any:
        return getattr(self._protocol, name)

    def server(self, model: AnyModel, descriptor: Descriptor, workers: Workers) -> "_WatchedHalf":
        return _WatchedHalf(self._protocol.server(model, descriptor, workers), self._side)

    def as_released(self) -> "_WatchedProtocol | None":
        released = self._protocol.as_released()
        return _WatchedProtocol(released, self._side) if released else None


class _WatchedHalf:
    def __init__(self, half: ServerHalf, side: ServerSide) -> None:
        self._half, self._side = half, side
        self._first: dict[int, tuple[Query, Evaluated]] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._half, name)

    def evaluate(self, query: Query, noise: Sequence[int] | None = None) -> Evaluated:
        known, work = self._first.get(query.round), self._side.work
        same = known and replace(query, conversation=known[0].conversation) == known[0]
        if self._side.remember and known and same:
            evaluated = known[1]
        else:
            evaluated = self._watched("evaluation", self._half.evaluate, query, noise)
            if self._side.remember:
                self._first.setdefault(query.round, (query, evaluated))
        work.evaluations.append(evaluated)
        work.noises.append(noise)
        return evaluated

    def sanitise(self, evaluated: Evaluated) -> Reply:
        return cast(Reply, self._watched("sanitising", self._half.sanitise, evaluated))

    def _watched(self, phase: str, step: Any, *arguments: object) -> Any:
        try:
            with watch.phase(phase):
                return step(*arguments)
        except Exception as error:
            self._side.work.error = failure(error)
            raise
