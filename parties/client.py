"""The Client: fetch the descriptor, send her encrypted row, and decrypt the last round's reply."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from data.ratings import Row
from parties.errors import ConnectionLost, PartyError, Refused
from parties.net import wire
from parties.net.keyfiles import KeyPair, PublicKey
from parties.net.transport import Route
from parties.process.phases import Meter
from parties.process.resources import available_cores
from protocols.descriptor import Descriptor
from protocols.errors import InvalidMessage
from protocols.interface import ClientHalf, Limits, Protocol, Query, Reply
from protocols.workers import InlineWorkers, Workers
from reports.meters import Flow, Traffic

TIMEOUT_S = 900.0
MAX_MESSAGE_BYTES = 1_000_000_000
_PROBE_S = 2.0


@dataclass(frozen=True)
class Result:
    output: list[int]
    """The ideal function's integers. The protocol's `predictions` makes ratings of them."""
    traffic: Traffic
    """Set-up is counted only in the first result of a Client, which fetches it once."""
    rounds: int
    half: ClientHalf
    """Holds this query's secret key. It can be used until the Client is closed."""


class _Tally:
    """The bytes that have gone one way."""

    def __init__(self) -> None:
        self.total = self.setup = self.keys = self.ciphertexts = 0

    def flow(self) -> Flow:
        framing = self.total - self.setup - self.keys - self.ciphertexts
        return Flow(self.setup, self.keys, self.ciphertexts, framing)


def browse(route: Route, timeout: float | None) -> tuple[wire.Menu, Traffic]:
    """What a Server offers, in its order of preference, and the bytes that asking took."""
    request = wire.encode(wire.Browse())
    response = route.round_trip(request, wire.frame_limit(wire.MAX_MENU_BYTES), timeout)
    menu = wire.decode(_unless_refused(response), wire.Menu, wire.MAX_MENU_BYTES)
    sizes = len(request), len(response)
    pairs = zip(sizes, route.tcp_bytes(*sizes), strict=True)
    return menu, Traffic.of(*(Flow(size, 0, 0, total - size) for size, total in pairs))


