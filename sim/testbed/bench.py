"""Two fresh processes, one for each party, with the tap between them."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from data.ratings import Floats, Row
from parties.process.pool import Pool
from protocols.descriptor import Descriptor
from protocols.interface import Evaluated, Query
from protocols.models.kind import AnyModel
from sim.testbed import watch
from sim.testbed.client_side import Attempt, ClientSide, Order
from sim.testbed.faults import PartyFault, time_limit
from sim.testbed.server_side import Rerun, ServerSide, Work
from sim.testbed.setup import Setup
from sim.testbed.tap import Tap
from sim.testbed.transcript import Sent, exchanges, send_again

BUSY = -1
"""In place of a model's number: the Server that reads a query and does not answer it."""


@dataclass(frozen=True, eq=False)
class Exchange:
    requests: Sequence[Sent]
    responses: Sequence[Sent]
    server: Work


class _Process:
    def __init__(
        self, party: str, build: Callable[[], object], limit_s: float, resources: ExitStack
    ) -> None:
        self._party, self._limit_s = party, limit_s
        self._pool = resources.enter_context(Pool(1, [watch.__name__]))
        self._pool.map(watch.install, [None])
        self._side = self._guarded(partial(self._pool.place, [build]))

    def call[T](self, method: Callable[[Any, Any], T], argument: object = None) -> T:
        return self._guarded(lambda: self._side.call(method, [argument])[0])

    def _guarded[T](self, work: Callable[[], T]) -> T:
        with time_limit(self._party, self._limit_s, self._pool.kill):
            return work()


class Bench:
    def __init__(self, setup: Setup, remember: bool = True) -> None:
        """With `remember`, the Server evaluates a repeated query once, and sanitises it anew."""
        self._setup, self._limit_s, self._open = setup, setup.step_limit_s, True
        self._endpoints: Sequence[str] = ()
        with ExitStack() as stack:
            self._tap = Tap()
            stack.callback(self._tap.close)
            server = partial(ServerSide, setup, remember)
            self._server = _Process("server", server, self._limit_s, stack)
            client = partial(ClientSide, setup, self._tap.endpoint)
            self._client = _Process("client", client, self._limit_s, stack)
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open = False
        self._resources.close()

    def serve(self, models: Sequence[AnyModel], alike: bool = True, remember: bool = True) -> None:
        self._endpoints = self._server.call(ServerSide.serve, (models, alike, remember))
        self._client.call(ClientSide.forget)

    def describe(self) -> Exchange:
        self._tap.lead_to(self._endpoints[0])
        if error := self._client.call(ClientSide.describe):
            raise PartyFault("client", error)
        return self._exchange()

    def query(self, order: Order, model: int) -> tuple[Attempt, Exchange]:
        self._tap.lead_to(self._endpoints[model])
        attempt = self._client.call(ClientSide.query, order)
        exchange, hook = self._exchange(), partial(self._randomness, attempt.number)
        sent = [part for each in exchange.requests for part in each.payload.ciphertexts]
        revealed = replace(attempt.revealed, randomness=hook, sent=sent)
        return replace(attempt, revealed=revealed), exchange

    def replay(self, requests: Sequence[Sent], model: int) -> Exchange:
        """Send a query's recorded requests again, for as long as the Server asks for more."""
        return self.replay_to(requests, self._endpoints[model])

    def replay_to(self, requests: Sequence[Sent], endpoint: str) -> Exchange:
        """As `replay`, to any Server on loopback."""
        self._tap.lead_to(endpoint)
        sent, responses = send_again(self._tap, requests, self._limit_s)
        return Exchange(sent, responses, self._server.call(ServerSide.collect))

    def prepare_again(self) -> None:
        """Prepare each Server anew, unless the scheme's Servers keep no state."""
        if not self._setup.traits.sanitises_apart:
            self._aside(ServerSide.prepare_again, None)

    def answer_with(self, task: Rerun) -> None:
        """Have the first Server answer the next query as a newly prepared one of another model."""
        self._aside(ServerSide.answer_with, task)

    def record(self, requests: Sequence[Sent]) -> None:
        """Keep a query in the Server's process, for `rerun`."""
        rounds = [Query(each.payload.keys, each.payload.ciphertexts) for each in requests]
        self._server.call(ServerSide.record, rounds)

    def rerun(self, task: Rerun) -> tuple[list[Sequence[bytes]], Work]:
        return self._server.call(ServerSide.rerun, task)

    def sanitiser(self, evaluated: Evaluated) -> _Sanitiser:
        return _Sanitiser(self._aside, evaluated)

    def encryption_coins_used(self, row: Row) -> tuple[int, float] | None:
        """As `tape.coins_used` finds them. A query must have been made before."""
        return self._client.call(ClientSide.coins_used, row)

    def sanitising_coins_used(self, evaluated: Evaluated) -> tuple[int, float] | None:
        return self._aside(ServerSide.coins_used, (self._setup.descriptor, evaluated))

    def noise_coins_used(self) -> tuple[int, float] | None:
        return self._aside(ServerSide.noise_coins_used, None)

    def _randomness(self, query: int, sender: str, parts: Sequence[bytes]) -> Floats | None:
        """From the hook of the Client who made that query, while her process lasts."""
        task = query, sender, parts
        return self._client.call(ClientSide.randomness, task) if self._open else None

    def _aside[T](self, method: Callable[[Any, Any], T], argument: object) -> T:
        """Work of the Server's that belongs to no exchange."""
        result = self._server.call(method, argument)
        self._server.call(ServerSide.collect)
        return result

    def _exchange(self) -> Exchange:
        return Exchange(*exchanges(self._tap), self._server.call(ServerSide.collect))


@dataclass(frozen=True)
class _Sanitiser:
    call: Callable[[Callable[[Any, Any], list[Sequence[bytes]]], object], list[Sequence[bytes]]]
    evaluated: Evaluated

    def again(self, descriptor: Descriptor, key: bytes, count: int) -> list[Sequence[bytes]]:
        evaluated = replace(self.evaluated, public_key=key)
        return self.call(ServerSide.probe, (descriptor, evaluated, count))

    def varied(self, descriptor: Descriptor, key: bytes, count: int) -> list[Sequence[bytes]]:
        evaluated = replace(self.evaluated, public_key=key)
        return self.call(ServerSide.variations, (descriptor, evaluated, count))
