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
from typing import Any, Self

from protocols.plugins import descendants
from reports.meters import NO_COST, ONLINE, PREPARATION, Account, Cost, Share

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

    @property
    def state(self) -> dict[str, Any]:
        """What this party keeps between one Client's queries. It is empty in her first."""
        if self._side.state is None:
            raise TypeError("channel.state needs `keeps_state = True` on the plug-in")
        return self._side.state

    def send(self, message: bytes, *, keys: bool = False) -> None:
        """It leaves, with any others, when this party next waits or returns. With `keys`, it is
        counted as keys."""
        if not isinstance(message, bytes | bytearray | memoryview):
            raise TypeError(f"channel.send takes bytes, not {type(message).__name__}")
        self._side.send(bytes(message), keys)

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
        side = self._side
        outer, side.phase = side.settle().phase, _USUAL_PHASES.get(name, name)
        try:
            yield
        finally:
            side.settle().phase = outer

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Charge the block's time, messages and rounds to this stage. The rest is "online"."""
        if not isinstance(name, str) or not name:
            raise TypeError('channel.stage takes a name, such as "offline"')
        side = self._side
        outer, side.stage = side.settle().stage, name
        try:
            yield
        finally:
            side.settle().stage = outer


class Side:
    def __init__(self, function: Callable[[Channel], Any], state: dict[str, Any] | None) -> None:
        self.state = state
        self.inbox: deque[bytes] = deque()
        self.outbox: list[bytes] = []
        self.account = Account()
        self.phase, self.stage = "", ONLINE
        self.finished = False
        self.result: Any = None
        self.error: BaseException | None = None
        self.waiting_at = traceback.StackSummary()
        self._since = NO_COST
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

    def send(self, message: bytes, keys: bool) -> None:
        self.outbox.append(message)
        self.account.note(self.stage, Share(NO_COST, len(message), len(message) if keys else 0))

    def settle(self) -> Self:
        """Charge the time so far to the present phase and stage."""
        now = clocks()
        spent, self._since = now - self._since, now
        if self.phase:
            self.account.charge(self.phase, spent)
        if self.stage != ONLINE:
            self.account.note(self.stage, Share(spent))
        return self

    def wait(self) -> None:
        self.settle().account.note(self.stage, Share(rounds=1))
        self.waiting_at = traceback.StackSummary.extract(
            traceback.walk_stack(None), lookup_lines=False
        )
        self.waiting_at.reverse()
        self._our_turn.release()
        self._await_turn()

    def _await_turn(self) -> None:
        if not self._abandoned:
            self._its_turn.acquire()
        if self._abandoned:
            raise _Abandoned
        self._since = clocks()

    def _run(self, function: Callable[[Channel], Any]) -> None:
        try:
            self._await_turn()
            self.result = function(Channel(self))
        except BaseException as error:
            self.error = error
        self.finished = True
        self._our_turn.release()


def clocks() -> Cost:
    """Wall time, and the CPU time of this process and of every process below it."""
    return Cost(time.perf_counter(), descendants.cpu_seconds() + time.process_time())