class Client:
    """Raises `PartyError` if the Server refuses or fails, and `Refusal` if what it sends is bad."""

    def __init__(
        self,
        protocol: Protocol,
        endpoint: str,
        *,
        catalogue: str = "",
        cores: int | None = None,
        timeout: float | None = TIMEOUT_S,
        server_key: PublicKey | None = None,
        client_key: KeyPair | None = None,
        max_bytes: int = MAX_MESSAGE_BYTES,
        meter: Meter | None = None,
        on_exchange: Callable[[bytes, bytes], None] | None = None,
    ) -> None:
        """`timeout` is the seconds to wait for each response. `server_key` turns CURVE on.

        A descriptor that calls for a query or a reply of over `max_bytes` is refused.
        `on_exchange` is given each request and its response, exactly as they crossed.
        """
        self._protocol, self._timeout, self._max_bytes = protocol, timeout, max_bytes
        self._route = Route(endpoint, server_key, client_key)
        self._choice = wire.Choice(protocol.name, protocol.scheme, catalogue)
        self._cores = cores or available_cores()
        self._on_exchange = on_exchange
        self._sent, self._received, self._rounds = _Tally(), _Tally(), 0
        self._resources = ExitStack()
        self.meter = meter or Meter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    @cached_property
    def descriptor(self) -> Descriptor:
        descriptor = wire.unpack(self._description)
        if (descriptor.protocol, descriptor.scheme) != (self._choice.protocol, self._choice.scheme):
            raise InvalidMessage(f"The Server described something other than {self._choice}.")
        return descriptor

    @cached_property
    def workers(self) -> int:
        return self._protocol.client_workers(self.descriptor, self._cores)

    def query(self, row: Row) -> Result:
        """Make a fresh key pair and get a prediction for every item."""
        limit, workers = self._limits.reply_bytes, self._workers
        with self._phase("keygen"):
            half = self._protocol.client(self.descriptor, workers)
        with closing(half):
            response = self._converse(half, row)
            with self._phase("decrypt"):
                answer = wire.decode(response, wire.Answer, limit)
                output = half.decrypt(self._reply(answer.ciphertexts))
        self.meter.set_apart(self._protocol.other_work or "encrypt", half.phases())
        traffic, rounds = Traffic.of(self._sent.flow(), self._received.flow()), self._rounds
        self._sent, self._received, self._rounds = _Tally(), _Tally(), 0
        return Result(output, traffic, rounds, half)

    def _phase(self, name: str) -> AbstractContextManager[None]:
        return self.meter.phase(self._protocol.other_work or name)

    def _converse(self, half: ClientHalf, row: Row) -> memoryview:
        """Every round, up to the last one's response."""
        limit, due = self._limits.reply_bytes, self._protocol.rounds(self.descriptor.declared)
        with self._phase("encrypt"):
            request = self._request(half.encrypt(row))
        self._rounds = 0
        while True:
            response = self._exchange(request, limit)
            self._rounds += 1
            del request
            if self._rounds == due or (due is None and wire.kind_of(response) is not wire.Interim):
                return response
            with self._phase("encrypt"):
                interim = wire.decode(response, wire.Interim, limit)
                query = half.follow_up(self._reply(interim.ciphertexts))
                request = self._request(query, interim.conversation)

    def _reply(self, ciphertexts: Sequence[bytes]) -> Reply:
        self._received.ciphertexts += wire.payload_bytes(ciphertexts)
        return Reply(ciphertexts)

    @cached_property
    def _description(self) -> wire.Description:
        request = wire.encode(wire.Describe(self._choice))
        response = self._exchange(request, wire.MAX_DESCRIPTOR_BYTES)
        self._sent.setup += len(request)
        self._received.setup += len(response)
        return wire.decode(response, wire.Description, wire.MAX_DESCRIPTOR_BYTES)

    @cached_property
    def _limits(self) -> Limits:
        limits = self._protocol.limits(self.descriptor)
        if (size := max(limits.query_bytes, limits.reply_bytes)) > self._max_bytes:
            raise InvalidMessage(
                f"The descriptor calls for a message of {size:,} bytes, and this Client allows "
                f"{self._max_bytes:,}."
            )
        return limits

    @cached_property
    def _workers(self) -> Workers:
        if self.workers == 1:
            return InlineWorkers()
        pool = self.meter.start_pool(self.workers, type(self._protocol).__module__)
        return self._resources.enter_context(pool)

    def _request(self, query: Query, conversation: bytes | None = None) -> bytearray:
        self._sent.ciphertexts += wire.payload_bytes(query.ciphertexts)
        if conversation:
            return wire.encode(wire.FollowUp(conversation, query.ciphertexts))
        self._sent.keys += wire.payload_bytes(query.keys)
        digest = self._description.digest
        return wire.encode(wire.Ask(self._choice, digest, query.keys, query.ciphertexts))

    def _exchange(self, request: bytearray, payload_limit: int) -> memoryview:
        limit = wire.frame_limit(payload_limit)
        try:
            response = self._route.round_trip(request, limit, self._timeout)
        except ConnectionLost as lost:
            raise ConnectionLost(f"{lost} {self._why_lost(len(request), limit)}") from None
        sent, received = self._route.tcp_bytes(len(request), len(response))
        self._sent.total += sent
        self._received.total += received
        if self._on_exchange:
            self._on_exchange(bytes(request), bytes(response))
        return _unless_refused(response)

    def _why_lost(self, request_bytes: int, response_limit: int) -> str:
        """ZeroMQ hangs up on an oversized frame without a word, just as a dying Server does."""
        try:
            menu, _ = browse(self._route, _PROBE_S)
        except (PartyError, InvalidMessage):
            return "The Server has ended, or no longer answers."
        if request_bytes > (most := menu.frame_limit):
            return f"The request has {request_bytes:,} bytes, over its size limit of {most:,}."
        return (
            f"The Server still answers, so its response was over the size limit of "
            f"{response_limit:,} bytes, or it restarted, or the network failed."
        )


def _unless_refused(response: memoryview) -> memoryview:
    if wire.kind_of(response) is wire.Refuse:
        refuse = wire.decode(response, wire.Refuse)
        raise Refused(refuse.reason, wire.printable(refuse.message))
    return response
