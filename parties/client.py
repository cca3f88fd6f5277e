"""The Client: fetch the descriptor, send her encrypted row, and decrypt the last round's reply."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, Self

from data.ratings import Row
from parties.errors import ConnectionLost, PartyError, Refused
from parties.net import catalogues, wire
from parties.net.keyfiles import KeyPair, PublicKey
from parties.net.transport import Line, Route
from parties.process.phases import Meter
from parties.process.pool import Pool
from parties.process.resources import available_cores
from protocols.descriptor import Descriptor
from protocols.errors import InvalidMessage
from protocols.interface import ClientHalf, Limits, Protocol, Query, Reply
from protocols.models.privacy import Guarantee
from protocols.workers import InlineWorkers, Shards, Workers
from reports.meters import Flow, Traffic

TIMEOUT_S = 900.0
MAX_MESSAGE_BYTES = 1_000_000_000
_HARMLESS_BYTES, _MOST_EXCESS = 8_000_000, 4
"""A larger message may be only so many times what she would have planned herself."""
_PROBE_S = 2.0


@dataclass(frozen=True)
class Result:
    output: list[int]
    """The ideal function's integers. The protocol's `predictions` makes ratings of them."""
    traffic: Traffic
    """Set-up is counted only in the first result of a Client, which fetches it once."""
    rounds: int
    half: ClientHalf
    """Holds this query's secret key."""
    exchanges: int = 0
    """The rounds, and the requests of any set-up."""
    connections: int = 0


class _Tally:
    """The bytes that have gone one way."""

    def __init__(self) -> None:
        self.total = self.setup = self.keys = self.ciphertexts = 0
        self.exchanges = self.connections = 0

    def reply(self, ciphertexts: Sequence[bytes]) -> Reply:
        self.ciphertexts += wire.payload_bytes(ciphertexts)
        return Reply(ciphertexts)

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


def probe(route: Route, timeout: float | None) -> wire.Health:
    response = route.round_trip(wire.encode(wire.Probe()), wire.frame_limit(0), timeout)
    return wire.decode(_unless_refused(response), wire.Health)


