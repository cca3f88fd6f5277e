"""The Server's workers. One group of them answers one query at a time, for whichever offer.

A group is as large as the most demanding offer can use. There are further groups only if workers
are left over and each group gets 1 GB of `--max-ram`. Descriptors and the list of offers are sent
at once, even while every group is at work. While slow queries hold every group, one more worker
takes the queries that need about a second, if there is a second core, `--workers` leaves a process
over, and the RAM in use leaves room under `--max-ram`.

While the Server is idle, one group prepares the offers that fit, those on BFV first. Any other is
prepared when a query needs it, and that query waits. Before it prepares another, a group starts
afresh if it holds eight, or if its workers have grown by over a quarter of its share of the RAM. So
processes do not grow with the catalogues, and RAM only by their descriptors; but switching between
large offers repeats their preparation.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from data.errors import InputError
from parties.errors import Refused, WorkerDied
from parties.net import wire
from parties.offer import Offer
from parties.process.phases import Meter
from parties.process.pool import Pool
from parties.process.resources import DEFAULT_MAX_RAM, available_cores, memory_limit
from protocols.errors import PluginError, Refusal
from protocols.interface import Query, ServerHalf
from protocols.workers import InlineWorkers

_GROUP_BYTES = 1_000_000_000
"""The least share of the RAM limit that is worth another group."""
_USABLE = 0.9
"""Of a container's memory. The rest is for waiting queries and the system's buffers."""
_MOST_PREPARED = 8
_PREPARE_S = 600.0


@dataclass(frozen=True)
class Capacity:
    workers: int | None = None
    """The most worker processes, over all offers. By default they follow the cores."""
    queue: int = 8
    """Queries that may wait, beside those being answered."""
    max_ram: int = DEFAULT_MAX_RAM
    timeout: float | None = 600.0
    """Seconds for one round, not counting its wait or the preparation of its offer. A Client has
    as long to begin her next round."""

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"The number of workers must be at least 1, not {self.workers}.")
        if self.queue < 0 or self.max_ram < 1:
            raise InputError("The queue cannot be negative, and the RAM limit must be above 0.")
        if self.timeout is not None and not self.timeout > 0:
            raise InputError(f"The timeout must be above 0 seconds, not {self.timeout}.")

    @cached_property
    def ram(self) -> int:
        """`max_ram`, or less if this process's container has less."""
        limit = memory_limit()
        return self.max_ram if limit is None else min(self.max_ram, round(_USABLE * limit))


