"""The Server: what it offers, and the socket on which it answers."""

import socket
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Self

import zmq

from data.errors import InputError
from parties import wire
from parties.coins import fresh_seed, output_noise
from parties.errors import Reason, Refused
from parties.phases import Meter
from parties.resources import available_cores
from protocols.descriptor import Declaration
from protocols.errors import InsecureParameters, InvalidMessage, Refusal
from protocols.interface import Evaluated, Protocol, Query
from protocols.models.kinds import AnyModel

_FLUSH_MS = 2000


class Offer:
    """One model under one protocol, prepared in its own workers. It keeps no model itself."""

    def __init__(
        self,
        protocol: Protocol,
        model: AnyModel,
        *,
        declared: Declaration | None = None,
        catalogue: str = "",
        cores: int | None = None,
        max_ram: int = 2_000_000_000,
        coins: Callable[[], bytes] = fresh_seed,
        meter: Meter | None = None,
    ) -> None:
        """`coins` gives the secret seed of one query's output noise."""
        self._protocol, self._coins = protocol, coins
        self.meter = meter or Meter()
        self.choice = wire.Choice(protocol.name, protocol.scheme, catalogue)
        self.descriptor = protocol.describe(declared or protocol.declare(model))
        self.query_limit = protocol.limits(self.descriptor).query_bytes
        try:
            self.description = wire.pack(self.descriptor)
        except ValueError as error:
            raise InputError(f"The catalogue is too large to serve: {error}.") from None
        wanted = protocol.server_workers(self.descriptor, cores or available_cores(), max_ram)
        self.workers = min(wanted, cores or wanted)
        # Even a single worker is a process: hostile input may crash the library that parses it.
        self._pool = self.meter.start_pool(self.workers, type(protocol).__module__)
        try:
            with self.meter.phase("prepare"):
                self._half = protocol.server(model, self.descriptor, self._pool)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._pool.close()

    def evaluate(self, ask: wire.Ask) -> Evaluated:
        if ask.digest != self.description.digest:
            raise Refused("stale", "The query was made for another descriptor. Fetch it again.")
        size = wire.payload_bytes(ask.keys) + wire.payload_bytes(ask.ciphertexts)
        if size > self.query_limit:
            raise InvalidMessage(f"The query has {size:,} bytes; at most {self.query_limit:,} fit.")
        noise = output_noise(self._protocol, self.descriptor.declared, self._coins())
        return self._half.evaluate(Query(ask.keys, ask.ciphertexts), noise)

    def sanitise(self, evaluated: Evaluated) -> wire.Answer:
        return wire.Answer(self._half.sanitise(evaluated).ciphertexts)


class Server:
    """Answers any number of Clients, one request at a time. The caller closes the offers."""

    def __init__(
        self,
        offers: Sequence[Offer],
        bind: str = "tcp://127.0.0.1:0",
        *,
        on_exchange: Callable[[bytes, bytes], None] | None = None,
    ) -> None:
        """`on_exchange` is given each request and its response, exactly as they crossed."""
        self._offers = {offer.choice: offer for offer in offers}
        self._query_limit = max(offer.query_limit for offer in offers)
        self._on_exchange = on_exchange
        self.answered = 0
        self.operations: Mapping[str, int] = {}
        """Those of the latest query. No Client is told them."""
        with ExitStack() as stack:
            self._socket = stack.enter_context(
                stack.enter_context(zmq.Context()).socket(zmq.ROUTER)
            )
            self._socket.linger = _FLUSH_MS
            self._socket.rcvhwm = 1
            self._socket.maxmsgsize = wire.frame_limit(self._query_limit)
            try:
                self._socket.bind(bind)
            except zmq.ZMQError as error:
                raise InputError(f"Cannot listen on {bind!r}: {error.strerror}.") from None
            self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self._stopper, self._stopped = map(stack.enter_context, socket.socketpair())
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    def stop(self) -> None:
        """Make `serve` return after its present request. Safe in a thread or a signal handler."""
        self._stopper.send(b"\0")

    def serve(self, queries: int | None = None) -> None:
        """Respond until `stop`, or until `queries` more queries have been answered.

        A bad request is refused and serving goes on. A failure of the Server's own, such as
        `WorkerDied`, is raised once the Client has been told that her query failed.
        """
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._stopped.fileno(), zmq.POLLIN)
        last = None if queries is None else self.answered + queries
        while self.answered != last and self._stopped.fileno() not in dict(poller.poll()):
            self._serve_one()

    def _serve_one(self) -> None:
        peer, *frames = self._socket.recv_multipart(copy=False)
        request = b"".join(frame.buffer for frame in frames) if self._on_exchange else b""
        try:
            response = self._respond(frames)
        except Refused as refused:
            response = _refusal(refused.reason, refused.message)
        except Refusal as refusal:
            response = _refusal(_reason(refusal), refusal)
        except Exception:
            # The cause stays here, since its text may describe the model.
            failure = _refusal("failed", "The Server failed while working on the query.")
            self._socket.send_multipart([peer, failure])
            raise
        if self._on_exchange:
            self._on_exchange(request, bytes(response))
        self._socket.send_multipart([peer, response], copy=False)

    def _respond(self, frames: list[zmq.Frame]) -> bytearray:
        if len(frames) != 1:
            raise InvalidMessage("A message must be a single frame.")
        if wire.kind_of(frames[0].buffer) is not wire.Ask:
            describe = wire.decode(frames[0].buffer, wire.Describe)
            return wire.encode(self._find(describe.choice).description)
        # Popped, so that the frame is freed before evaluation needs the memory.
        ask = wire.decode(frames.pop().buffer, wire.Ask, self._query_limit)
        offer = self._find(ask.choice)
        with offer.meter.phase("evaluate"):
            evaluated = offer.evaluate(ask)
        del ask
        with offer.meter.phase("sanitise"):
            response = wire.encode(offer.sanitise(evaluated))
        self.operations = evaluated.operations
        self.answered += 1
        return response

    def _find(self, choice: wire.Choice) -> Offer:
        if choice not in self._offers:
            offered = "; ".join(map(str, self._offers))
            raise Refused("unknown", f"It does not offer {choice}. It offers: {offered}.")
        return self._offers[choice]


def _reason(refusal: Refusal) -> Reason:
    if isinstance(refusal, wire.WrongVersion):
        return "version"
    return "insecure" if isinstance(refusal, InsecureParameters) else "invalid"


def _refusal(reason: Reason, message: object) -> bytearray:
    return wire.encode(wire.Refuse(reason, wire.printable(message)))
