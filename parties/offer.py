"""One thing that a Server offers: one model under one protocol."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import msgspec
from msgspec.structs import asdict

from data.errors import InputError
from parties.coins import fresh_seed, output_noise
from parties.errors import Refused
from parties.net import catalogues, wire
from parties.process.resources import available_cores
from protocols.descriptor import SHORT_ITEMS, Declaration
from protocols.errors import InvalidMessage
from protocols.interface import Evaluated, Protocol, Query, Reply, ServerHalf
from protocols.models.kind import AnyModel
from protocols.workers import Workers

_LEAST_PART_BYTES = 16
"""On average. Tiny parts would take many times their size in the queue."""


def declare(protocol: Protocol, model: AnyModel, noise_stars: float) -> Declaration:
    protocol.check_items(len(model.catalogue))
    fields = asdict(protocol.declare(model))
    fields["output_noise"] = noise_stars
    try:
        return Declaration(**fields)
    except ValueError as error:
        raise InputError(f"Cannot add that noise: {error}.") from None


class Offer:
    """It holds the descriptor. The work that depends on the model waits for `prepare`."""

    _released: Offer | None = None
    """The same under the first release's parameters, if it is served so too."""
    _is_released = False

    def __init__(
        self,
        protocol: Protocol,
        model: AnyModel,
        *,
        declared: Declaration | None = None,
        catalogue: str = "",
        coins: Callable[[], bytes] = fresh_seed,
        fetch: Callable[[], AnyModel] | None = None,
    ) -> None:
        """`coins` gives the secret seed of one query's output noise.

        With `fetch`, which must give the same model each time, the offer does not keep the model.
        """
        self.protocol, self._coins = protocol, coins
        self._fetch = fetch or (lambda: model)
        self.choice = wire.Choice(protocol.name, protocol.scheme, catalogue)
        self.descriptor = protocol.describe(declared or protocol.declare(model))
        limits = protocol.limits(self.descriptor)
        self.query_limit, self._reply_limit = limits.query_bytes, limits.reply_bytes
        self.rounds = protocol.rounds(self.descriptor.declared)
        items, synthetic = self.descriptor.declared.items, bool(model.synthetic)
        self.listing = wire.Listing(
            catalogue, protocol.name, protocol.scheme, protocol.kind, items, synthetic
        )
        self.guarantee = model.guarantee
        self.description: wire.Description | None = None
        """The descriptor in one message, unless it is beyond the limits of released Clients."""
        with suppress(ValueError):
            if items <= SHORT_ITEMS:
                self.description = wire.with_guarantee(wire.pack(self.descriptor), self.guarantee)
        try:
            self.items = catalogues.pack_items(self.descriptor.declared.catalogue)
        except ValueError as error:
            raise InputError(f"The catalogue is too large to serve: {error}.") from None
        self._outline = catalogues.outline(self.descriptor, self.items, self.guarantee)

    @property
    def outline(self) -> wire.Outline:
        return msgspec.structs.replace(self._outline, digest=self.digest)

    def whole_description(self) -> wire.Description:
        if not self.description:
            raise Refused(
                "version",
                f"Its catalogue of {self.listing.items:,} items is too large for this release of "
                f"the Client, which takes {SHORT_ITEMS:,} with short titles. Upgrade cryptorec.",
            )
        return self.description

    def serve_released_clients(self, model: AnyModel) -> None:
        """Give the first release's Clients the parameters that it gave them, and others ours."""
        if not self.description or not (protocol := self.protocol.as_released()):
            return
        released = Offer(
            protocol,
            model,
            declared=self.descriptor.declared,
            catalogue=self.choice.catalogue,
            coins=self._coins,
            fetch=self._fetch,
        )
        if released.descriptor != self.descriptor:
            self._released = released
            both = wire.pack(released.descriptor, self.descriptor.parameters)
            self.description = wire.with_guarantee(both, self.guarantee)
            released.description, released._is_released = self.description, True

    @property
    def versions(self) -> list[Offer]:
        return [self, self._released] if self._released else [self]

    @property
    def most_revealed(self) -> int | None:
        """The bytes of all the replies to one query, which bound what any Client learns from it.
        None if the number of rounds is not fixed."""
        return self.rounds and self.rounds * max(each._reply_limit for each in self.versions)

    @property
    def digest(self) -> bytes:
        """By which a query names this version."""
        if not self.description:
            return self._outline.digest
        return self.description.first_digest if self._is_released else self.description.digest

    def workers(self, most: int | None, max_ram: int) -> int:
        """Even a single worker is a process: hostile input may crash the library that parses it."""
        wanted = self.protocol.server_workers(self.descriptor, most or available_cores(), max_ram)
        return min(wanted, most or wanted)

    @cached_property
    def quick_ram(self) -> int | None:
        """None unless its queries are quick enough to pass a slow one."""
        return self.protocol.quick_query_ram(self.descriptor)

    def processes(self, workers: int) -> int:
        return min(workers, self.protocol.server_processes(self.descriptor, workers))

    def prepare(self, workers: Workers) -> ServerHalf:
        return self.protocol.server(self._fetch(), self.descriptor, workers)

    def check(self, ask: wire.Ask) -> None:
        """Whatever can be refused before the query takes a place in the queue."""
        if ask.digest != self.digest:
            raise Refused("stale", "The query was made for another descriptor. Fetch it again.")
        self.check_size([*ask.keys, *ask.ciphertexts])

    def check_size(self, parts: Sequence[bytes]) -> None:
        if (size := wire.payload_bytes(parts)) > self.query_limit:
            raise InvalidMessage(f"The query has {size:,} bytes; at most {self.query_limit:,} fit.")
        if len(parts) > self.query_limit // _LEAST_PART_BYTES:
            raise InvalidMessage(f"The query has too many parts: {len(parts):,}.")

    def evaluate(self, half: ServerHalf, query: Query) -> Evaluated:
        noise = output_noise(self.protocol, self.descriptor.declared, self._coins(), query.round)
        evaluated = half.evaluate(query, noise)
        if self.rounds is None:
            return evaluated
        return replace(evaluated, last=query.round + 1 == self.rounds)

    def sanitise(self, half: ServerHalf, evaluated: Evaluated) -> Reply:
        return half.sanitise(evaluated)
