"""The Server: it answers small requests at once, and queues queries for its workers."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Self

import zmq
from msgspec.structs import replace

from data.errors import InputError
from parties.errors import NotAllowed, Refused
from parties.net import wire
from parties.net.access import Access
from parties.net.listener import Listener
from parties.offer import Offer
from parties.process.phases import Meter
from parties.process.resources import family_rss_bytes
from parties.process.worker_group import Answered, Capacity, WorkerGroup, form_groups, passing_group
from parties.serving import offers as offering
from parties.serving.budget import Budget
from parties.serving.conversations import Conversations
from parties.serving.health import LedgerTrials, Readiness
from parties.serving.outcomes import Entry, Outcome, refusal
from parties.serving.queue import FULL, FairQueue, Job, Request
from protocols.errors import InvalidMessage, Refusal
from protocols.interface import Query, ServerHalf

_GROWTH, _LEAST_ROOM_BYTES = 4, 128_000_000
"""How much larger a reload's queries may be. ZeroMQ fixes its limit when the Server binds."""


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
        budget: Budget | None = None,
        reloads: bool = False,
        prepares_ahead: bool = False,
    ) -> None:
        """`on_exchange` is given each request and its response, exactly as they crossed.

        With a `meter` there is one group of workers, whose phases and processes it accounts for.
        With `reloads`, the socket leaves room for larger queries than today's offers take.
        With `prepares_ahead`, idle workers prepare the offers that fit, before any query asks.
        """
        self.capacity = capacity or Capacity()
        self._offers = offering.Offers(offers, self.capacity.timeout)
        self._log, self._on_exchange, self._budget = log, on_exchange, budget
        self._groups = form_groups(offers, self.capacity, meter)
        self._passing = None if meter else passing_group(self._groups, self.capacity)
        self.concurrent = len(self._groups)
        self.workers = sum(group.size for group in self._groups)
        self._waiting = FairQueue()
        self._running: dict[WorkerGroup, tuple[Job, Future[Answered]]] = {}
        self._conversations = Conversations(self.capacity, lambda: log(Entry("expired")))
        self._prepares_ahead, self._readiness = prepares_ahead, Readiness(offers, prepares_ahead)
        self._preparing: dict[WorkerGroup, tuple[Offer, Future[None]]] = {}
        self._reloads: SimpleQueue[Sequence[Offer]] = SimpleQueue()
        self._stopping = self._abandoning = False
        self._began = time.monotonic()
        self.answered = 0
        self.operations: Mapping[str, int] = {}
        """Those of the latest query. No Client is told them."""
        limit = self.frame_limit
        self._socket_limit = max(_GROWTH * limit, _LEAST_ROOM_BYTES) if reloads else limit
        self._listener = Listener(
            bind, self._socket_limit, access or Access(), lambda trouble: log(Entry(trouble))
        )
        self.endpoint = self._listener.endpoint
        self.most_connections = self._listener.connections.most
        self._threads = ThreadPoolExecutor(self.concurrent + 1, "worker-group")
        self._trials = budget and LedgerTrials(budget, self._listener.wake, self._note_fault)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def listings(self) -> list[wire.Listing]:
        return self._offers.listings

    @property
    def frame_limit(self) -> int:
        return wire.frame_limit(self._offers.query_limit)

    def health(self) -> wire.Health:
        """Safe in another thread. Of the ledger it tells what the last probe found."""
        faults = [*(self._trials.faults if self._trials else ()), *self._readiness.faults()]
        return wire.Health(
            stopping=self._stopping,
            uptime_s=time.monotonic() - self._began,
            offers=len(self._offers.current),
            running=len(self._running),
            waiting=len(self._waiting),
            places=self.concurrent + self.capacity.queue,
            between_rounds=self._conversations.between_rounds,
            connections=len(self._listener.connections),
            answered=self.answered,
            faults=tuple(faults[: wire.MAX_FAULTS]),
            preparing=self._readiness.preparing or not self._reloads.empty(),
        )

    def close(self) -> None:
        """Call this once `serve` has returned."""
        groups = [*self._groups, *filter(None, [self._passing])]
        for group in groups:
            group.dismiss()
        self._threads.shutdown()
        for group in groups:
            group.close()
        self._listener.close(hastily=self._abandoning or bool(self._running))

    def prepare(self) -> ServerHalf:
        """Before `serve`, do the work that the first offer's first query would wait for."""
        return self._groups[0].prepare(next(iter(self._offers.current.values())))

    def stop(self, *, finish: bool = True) -> None:
        """Make `serve` return once the accepted queries are answered, or else refused.

        Safe in a thread or a signal handler.
        """
        self._stopping = True
        self._abandoning |= not finish
        self._listener.wake()

    def admit(self, access: Access) -> None:
        """From now on a key that this leaves out gets nothing, not even the answer to a query that
        has begun. Safe in another thread."""
        self._listener.access = access
        self._listener.wake()

    def reload(self, offers: Sequence[Offer], access: Access | None = None) -> None:
        """Serve these from the next request on. Safe in another thread."""
        if access:
            self.admit(access)
        offering.check(offers)
        if wire.frame_limit(offering.query_limit(offers)) > self._socket_limit:
            raise InputError("The new models take far larger queries. Restart the Server for them.")
        self._reloads.put(offers)
        self._listener.wake()

    def serve(self, queries: int | None = None, *, recover: bool = True) -> None:
        """Respond until `stop`, or until `queries` more queries have been answered.

        A bad request is refused and serving goes on. So it does after a failure of the Server's
        own, such as `WorkerDied`; without `recover`, that is raised once the Client has been told.
        """
        last = None if queries is None else self.answered + queries
        while not self._abandoning and (self._has_queries or not self._stopping):
            self._receive(recover)
            for group in [group for group, (_, work) in self._running.items() if work.done()]:
                self._collect(group, recover)
            if last is not None and self.answered >= last:
                self._stopping = True
            self._collect_preparation()
            self._assign(recover)
            if self._passing and self._is_idle(self._passing) and not self._held_up():
                self._passing.close()  # Its RAM is the other groups' again.
            self._prepare_ahead()
            self._expire()
            for probe in self._trials.finished() if self._trials else ():
                self._tell_health(probe)
        for job in (*(job for job, _ in self._running.values()), *self._waiting):
            self._refuse(job.request, Refused("failed", "The Server was stopped."), recover)

    @property
    def _has_queries(self) -> bool:
        return bool(self._running or self._waiting or self._conversations)

    def _may_query(self, client: str) -> bool:
        return self._listener.access.may_query(client)

    def _receive(self, recover: bool) -> None:
        self._apply_reloads()
        if not (message := self._listener.receive(self.frame_limit)):
            return
        peer, frames = message
        copy = b"".join(frame.buffer for frame in frames) if self._on_exchange else b""
        request = Request(peer, sum(map(len, frames)), copy)
        try:
            self._handle(request, frames)
        except Exception as error:
            self._refuse(request, error, recover)

    def _apply_reloads(self) -> None:
        while not self._reloads.empty():
            self._offers.replace(offers := self._reloads.get())
            self._readiness = Readiness(offers, self._prepares_ahead)

    def _handle(self, request: Request, frames: list[zmq.Frame]) -> None:
        if len(frames) != 1:
            raise InvalidMessage("A message must be a single frame.")
        self._apply_reloads()
        frame, limit = frames[0].buffer, self._offers.query_limit
        kind, access = wire.kind_of(frame), self._listener.access
        # Her key may have been withdrawn since she connected.
        if not (access.admits if kind is wire.Probe else access.may_query)(request.peer.client):
            raise NotAllowed
        if kind is wire.Ask:
            self._begin(request, wire.decode(frame, wire.Ask, limit))
        elif kind is wire.FollowUp:
            self._follow_up(request, wire.decode(frame, wire.FollowUp, limit))
        elif kind is wire.Browse:
            wire.decode(frame, wire.Browse)
            menu = wire.Menu(self._offers.menu, self.frame_limit)
            self._send(request, "listed", wire.encode(menu))
        elif kind is wire.Inquire:
            offer = self._offers.described(wire.decode(frame, wire.Inquire).choice)
            self._send(request, "described", wire.encode(offer.outline))
        elif kind is wire.Fetch:
            items = self._offers.items(wire.decode(frame, wire.Fetch).items)
            self._send(request, "fetched", wire.encode(items))
        elif kind is wire.Probe:
            wire.decode(frame, wire.Probe)
            (self._trials.add if self._trials else self._tell_health)(request)
        else:
            offer = self._offers.described(wire.decode(frame, wire.Describe).choice)
            self._send(request, "described", wire.encode(offer.whole_description()))

    def _tell_health(self, probe: Request) -> None:
        health = self.health()
        if not self._listener.access.sees_load(probe.peer.client):
            health = replace(health, **dict.fromkeys(wire.LOAD, wire.WITHHELD))
        self._send(probe, "probed", wire.encode(health))

    def _begin(self, request: Request, ask: wire.Ask) -> None:
        offer, client = self._offers.asked(ask), request.peer.client
        offer.check(ask)
        if self._stopping:
            raise Refused("busy", "It is shutting down, and takes no new query.")
        if self._budget:
            self._budget.check(client)
        self._drop_unwanted()
        displaced, running = None, [job for job, _ in self._running.values()]
        if len(running) + len(self._waiting) >= self.concurrent + self.capacity.queue:
            displaced = self._waiting.giving_way_to(client, running)
        conversation = self._conversations.begin(offer, ask.keys, client)
        if displaced:
            self._waiting.remove(displaced)
            self._fail(displaced, Refused("busy", FULL), recover=True)
        query = Query(ask.keys, ask.ciphertexts, 0, conversation.token)
        self._waiting.add(Job(request, conversation, [query]))

    def _follow_up(self, request: Request, message: wire.FollowUp) -> None:
        """A query that has begun is never told "busy"."""
        # Where any key is admitted, a Client who has none makes a new one for each round.
        client = None if self._listener.access.allowed is None else request.peer.client
        held = self._conversations.resume(message.conversation, client)
        try:
            held.offer.check_size(message.ciphertexts)
        except Refusal:
            self._conversations.end(held)
            raise
        query = Query(held.keys, message.ciphertexts, held.round, held.token)
        self._waiting.add(Job(request, held, [query]))

    def _drop_unwanted(self) -> None:
        """Drop the waiting rounds whose Client has left, or whose key has been withdrawn."""
        for job in self._waiting:
            if not job.request.peer.connection.open:
                self._waiting.remove(job)
                self._conversations.end(job.conversation)
                self._record(job.request, "abandoned")
            elif not self._may_query(job.conversation.client):
                self._waiting.remove(job)
                self._fail(job, NotAllowed(), recover=True)

    def _assign(self, recover: bool) -> None:
        self._drop_unwanted()
        for job in self._waiting:
            conversation, offer = job.conversation, job.conversation.offer
            # A plug-in's Server lives on in the workers that began its query.
            pinned = conversation.group if offer.rounds is None else None
            able = [pinned] if pinned else self._groups
            if not (idle := list(filter(self._is_idle, able)) or self._passing_for(offer)):
                continue
            group = next((group for group in idle if group.holds(offer)), idle[0])
            self._waiting.take(job)
            try:
                job.request.began, conversation.group = time.monotonic(), group
                work = self._threads.submit(self._answer, group, job)
            except Exception as error:
                self._fail(job, error, recover)
                continue
            self._running[group] = job, work
            work.add_done_callback(lambda _: self._listener.wake())

    def _passing_for(self, offer: Offer) -> list[WorkerGroup]:
        """The passing group, if this quick query would otherwise wait for slow ones alone."""
        group = self._passing
        if not group or not self._is_idle(group) or offer.quick_ram is None or not self._held_up():
            return []
        fits = group.holds(offer) or family_rss_bytes() + offer.quick_ram <= self.capacity.ram
        return [group] if fits else []

    def _held_up(self) -> bool:
        """Whether every group is at work on an offer whose queries are slow."""
        offers = {group: job.conversation.offer for group, (job, _) in self._running.items()}
        offers |= {group: offer for group, (offer, _) in self._preparing.items()}
        return all(group in offers and offers[group].quick_ram is None for group in self._groups)

    def _is_idle(self, group: WorkerGroup) -> bool:
        return group not in self._running and group not in self._preparing

    def _answer(self, group: WorkerGroup, job: Job) -> Answered:
        """In the group's thread, where waiting for the ledger holds up no other request."""
        if self._budget and job.conversation.round == 0:
            self._budget.spend(job.conversation.client)
        job.reached_workers = True
        return group.answer(job.conversation.offer, job.queries)

    def _prepare_ahead(self) -> None:
        group = self._groups[0]
        if self._stopping or not self._is_idle(group):
            return
        if offer := self._readiness.next_to_prepare():
            kept = [] if self._readiness.is_retried(offer) else list(self._offers.current.values())
            work = self._threads.submit(group.prepare_ahead, offer, kept)
            self._preparing[group] = offer, work
            work.add_done_callback(lambda _: self._listener.wake())

    def _collect_preparation(self) -> None:
        for group in [group for group, (_, work) in self._preparing.items() if work.done()]:
            offer, work = self._preparing.pop(group)
            self._readiness.note_preparation(offer, failed=work.exception() is not None)
            if error := work.exception():
                refuse, _, fault = refusal(error)
                self._note_fault(f"Cannot prepare {offer.choice}: {fault or refuse.message}")

    def _note_fault(self, fault: str) -> None:
        self._log(Entry("unhealthy", fault=fault))

    def _collect(self, group: WorkerGroup, recover: bool) -> None:
        job, work = self._running.pop(group)
        request, conversation = job.request, job.conversation
        self._waiting.finish(job)
        if error := work.exception():
            if job.reached_workers and refusal(error)[1] in ("failed", "timeout"):
                self._readiness.note_round(conversation.offer, failed=True)
            self._fail(job, error, recover)
            return
        self._readiness.note_round(conversation.offer, failed=False)
        if not self._may_query(conversation.client):
            self._fail(job, NotAllowed(), recover)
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

    def _expire(self) -> None:
        self._offers.expire()
        if self._stopping:
            self._conversations.hurry()
        self._conversations.expire(self._may_query)

    def _fail(self, job: Job, error: BaseException, recover: bool) -> None:
        self._conversations.end(job.conversation)
        self._refuse(job.request, error, recover)

    def _refuse(self, request: Request, error: BaseException, recover: bool) -> None:
        refuse, outcome, fault = refusal(error)
        self._send(request, outcome, wire.encode(refuse), fault)
        if fault and not recover:
            raise error
        # Its frames hold the query, in cycles that would wait for the garbage collector.
        error.__traceback__ = error.__context__ = None

    def _send(
        self, request: Request, outcome: Outcome, response: bytearray, fault: str = ""
    ) -> None:
        if self._on_exchange:
            self._on_exchange(request.copy, bytes(response))
        self._record(request, outcome, len(response), fault)
        self._listener.send(request.peer, response)

    def _record(self, request: Request, outcome: Outcome, sent: int = 0, fault: str = "") -> None:
        now = time.monotonic()
        began = request.began or now
        self._log(Entry(outcome, request.size, sent, began - request.arrived, now - began, fault))