class _WhileOpen:
    """A pool until it is closed, and this process from then on."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self.count = pool, pool.count

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        return (self._pool if self._pool.pids else InlineWorkers()).map(function, tasks)

    def place(self, builders: Sequence[Callable[[], Any]]) -> Shards[Any]:
        return self._pool.place(builders)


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
        allow_large_parameters: bool = False,
        store: catalogues.Store | None = None,
        meter: Meter | None = None,
        on_exchange: Callable[[bytes, bytes], None] | None = None,
    ) -> None:
        """`timeout` is the seconds to wait for each response. `server_key` turns CURVE on.

        A descriptor that calls for a query or a reply of over `max_bytes` is refused.
        With a `store`, she fetches ids and titles only if it lacks them.
        `on_exchange` is given each request and its response, exactly as they crossed.
        """
        self._protocol, self._timeout, self._max_bytes = protocol, timeout, max_bytes
        self._route = Route(endpoint, server_key, client_key)
        self._choice = wire.Choice(protocol.name, protocol.scheme, catalogue)
        self._cores = cores or available_cores()
        self._on_exchange, self._allow_large_parameters = on_exchange, allow_large_parameters
        self._sent, self._received, self._rounds = _Tally(), _Tally(), 0
        self._store = store
        self._resources = ExitStack()
        # The reply's own limit is known only from the descriptor, and is applied when it is parsed.
        self._line = Line(self._route, wire.frame_limit(max(max_bytes, catalogues.MAX_ITEMS_BYTES)))
        self.meter = meter or Meter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End her connection and her workers. A reply that she holds can still be decrypted."""
        self._line.close()
        self._resources.close()

    @cached_property
    def descriptor(self) -> Descriptor:
        if outline := self._outline:
            descriptor = catalogues.joined(outline, self._items(outline.items))
        else:
            descriptor = wire.unpack(self._description)
        if descriptor.declared.items > (most := self._protocol.most_items):
            raise InvalidMessage(f"The descriptor has more than this protocol's {most:,} items.")
        if (descriptor.protocol, descriptor.scheme) != (self._choice.protocol, self._choice.scheme):
            raise InvalidMessage(f"The Server described something other than {self._choice}.")
        return descriptor

    @property
    def guarantee(self) -> Guarantee | None:
        if outline := self._outline:
            return wire.guarantee(*outline.privacy) if outline.privacy else None
        return wire.guarantee_of(self._description)

    @property
    def items_digest(self) -> bytes | None:
        """What names the catalogue's ids and titles, if they came apart from the descriptor."""
        return self._outline.items if self._outline else None

    @cached_property
    def workers(self) -> int:
        return self._protocol.client_workers(self.descriptor, self._cores)

    def query(self, row: Row) -> Result:
        """Make a fresh key pair and get a prediction for every item."""
        return self.ask(row)()

    def ask(self, row: Row) -> Callable[[], Result]:
        """Send the query and wait for the reply. Calling the result decrypts it.

        A Server can make decryption fail for some ratings only. So whoever has more to send must
        send it all before she decrypts anything.
        """
        limit, workers = self._limits.reply_bytes, self._workers
        with self._phase("keygen"), _refusing_the_descriptor():
            half = self._protocol.client(self.descriptor, workers)
        try:
            response = self._converse(half, row)
        except BaseException:
            half.close()
            raise
        finally:
            # Before she decrypts, whose time it would show; and so that no two queries share it.
            self._line.close()
        sent, received, rounds = self._sent, self._received, self._rounds
        self._sent, self._received = _Tally(), _Tally()

        def decrypt() -> Result:
            with closing(half), self._phase("decrypt"):
                answer = wire.decode(response, wire.Answer, limit)
                output = half.decrypt(received.reply(answer.ciphertexts))
            self.meter.set_apart(self._protocol.other_work or "encrypt", half.account())
            traffic = Traffic.of(sent.flow(), received.flow())
            return Result(output, traffic, rounds, half, sent.exchanges, sent.connections)

        return decrypt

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
                query = half.follow_up(self._received.reply(interim.ciphertexts))
                request = self._request(query, interim.conversation)

    @cached_property
    def _description(self) -> wire.Description:
        return self._set_up(
            wire.Describe(self._choice), wire.Description, wire.MAX_DESCRIPTOR_BYTES
        )

    @cached_property
    def _outline(self) -> wire.Outline | None:
        """None if the descriptor comes whole: without a store, or from a released Server."""
        if self._store is None:
            try:
                _ = self._description
                return None
            except Refused as refused:
                if refused.reason != "version":  # That is said of a long catalogue too.
                    raise
        try:
            inquire = wire.Inquire(self._choice)
            return self._set_up(inquire, wire.Outline, catalogues.MAX_OUTLINE_BYTES)
        except Refused as refused:
            if refused.reason != "invalid":
                raise
        return None

    def _items(self, digest: bytes) -> bytes:
        kept = self._store.get(digest) if self._store else None
        if kept is not None and catalogues.digest_of(kept) == digest:
            return kept
        packed = self._set_up(wire.Fetch(digest), wire.Items, catalogues.MAX_ITEMS_BYTES).packed
        if catalogues.digest_of(packed) != digest:
            raise InvalidMessage("The Server sent another catalogue than the one that it named.")
        if self._store:
            self._store.put(digest, packed)
        return packed

    def _set_up[M: wire.Message](self, message: wire.Message, expected: type[M], limit: int) -> M:
        request = wire.encode(message)
        response = self._exchange(request, limit)
        self._sent.setup += len(request)
        self._received.setup += len(response)
        return wire.decode(response, expected, limit)

    @cached_property
    def _limits(self) -> Limits:
        protocol, descriptor = self._protocol, self.descriptor
        with _refusing_the_descriptor():
            limits = protocol.limits(descriptor)
            if (size := max(astuple(limits))) > self._max_bytes:
                raise InvalidMessage(
                    f"The descriptor calls for a message of {size:,} bytes, and this Client allows "
                    f"{self._max_bytes:,}."
                )
            if size > _HARMLESS_BYTES and not self._allow_large_parameters:
                needed = max(astuple(protocol.limits(protocol.describe(descriptor.declared))))
                if size > _MOST_EXCESS * needed:
                    raise InvalidMessage(
                        f"The Server's parameters call for a message of {size:,} bytes, where its "
                        f"declaration needs {needed:,}. To accept them, give "
                        "--allow-large-parameters."
                    )
        return limits

    @cached_property
    def _workers(self) -> Workers:
        if self.workers == 1:
            return InlineWorkers()
        pool = self.meter.start_pool(self.workers, type(self._protocol).__module__)
        return _WhileOpen(self._resources.enter_context(pool))

    def _request(self, query: Query, conversation: bytes | None = None) -> bytearray:
        self._sent.ciphertexts += wire.payload_bytes(query.ciphertexts)
        if conversation:
            return wire.encode(wire.FollowUp(conversation, query.ciphertexts))
        self._sent.keys += wire.payload_bytes(query.keys)
        digest = (self._outline or self._description).digest
        return wire.encode(wire.Ask(self._choice, digest, query.keys, query.ciphertexts))

    def _exchange(self, request: bytearray, payload_limit: int) -> memoryview:
        limit = wire.frame_limit(payload_limit)
        try:
            response, connected = self._line.exchange(request, self._timeout)
        except ConnectionLost as lost:
            raise ConnectionLost(f"{lost} {self._why_lost(len(request), limit)}") from None
        if len(response) > limit:
            self._line.close()
            raise PartyError(
                f"The response has {len(response):,} bytes, over the size limit of {limit:,}."
            )
        sent, received = self._route.tcp_bytes(len(request), len(response), connected)
        self._sent.exchanges += 1
        self._sent.connections += connected
        self._sent.total += sent
        self._received.total += received
        if self._on_exchange:
            self._on_exchange(bytes(request), bytes(response))
        return _unless_refused(response)

    def _why_lost(self, request_bytes: int, response_limit: int) -> str:
        """ZeroMQ hangs up on an oversized frame without a word, just as a dying Server does."""
        try:
            menu, _ = browse(self._route, _PROBE_S)
        except PartyError, InvalidMessage:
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


@contextmanager
def _refusing_the_descriptor() -> Iterator[None]:
    """Around work on the Server's numbers alone, so that whatever goes wrong is its doing."""
    try:
        yield
    except (ArithmeticError, ValueError) as error:
        raise InvalidMessage(f"The descriptor cannot be used: {wire.printable(error)}") from None
