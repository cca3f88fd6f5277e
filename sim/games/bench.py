"""The two parties of one protocol, set up once in each process that runs its trials."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property

from parties.client import Client
from parties.errors import PartyError
from parties.net import wire
from parties.net.transport import Route
from protocols.interface import Protocol, Query, ServerHalf
from sim.controls.variants import BrokenClient, BrokenServer
from sim.games.host import Host
from sim.games.messages import History
from sim.games.scenario import Scenario
from sim.games.views import ClientView, Encryption, KeyPair, Request
from sim.schemes import scheme_of


class Bench:
    def __init__(self, protocol: Protocol, scenario: Scenario) -> None:
        self.protocol, self.scenario = protocol, scenario
        # As a Client receives it, so that packing it again gives the digest of a real query.
        self.descriptor = wire.unpack(wire.pack(protocol.describe(scenario.declaration(protocol))))
        declared = self.descriptor.declared
        self.scheme = scheme_of(protocol, self.descriptor)
        self.output = protocol.ideal(scenario.models[0], declared, scenario.rows[0])
        self._kept = KeyPair(protocol, self.descriptor)
        self._histories: dict[BrokenClient | None, History] = {}
        self._candidates: dict[int, ServerHalf] = {}
        self._crossed = (b"", b"")
        with ExitStack() as stack:
            self.host = Host(protocol, scenario.models, declared)
            stack.callback(self.host.close)
            # They last from trial to trial, so that a Client who kept her keys would be seen to.
            self._clients = [
                stack.enter_context(Client(protocol, endpoint, cores=1, on_exchange=self._record))
                for endpoint in self.host.endpoints
            ]
            self._resources = stack.pop_all()

    def close(self) -> None:
        self._resources.close()

    def exchange(self, model: int) -> tuple[Request, ClientView]:
        """One real query, as the Server and as the Client see it."""
        client, row = self._clients[model], self.scenario.rows[0]
        result = client.query(row)
        if result.output != self.output:
            raise PartyError(f"{self.protocol.name} did not compute its ideal function.")
        request, response = Request(self._crossed[0]), self._crossed[1]
        sent = Encryption(result.half, row, request.query)
        return request, ClientView(client.descriptor, sent, response)

    def ask_broken(self, model: int, variant: BrokenServer, sent: Encryption) -> ClientView:
        request = Request.of(variant.descriptor, sent.query, variant.name)
        return ClientView(variant.descriptor, sent, self.send(model, request))

    def send(self, model: int, request: Request) -> bytes:
        limit = wire.frame_limit(self.protocol.limits(self.descriptor).query_bytes)
        return bytes(
            Route(self.host.endpoints[model]).round_trip(bytearray(request.frame), limit, None)
        )

    def request(self, variant: BrokenClient | None, honest: Encryption) -> Request:
        """What this Client sends where a real one would send `honest`."""
        return self.framed(variant, variant.send(honest, self._kept) if variant else honest.query)

    def framed(self, variant: BrokenClient | None, query: Query) -> Request:
        """A broken Client names a catalogue that is not offered, so nothing is evaluated."""
        return Request.of(self.descriptor, query, f"{variant.name} Client" if variant else "")

    def history(self, variant: BrokenClient | None) -> History:
        if variant not in self._histories:
            first, second = (self.request(variant, honest) for honest in self._samples)
            self._histories[variant] = History((first, second))
        return self._histories[variant]

    def re_evaluate(self, model: int, query: Query) -> Sequence[bytes]:
        """What a distinguisher that knows this model can compute for itself."""
        if model not in self._candidates:
            self._candidates[model] = self.protocol.server(
                self.scenario.models[model], self.descriptor, self.scheme.adversary_workers()
            )
        return self._candidates[model].evaluate(query).raw

    @cached_property
    def _samples(self) -> list[Encryption]:
        row = self.scenario.rows[0]
        return [KeyPair(self.protocol, self.descriptor).encrypt(row) for _ in range(2)]

    def _record(self, request: bytes, response: bytes) -> None:
        self._crossed = request, response
