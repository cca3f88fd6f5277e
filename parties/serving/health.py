"""Whether queries would be answered: what is known of the offers, and trials of the ledger."""

import math
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass

from data.errors import InputError
from parties.errors import Refused
from parties.offer import Offer
from parties.serving.budget import Budget
from parties.serving.queue import Request

_FAILURES_IN_A_ROW = 3
_REMEMBERED_S = 60.0
"""A balancer sends no query to a Server that says it is failing, so that must lapse by itself."""
_FIRST_RETRY_S, _LONGEST_RETRY_S = 1.0, 60.0
_MOST_PROBES = 1024
_REST_S = 0.1
"""Between trials of the ledger, so that a flood of probes cannot keep it locked."""
_NO_LEDGER = "The budget cannot be kept, so every query is refused. The Server's log says why."


@dataclass
class _Record:
    offer: Offer
    due: float
    """When to prepare it without waiting for a query."""
    retry_s: float = 0.0
    """Above 0 if the last attempt to prepare it failed."""
    has_answered: bool = False
    failures: int = 0
    """Of its last rounds, in a row."""
    failed_at: float = -math.inf


class Readiness:
    """How each offer has fared, and which to prepare next if they are prepared `ahead`."""

    def __init__(self, offers: Iterable[Offer], ahead: bool) -> None:
        self._soon = 0.0 if ahead else math.inf
        likeliest_first = sorted(offers, key=lambda offer: not offer.protocol.preferred)
        self._records = {offer.choice: _Record(offer, self._soon) for offer in likeliest_first}

    @property
    def preparing(self) -> bool:
        return any(record.due < math.inf for record in self._records.values())

    def next_to_prepare(self) -> Offer | None:
        now = time.monotonic()
        return next((each.offer for each in self._records.values() if each.due <= now), None)

    def is_retried(self, offer: Offer) -> bool:
        return self._records[offer.choice].retry_s > 0

    def note_preparation(self, offer: Offer, *, failed: bool) -> None:
        if not (record := self._records.get(offer.choice)) or record.offer is not offer:
            return
        longer = min(_LONGEST_RETRY_S, 2 * record.retry_s or _FIRST_RETRY_S)
        record.retry_s, record.due = (
            (longer, time.monotonic() + longer) if failed else (0, math.inf)
        )

    def note_round(self, offer: Offer, *, failed: bool) -> None:
        if not (record := self._records.get(offer.choice)):
            return
        if failed:
            record.failures, record.failed_at = record.failures + 1, time.monotonic()
            record.due = min(record.due, self._soon)
        else:
            record.failures, record.has_answered = 0, True
            self.note_preparation(offer, failed=False)

    def faults(self) -> list[str]:
        found = []
        for choice, record in self._records.items():
            enough = _FAILURES_IN_A_ROW if record.has_answered else 1
            if record.retry_s:
                found.append(f"{choice} cannot be prepared. The Server's log says why.")
            elif record.failures >= enough and time.monotonic() - record.failed_at < _REMEMBERED_S:
                found.append(f"The last queries of {choice} failed. The Server's log says why.")
        return found


class LedgerTrials:
    """Each probe waits for a trial that began after it came. A thread makes the trial, so that a
    locked ledger holds nothing else up."""

    def __init__(
        self, budget: Budget, wake: Callable[[], None], report: Callable[[str], None]
    ) -> None:
        """`report` is told, in the trial's thread, why it failed."""
        self._budget, self._wake, self._report = budget, wake, report
        self._next: list[Request] = []
        self._under_way: tuple[list[Request], Future[list[str]]] | None = None
        self._ended = -math.inf
        self.faults: list[str] = []
        """Those of the last trial."""

    def add(self, probe: Request) -> None:
        if len(self._next) >= _MOST_PROBES:
            raise Refused("busy", "Too many health checks wait for the budget's ledger.")
        self._next.append(probe)

    def finished(self) -> list[Request]:
        """The probes that `faults` now answers. It begins a trial for any others."""
        done: list[Request] = []
        if self._under_way and self._under_way[1].done():
            (done, trial), self._under_way = self._under_way, None
            self.faults, self._ended = trial.result(), time.monotonic()
        if self._next and not self._under_way:
            self._under_way, self._next = (self._next, Future()), []
            threading.Thread(target=self._try, args=[self._under_way[1]], daemon=True).start()
        return done

    def _try(self, trial: Future[list[str]]) -> None:
        time.sleep(max(0.0, self._ended + _REST_S - time.monotonic()))
        try:
            self._budget.try_out()
        except Exception as error:
            self._report(str(error) if isinstance(error, InputError) else type(error).__name__)
            trial.set_result([_NO_LEDGER])
        else:
            trial.set_result([])
        self._wake()
