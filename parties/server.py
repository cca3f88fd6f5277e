"""The Server: it answers small requests at once, and queues queries for its groups."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Literal, Self

import zmq

from data.errors import InputError
from parties.conversations import Conversation, Conversations
from parties.errors import Reason, Refused, WorkerDied
from parties.net import wire
from parties.net.access import Access
from parties.net.listener import Listener, Peer
from parties.offer import Offer
from parties.process.phases import Meter
from parties.process.worker_group import Answered, Capacity, WorkerGroup, form_groups
from protocols.errors import InsecureParameters, InvalidMessage, PluginError, Refusal
from protocols.interface import Query

Outcome = (
    Reason
    | Literal["answered", "continued", "described", "listed", "abandoned", "expired", "denied"]
)


@dataclass(frozen=True)
class Entry:
    """All that is logged of a request: nothing of who sent it, what she chose or what it held."""

    outcome: Outcome
    request_bytes: int = 0
    response_bytes: int = 0
    waited_s: float = 0.0
    worked_s: float = 0.0
    fault: str = ""
    """If the Server failed: how its worker ended, or the type of the exception."""


@dataclass
class _Request:
    peer: Peer
    size: int
    copy: bytes
    """Empty unless exchanges are being recorded."""
    arrived: float = field(default_factory=time.monotonic)
    began: float | None = None


@dataclass(eq=False)
class _Job:
    """One round."""

    request: _Request
    conversation: Conversation
    queries: list[Query]
    """One query, which its group of workers pops."""


class Server:
    def __init__(
        self,
        offers: Sequence[Offer],
        bind: str = "tcp://127.0.0.1:0",
        *,
        capacity: Capacity | None = None,
        access: Access | None = None,
        meter: Meter | None = None,
        log: Callable[[Entry], None] = lambda _: None,
        on_exchange: Callable[[bytes, bytes], None] | None = None,
    ) -> None:
        """`on_exchange` is given each request and its response, exactly as they crossed.

        With a `meter` there is one group, whose phases and processes it accounts for.
        """
        self._offers = {offer.choice: offer for offer in offers}
        if not 1 <= len(offers) == len(self._offers) <= wire.MAX_OFFERS:
            raise InputError(f"A Server holds 1 to {wire.MAX_OFFERS:,} offers, all different.")
        self.listings = [offer.listing for offer in offers]
        self.capacity = capacity or Capacity()
        self._query_limit = max(offer.query_limit for offer in offers)
        self._log, self._on_exchange = log, on_exchange
        self._groups = form_groups(offers, self.capacity, meter)
        self.concurrent = len(self._groups)
        self.workers = sum(group.size for group in self._groups)
        self._waiting: deque[_Job] = deque()
        self._running: dict[WorkerGroup, tuple[_Job, Future[Answered]]] = {}
        self._conversations = Conversations(self.capacity)
        self._stopping = self._abandoning = False
        self.answered = 0
        self.operations: Mapping[str, int] = {}
        """Those of the latest query. No Client is told them."""
        self.frame_limit = wire.frame_limit(self._query_limit)
        self._listener = Listener(
            bind, self.frame_limit, access or Access(), lambda: log(Entry("denied"))
        )
        self.endpoint = self._listener.endpoint
        self._threads = ThreadPoolExecutor(self.concurrent, "worker-group")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Call this once `serve` has returned."""
        for group in self._groups:
            group.dismiss()
        self._threads.shutdown()
        for group in self._groups:
            group.close()
        self._listener.close(hastily=self._abandoning or bool(self._running))

    def prepare(self) -> None:
        """Before `serve`, do the work that the first offer's first query would wait for."""
        self._groups[0].prepare(next(iter(self._offers.values())))

    def stop(self, *, finish: bool = True) -> None:
        """Make `serve` return once the accepted queries are answered, or else refused.

        Safe in a thread or a signal handler.
        """
        self._stopping = True
        self._abandoning |= not finish
        self._listener.wake()

    def serve(self, queries: int | None = None, *, recover: bool = True) -> None:
        """Respond until `stop`, or until `queries` more queries have been answered.

        A bad request is refused and serving goes on. So it does after a failure of the Server's
        own, such as `WorkerDied`; without `recover`, that is raised once the Client has been told.
        """
        last = None if queries is None else self.answered + queries
        while not self._abandoning and (self._running or self._conversations or not self._stopping):
            self._receive(recover)
            for group in [group for group, (_, work) in self._running.items() if work.done()]:
                self._collect(group, recover)
            if last is not None and self.answered >= last:
                self._stopping = True
            self._assign()
            for _ in range(self._conversations.expire()):
                self._log(Entry("expired"))
        for job in (*(job for job, _ in self._running.values()), *self._waiting):
            self._refuse(job.request, Refused("failed", "The Server was stopped."), recover)

    def _receive(self, recover: bool) -> None:
        if not (message := self._listener.receive()):
            return
        peer, frames = message
        copy = b"".join(frame.buffer for frame in frames) if self._on_exchange else b""
        request = _Request(peer, sum(map(len, frames)), copy)
        try:
            self._handle(request, frames)
        except Exception as error:
            self._refuse(request, error, recover)

    def _handle(self, request: _Request, frames: list[zmq.Frame]) -> None:
        if len(frames) != 1:
            raise InvalidMessage("A message must be a single frame.")
        frame = frames[0].buffer
        if (kind := wire.kind_of(frame)) is wire.Ask:
            self._begin(request, wire.decode(frame, wire.Ask, self._query_limit))
        elif kind is wire.FollowUp:
            self._follow_up(request, wire.decode(frame, wire.FollowUp, self._query_limit))
        elif kind is wire.Browse:
            wire.decode(frame, wire.Browse)
            self._send(request, "listed", wire.encode(wire.Menu(self.listings, self.frame_limit)))
        else:
            offer = self._find(wire.decode(frame, wire.Describe).choice)
            self._send(request, "described", wire.encode(offer.description))

    def _begin(self, request: _Request, ask: wire.Ask) -> None:
        offer = self._find(ask.choice)
        offer.check(ask)
        if self._stopping:
            raise Refused("busy", "It is shutting down, and takes no new query.")
        self._drop_abandoned()
        if len(self._running) + len(self._waiting) >= self.concurrent + self.capacity.queue:
            raise Refused("busy", "Its workers and its queue are full. Try again later.")
        conversation = self._conversations.begin(offer, ask.keys, request.peer.client)
        query = Query(ask.keys, ask.ciphertexts, 0, conversation.token)
        self._waiting.append(_Job(request, conversation, [query]))

    def _follow_up(self, request: _Request, message: wire.FollowUp) -> None:
        """A query that has begun is never told "busy"."""
        held = self._conversations.resume(message.conversation, request.peer.client)
        try:
            held.offer.check_size(message.ciphertexts)
        except Refusal:
            self._conversations.end(held)
            raise
        query = Query(held.keys, message.ciphertexts, held.round, held.token)
        self._waiting.append(_Job(request, held, [query]))

    def _drop_abandoned(self) -> None:
        jobs, self._waiting = self._waiting, deque()
        for job in jobs:
            if job.request.peer.connection.open:
                self._waiting.append(job)
            else:
                self._conversations.end(job.conversation)
                self._record(job.request, "abandoned")

    def _assign(self) -> None:
        self._drop_abandoned()
        for job in list(self._waiting):
            offer, last = job.conversation.offer, job.conversation.group
            # A plug-in's Server lives on in the workers that began its query.
            able = [last] if last and offer.rounds is None else self._groups
            if idle := [group for group in able if group not in self._running]:
                group = next((group for group in idle if group.holds(offer)), idle[0])
                self._waiting.remove(job)
                job.request.began, job.conversation.group = time.monotonic(), group
                work = self._threads.submit(group.answer, offer, job.queries)
                self._running[group] = job, work
                work.add_done_callback(lambda _: self._listener.wake())

    def _collect(self, group: WorkerGroup, recover: bool) -> None:
        job, work = self._running.pop(group)
        request, conversation = job.request, job.conversation
        if error := work.exception():
            self._conversations.end(conversation)
            self._refuse(request, error, recover)
            return
        response, operations, last = work.result()
        conversation.operations.update(operations)
        present = request.peer.connection.open
        if last or not present:
            self._conversations.end(conversation)
        else:
            self._conversations.await_next_round(conversation)
        if last:
            self.answered += 1
            self.operations = dict(conversation.operations)
        outcome: Outcome = "answered" if last else "continued"
        self._send(request, outcome if present else "abandoned", response)

    def _refuse(self, request: _Request, error: BaseException, recover: bool) -> None:
        refuse, fault = _refusal(error)
        self._send(request, refuse.reason, wire.encode(refuse), fault)
        if fault and not recover:
            raise error
        # Its frames hold the query, in cycles that would wait for the garbage collector.
        error.__traceback__ = error.__context__ = None

    def _send(
        self, request: _Request, outcome: Outcome, response: bytearray, fault: str = ""
    ) -> None:
        if self._on_exchange:
            self._on_exchange(request.copy, bytes(response))
        self._record(request, outcome, len(response), fault)
        self._listener.send(request.peer, response)

    def _record(self, request: _Request, outcome: Outcome, sent: int = 0, fault: str = "") -> None:
        now = time.monotonic()
        began = request.began or now
        self._log(Entry(outcome, request.size, sent, began - request.arrived, now - began, fault))

    def _find(self, choice: wire.Choice) -> Offer:
        if choice not in self._offers:
            offered = "; ".join(map(str, self._offers))
            raise Refused("unknown", f"It does not offer {choice}. It offers: {offered}.")
        return self._offers[choice]


def _refusal(error: BaseException) -> tuple[wire.Refuse, str]:
    """What to tell the Client, and the fault to log if it is the Server's own."""
    if isinstance(error, Refused):
        return wire.Refuse(error.reason, wire.printable(error.message)), ""
    if isinstance(error, Refusal):
        return wire.Refuse(_reason(error), wire.printable(error)), ""
    if isinstance(error, PluginError):
        return wire.Refuse("failed", "The Server's side of the plug-in failed."), error.summary
    # Any other text may describe the model or the query.
    fault = str(error) if isinstance(error, WorkerDied | InputError) else type(error).__name__
    return wire.Refuse("failed", "The Server failed while working on the query."), fault


def _reason(refusal: Refusal) -> Reason:
    if isinstance(refusal, wire.WrongVersion):
        return "version"
    return "insecure" if isinstance(refusal, InsecureParameters) else "invalid"