def form_groups(
    offers: Sequence[Offer], capacity: Capacity, meter: Meter | None
) -> list[WorkerGroup]:
    """One group as large as any offer can use, and more only if cores and RAM are left over."""
    offers = [version for offer in offers for version in offer.versions]
    useful = max(offer.workers(capacity.workers, 1 << 62) for offer in offers)
    count = 1
    if useful and not meter:
        cores = capacity.workers or available_cores()
        least = max(offer.protocol.least_server_ram(offer.descriptor) for offer in offers)
        count = max(1, min(cores // useful, capacity.ram // max(_GROUP_BYTES, least)))
    share = capacity.ram // count
    spare = share // 4 if len(offers) > 1 else 0
    most = capacity.workers if count == 1 else useful

    def width(offer: Offer) -> int:
        return offer.workers(most, share - spare)

    size = max(map(width, offers))
    processes = max(offer.processes(width(offer)) for offer in offers)
    return [
        WorkerGroup(size, processes, width, spare, capacity.timeout, meter) for _ in range(count)
    ]


def passing_group(groups: Sequence[WorkerGroup], capacity: Capacity) -> WorkerGroup | None:
    """One more worker, for quick queries while slow ones hold every group. It needs a second core,
    and room under `capacity.workers`."""
    processes = sum(group.processes for group in groups)
    if not processes or available_cores() == 1 or (capacity.workers or math.inf) <= processes:
        return None
    return WorkerGroup(1, 1, lambda _: 1, 0, capacity.timeout, None)


class Answered(NamedTuple):
    response: bytearray
    operations: Mapping[str, int]
    last: bool


class WorkerGroup:
    """Its processes start, and an offer is prepared in them, when that is first needed."""

    def __init__(
        self,
        size: int,
        processes: int,
        width: Callable[[Offer], int],
        spare: int,
        timeout: float | None,
        meter: Meter | None,
    ) -> None:
        """`size` workers live in `processes`. `width` gives an offer's workers, and `spare` the
        bytes for offers not in use."""
        self.size, self.processes = size, processes
        self._width, self._spare, self._timeout = width, spare, timeout
        self._metered, self._meter = meter is not None, meter or Meter()
        self._pool: Pool | None = None
        self._halves: dict[Offer, ServerHalf] = {}
        self._open: set[bytes] = set()
        self._ended: deque[tuple[Offer, bytes]] = deque()
        self._empty_bytes = 0
        self._dismissed = False

    def holds(self, offer: Offer) -> bool:
        return offer in self._halves

    def prepare(self, offer: Offer) -> ServerHalf:
        # Starting afresh in the middle of a metered run would spoil its readings.
        if self._pool and not self._metered and not self._can_keep(self._pool, offer):
            self.close()
        if offer not in self._halves:
            if self.size and not self._pool and not self._dismissed:
                module = type(offer.protocol).__module__
                self._pool = self._meter.start_pool(self.processes, module)
                self._empty_bytes = _peak_bytes(self._pool)
            if self._dismissed:
                raise WorkerDied("The Server is closing.")
            width = min(self.size, self._width(offer))
            workers = self._pool.first(width) if self._pool else InlineWorkers()
            limit = self._timeout and max(self._timeout, _PREPARE_S)
            with self._time_limit(limit), self._meter.phase("prepare"):
                self._halves[offer] = offer.prepare(workers)
            if own := self._halves[offer].preparation:
                self._meter.keep_only("prepare", own)
        return self._halves[offer]

    def prepare_ahead(self, offer: Offer, kept: Collection[Offer]) -> None:
        """Prepare an offer that no query waits for, unless that would evict one of `kept`."""
        try:
            pool = self._pool if any(map(self.holds, kept)) else None
            if not pool or self._can_keep(pool, offer):
                self.prepare(offer)
        except Refusal, PluginError:
            raise
        except Exception:
            self.close()
            raise

    def answer(self, offer: Offer, queries: list[Query]) -> Answered:
        """One round. The query is popped, to free it early."""
        conversation, other = queries[0].conversation, offer.protocol.other_work
        try:
            half = self.prepare(offer)
            with self._time_limit(self._timeout):
                while self._ended:
                    self._forget(*self._ended.popleft())
                with self._meter.phase(other or "evaluate"):
                    evaluated = offer.evaluate(half, queries.pop())
                self._meter.set_apart(other or "evaluate", evaluated.account)
                with self._meter.phase(other or "sanitise"):
                    parts = offer.sanitise(half, evaluated).ciphertexts
                    more = not evaluated.last
                    message = wire.Interim(conversation, parts) if more else wire.Answer(parts)
                    response = wire.encode(message)
        except Refusal, PluginError:
            self._open.discard(conversation)
            raise
        except Exception:
            self.close()
            raise
        # Only a plug-in keeps anything in the workers between rounds.
        if more and offer.rounds is None:
            self._open.add(conversation)
        else:
            self._open.discard(conversation)
        return Answered(response, evaluated.operations, evaluated.last)

    def end(self, offer: Offer, conversation: bytes) -> None:
        """A query will have no more rounds. Safe in another thread."""
        if offer.rounds is None:
            self._ended.append((offer, conversation))

    def _forget(self, offer: Offer, conversation: bytes) -> None:
        if conversation in self._open:
            self._open.remove(conversation)
            self._halves[offer].forget(conversation)

    def dismiss(self) -> None:
        """Make the present query fail soon. Safe in another thread."""
        self._dismissed = True
        self._kill()

    def close(self) -> None:
        self._halves.clear()
        self._open.clear()
        if self._pool:
            self._pool.close()
            self._pool = None
        if not self._metered:
            self._meter = Meter()

    def _kill(self) -> None:
        if pool := self._pool:
            pool.kill()

    def _can_keep(self, pool: Pool, offer: Offer) -> bool:
        """SEAL never gives memory back, so only new processes make room for another offer."""
        try:
            with self._time_limit(self._timeout):
                grown = _peak_bytes(pool) - self._empty_bytes
        except WorkerDied, Refused:  # A worker died or hung while it was idle.
            return False
        if self.holds(offer) or self._open:
            return True
        return grown <= self._spare and len(self._halves) < _MOST_PREPARED

    @contextmanager
    def _time_limit(self, seconds: float | None) -> Iterator[None]:
        if seconds is None:
            yield
            return
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            self._kill()

        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), expire)
        timer.daemon = True
        timer.start()
        try:
            yield
        except WorkerDied:
            if not expired.is_set():
                raise
            raise Refused("timeout", f"The query passed its limit of {seconds:g} s.") from None
        finally:
            timer.cancel()
            timer.join()


def _peak_bytes(pool: Pool) -> int:
    return sum(usage.peak_rss_bytes for usage in pool.usage())
