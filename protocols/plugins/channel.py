"""One party's function, run a round at a time.

The function has a thread of its own, and that thread and its caller take turns. A turn ends when
the function returns, or asks for a message that has not come.
"""

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from protocols.workers import cpu_seconds
from reports.meters import NO_COST, PREPARATION, Cost

_USUAL_PHASES = {
    "key generation": "keygen",
    "encryption": "encrypt",
    "evaluation": "evaluate",
    "sanitising": "sanitise",
    "sanitizing": "sanitise",
    "decryption": "decrypt",
    # These names would take a phase out of the query's cost.
    **{name: f"{name} (in the query)" for name in PREPARATION},
}


class _Abandoned(BaseException):
    """Unwinds a function whose query has ended."""


class Channel:
    """A party's line to the other party."""

    def __init__(self, side: Side) -> None:
        self._side = side

    def send(self, message: bytes) -> None:
        """It leaves, with any others, when this party next waits or returns."""
        if not isinstance(message, bytes | bytearray | memoryview):
            raise TypeError(f"channel.send takes bytes, not {type(message).__name__}")
        self._side.outbox.append(bytes(message))

    def recv(self) -> bytes:
        """The other party's next message."""
        while not self._side.inbox:
            self._side.wait()
        return self._side.inbox.popleft()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Meter the block under this name. Waiting for the other party is not counted."""
        if not isinstance(name, str) or not name:
            raise TypeError('channel.phase takes a name, such as "encryption"')
        outer = self._side.enter(_USUAL_PHASES.get(name, name))
        try:
            yield
        finally:
            self._side.enter(outer)


class Side:
    def __init__(self, function: Callable[[Channel], Any]) -> None:
        self.inbox: deque[bytes] = deque()
        self.outbox: list[bytes] = []
        self.phases: dict[str, Cost] = {}
        self.finished = False
        self.result: Any = None
        self.error: BaseException | None = None
        self.waiting_at = traceback.StackSummary()
        self._phase, self._since = "", NO_COST
        self._its_turn, self._our_turn = threading.Semaphore(0), threading.Semaphore(0)
        self._abandoned = False
        threading.Thread(target=self._run, args=[function], daemon=True).start()

    def turn(self, messages: Sequence[bytes]) -> list[bytes]:
        """Hand over the other party's messages, and take those that the function sends."""
        self.inbox += messages
        if not self.finished:
            self._its_turn.release()
            self._our_turn.acquire()
        sent, self.outbox = self.outbox, []
        return sent

    def abandon(self) -> None:
        self._abandoned = True
        self._its_turn.release()

    # The rest runs in the function's thread.

    def enter(self, phase: str) -> str:
        """Charge the time so far to the present phase, and return its name."""
        now, outer = _clocks(), self._phase
        if outer:
            self.phases[outer] = self.phases.get(outer, NO_COST) + (now - self._since)
        self._phase, self._since = phase, now
        return outer

    def wait(self) -> None:
        self.enter(self._phase)
        self.waiting_at = traceback.extract_stack()
        self._our_turn.release()
        self._await_turn()

    def _await_turn(self) -> None:
        if not self._abandoned:
            self._its_turn.acquire()
        if self._abandoned:
            raise _Abandoned
        self._since = _clocks()

    def _run(self, function: Callable[[Channel], Any]) -> None:
        try:
            self._await_turn()
            self.result = function(Channel(self))
        except BaseException as error:
            self.error = error
        self.finished = True
        self._our_turn.release()


def _clocks() -> Cost:
    return Cost(time.perf_counter(), cpu_seconds())
