"""The real Server, in its own process. Each model has a port, so no message says which answered."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

from parties.errors import Refused
from parties.net import wire
from parties.offer import Offer
from parties.server import Server
from protocols.descriptor import Declaration, Descriptor
from protocols.interface import Evaluated, Protocol, Query, Reply, ServerHalf
from protocols.models.kind import AnyModel
from protocols.workers import Workers
from sim.bench import watch
from sim.bench.client_side import failure
from sim.bench.workers import CopyingWorkers

_WORKERS = 2


@dataclass
class Work:
    """What the Server did since it was last asked. It comes by pipe, and is in no view."""

    evaluations: list[Evaluated] = field(default_factory=list)
    noises: list[Sequence[int] | None] = field(default_factory=list)
    error: str = ""
    coins: watch.Coins = field(default_factory=watch.Coins)
    cpu_s: float = 0.0


class ServerSide:
    def __init__(self, protocol: Protocol, declared: Declaration, remember: bool) -> None:
        """With `remember`, a query that is asked again is only sanitised again."""
        self._protocol, self._declared, self.remember = protocol, declared, remember
        self._running: list[tuple[Server, threading.Thread]] = []
        self._models: Sequence[AnyModel] = ()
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
        offers = [_Offer(self, self._protocol, model, self._declared) for model in models]
        for offer in offers[1:] if not alike else ():
            offer.worker_count = 1
        for offer in *offers, _Busy(self, self._protocol, models[0], self._declared):
            server = Server([offer])
            if offer in offers:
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
        descriptor, evaluated, repeats = task
        half = self._protocol.server(self._models[0], descriptor, CopyingWorkers(_WORKERS))
        return [half.sanitise(evaluated).ciphertexts for _ in range(repeats)]

    def coins_used(self, task: tuple[Descriptor, Evaluated]) -> tuple[int, float] | None:
        half = self._protocol.server(self._models[0], task[0], CopyingWorkers(_WORKERS))
        return watch.coins_used(lambda: half.sanitise(task[1]))


class _Offer(Offer):
    worker_count = _WORKERS

    def __init__(
        self, side: ServerSide, protocol: Protocol, model: AnyModel, declared: Declaration
    ) -> None:
        super().__init__(protocol, model, declared=declared)
        self._side = side

    def workers(self, most: int | None, max_ram: int) -> int:
        """Its work stays in this process, where it is watched. No query here is hostile."""
        return 0

    def prepare(self, workers: Workers) -> ServerHalf:
        half = super().prepare(CopyingWorkers(self.worker_count))
        return cast(ServerHalf, _WatchedHalf(half, self._side))


class _Busy(_Offer):
    def check(self, ask: wire.Ask) -> None:
        raise Refused("busy", "Only the query is wanted.")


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
