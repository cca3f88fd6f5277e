"""The Server's side of the experiments, in a process of its own.

Each model has a real `Server` on its own port, so that no message says which one answered.
"""

import os
import threading
import traceback
from collections.abc import Sequence
from functools import partial

import msgspec

from parties.net import wire
from parties.offer import Offer
from parties.process.pool import Pool
from parties.server import Server
from protocols.descriptor import Declaration
from protocols.interface import Evaluated, Protocol, Query, Reply, ServerHalf
from protocols.models.kind import AnyModel
from protocols.workers import InlineWorkers, Workers
from sim.controls.variants import BrokenServer
from sim.schemes import scheme_of


class Host:
    """A broken Server is offered as the catalogue of its name."""

    def __init__(
        self, protocol: Protocol, models: Sequence[AnyModel], declared: Declaration
    ) -> None:
        self._pool = Pool(1)
        try:
            self._process = self._pool.place([partial(_Process, protocol, models, declared)])
            [self.endpoints] = self._process.call(_Process.start, [None])
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._pool.close()

    def evaluation(self, model: int) -> Sequence[bytes]:
        """That model's latest result before sanitising. It comes by pipe, and is in no view."""
        return self._process.call(_Process.evaluation, [model])[0]


class _Process:
    def __init__(
        self, protocol: Protocol, models: Sequence[AnyModel], declared: Declaration
    ) -> None:
        self._offers = [_RealOffer(protocol, model, declared) for model in models]
        self._variants = scheme_of(protocol, self._offers[0].descriptor).broken_servers

    def start(self, _: None) -> list[str]:
        servers = [
            Server([real, *(_BrokenOffer(real, variant) for variant in self._variants)])
            for real in self._offers
        ]
        for server in servers:
            threading.Thread(target=_serve, args=[server], daemon=True).start()
        return [server.endpoint for server in servers]

    def evaluation(self, model: int) -> Sequence[bytes]:
        return self._offers[model].latest.raw


def _serve(server: Server) -> None:
    try:
        server.serve(recover=False)
    except Exception:
        # A process that outlived its Server would leave a later Client waiting for ever.
        traceback.print_exc()
        os._exit(1)


class _InlineOffer(Offer):
    """Trials already fill the cores, and no query here is hostile, so it takes no process."""

    half: ServerHalf

    def workers(self, most: int | None, max_ram: int) -> int:
        return 0

    def prepare(self, workers: Workers) -> ServerHalf:
        return self.half


class _RealOffer(_InlineOffer):
    asked: Sequence[bytes] = ()
    latest: Evaluated

    def __init__(self, protocol: Protocol, model: AnyModel, declared: Declaration) -> None:
        super().__init__(protocol, model, declared=declared)
        self.half = protocol.server(model, self.descriptor, InlineWorkers())

    def evaluate(self, half: ServerHalf, ask: Query) -> Evaluated:
        self.latest, self.asked = super().evaluate(half, ask), ask.ciphertexts
        return self.latest


class _BrokenOffer(_InlineOffer):
    """It differs from the real offer only after evaluation, and so borrows that one's work."""

    def __init__(self, real: _RealOffer, variant: BrokenServer) -> None:
        self._real, self._variant = real, variant
        self.half, self.query_limit = real.half, real.query_limit
        self.protocol, self.rounds = real.protocol, real.rounds
        self.choice = msgspec.structs.replace(real.choice, catalogue=variant.name)
        self.listing = msgspec.structs.replace(real.listing, catalogue=variant.name)
        self.descriptor, self.description = variant.descriptor, wire.pack(variant.descriptor)

    def evaluate(self, half: ServerHalf, ask: Query) -> Evaluated:
        real = self._real
        return real.latest if ask.ciphertexts == real.asked else real.evaluate(half, ask)

    def sanitise(self, half: ServerHalf, evaluated: Evaluated) -> Reply:
        return Reply(self._variant.sanitise(self.descriptor, evaluated))
