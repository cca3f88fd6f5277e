"""Two fresh processes, one for each party, with the tap between them."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeVar

from data.ratings import Floats, Row
from parties.net.transport import Route
from parties.process.pool import Pool
from protocols.interface import Evaluated
from protocols.models.kind import AnyModel
from sim.bench import watch
from sim.bench.client_side import Attempt, ClientSide, Order, failure
from sim.bench.scenario import Scenario
from sim.bench.server_side import ServerSide, Work
from sim.bench.tap import Tap
from sim.bench.transcript import Sent
from sim.schemes.base import Probe

BUSY = -1
"""In place of a model's number: the Server that reads a query and does not answer it."""
_RESPONSE_BYTES = 1 << 31

T = TypeVar("T")


class PartyFault(Exception):
    """A party crashed, hung or refused an honest request."""

    def __init__(self, party: str, text: str) -> None:
        super().__init__(party, text)
        self.party, self.text = party, text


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

    def call(self, method: Callable[[Any, Any], T], argument: object = None) -> T:
        return self._guarded(lambda: self._side.call(method, [argument])[0])

    def _guarded(self, work: Callable[[], T]) -> T:
        # The party's own clock is stopped, so the time limit is kept here.
        limit = threading.Timer(self._limit_s, self._pool.kill)
        limit.daemon = True
        limit.start()
        began = watch.wall_clock()
        try:
            return work()
        except Exception as error:
            text = f"{type(error).__name__}: {str(error).rstrip('.')}"
            if watch.wall_clock() - began >= 0.99 * self._limit_s:
                text = f"it hung: one step did not end in {self._limit_s:,.0f} s"
            raise PartyFault(self._party, text) from error
        finally:
            limit.cancel()


class Bench:
    def __init__(self, scenario: Scenario, remember: bool = True) -> None:
        """With `remember`, the Server evaluates a repeated query once, and sanitises it anew."""
        self.scenario, protocol = scenario, scenario.protocol
        self._endpoints: Sequence[str] = ()
        self._limit_s = scenario.step_limit_s
        with ExitStack() as stack:
            self._tap = Tap()
            stack.callback(self._tap.close)
            remember &= scenario.scheme is not None
            server = partial(ServerSide, protocol, scenario.declared, remember, scenario.deployed)
            self._server = _Process("server", server, self._limit_s, stack)
            hooked, deployed = not scenario.scheme, bool(scenario.deployed)
            client = partial(ClientSide, protocol, self._tap.endpoint, hooked, deployed)
            self._client = _Process("client", client, self._limit_s, stack)
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def serve(self, models: Sequence[AnyModel], alike: bool = True) -> None:
        self._endpoints = self._server.call(ServerSide.serve, (models, alike))
        self._client.call(ClientSide.forget)

    def describe(self) -> Exchange:
        self._tap.lead_to(self._endpoints[0])
        if error := self._client.call(ClientSide.describe):
            raise PartyFault("client", error)
        return self._exchange()

    def query(self, order: Order, model: int) -> tuple[Attempt, Exchange]:
        self._tap.lead_to(self._endpoints[model])
        return self._client.call(ClientSide.query, order), self._exchange()

    def replay(self, requests: Sequence[Sent], model: int | str) -> Exchange:
        """Send a query's recorded requests again, for as long as the Server asks for more.

        In place of a model's number, it takes the endpoint of another Server on loopback.
        """
        self._tap.lead_to(model if isinstance(model, str) else self._endpoints[model])
        sent, responses, route = list[Sent](), list[Sent](), Route(self._tap.endpoint)
        for request in requests:
            if responses and responses[-1].kind != "Interim":
                break
            token = responses[-1].token if responses else b""
            frame = request.frame.replace(request.token, token, 1) if token else request.frame
            try:
                route.round_trip(bytearray(frame), _RESPONSE_BYTES, self._limit_s)
            except Exception as error:
                raise PartyFault("server", failure(error)) from error
            [connection] = self._tap.take()
            sent.append(replace(request, at=connection.from_client.last_at, token=token))
            responses.append(Sent.read(connection.from_server))
        return Exchange(sent, responses, self._server.call(ServerSide.collect))

    def randomness(self, query: int, sender: str, sent: Sent) -> Floats | None:
        """From the hook of the Client who made that query."""
        task = query, sender, sent.payload.ciphertexts
        return self._client.call(ClientSide.randomness, task)

    def probe(self, probe: Probe, evaluated: Evaluated) -> list[Sequence[bytes]]:
        return self._aside(ServerSide.probe, (probe.descriptor, evaluated, probe.repeats))

    def variations(self, probe: Probe, evaluated: Evaluated) -> list[Sequence[bytes]]:
        return self._aside(ServerSide.variations, (probe.descriptor, evaluated, probe.variations))

    def coins_used(self, row: Row, evaluated: Evaluated) -> dict[str, tuple[int, float] | None]:
        """By phase, as `tape.coins_used` finds them. A query must have been made before."""
        return {
            "encryption": self._client.call(ClientSide.coins_used, row),
            "sanitising": self._aside(ServerSide.coins_used, (self.scenario.descriptor, evaluated)),
        }

    def noise_coins_used(self) -> tuple[int, float] | None:
        return self._aside(ServerSide.noise_coins_used, None)

    def _aside(self, method: Callable[[Any, Any], T], argument: object) -> T:
        """Work of the Server's that belongs to no exchange."""
        result = self._server.call(method, argument)
        self._server.call(ServerSide.collect)
        return result

    def _exchange(self) -> Exchange:
        connections = self._tap.take()
        requests = [Sent.read(each.from_client) for each in connections]
        responses = [Sent.read(each.from_server) for each in connections]
        return Exchange(requests, responses, self._server.call(ServerSide.collect))
