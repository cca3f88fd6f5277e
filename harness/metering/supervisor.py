"""Start the parties' programs, pass them their orders, and notice when one dies or hangs."""

import os
import selectors
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Self

import psutil

from data.errors import InputError
from harness.metering.meters import ProcessTree
from parties.errors import PartyError
from parties.process import control
from parties.process.child import Child

TICK_S = 0.1
# Count polls, not seconds, so that suspending the harness causes no false timeout.
HALTED_TICKS = 30
IDLE_TICKS = 100
_GRACE_S = 1.0
_PROGRESS_CPU_S = 0.05
_WORKING = (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)
_HALTED = {psutil.STATUS_STOPPED: "hangs: it is suspended", psutil.STATUS_ZOMBIE: "died"}


class Party:
    """One program, and all that it has said."""

    def __init__(self, role: str, began: float) -> None:
        self.role = role
        self.child = Child(f"parties.process.{role}_program")
        self.tree = ProcessTree(self.child.pid, began)
        self.events: list[control.Event] = []
        self.phase: str | None = None
        self.done = self.blames_server = False
        self.failure: Exception | None = None
        self.unsent = b""
        self._unread = b""
        self._sampled: set[str] = set()
        # A stopped party must not be able to block the harness.
        os.set_blocking(self.child.writer.fileno(), False)

    def __str__(self) -> str:
        return f"{self.role.capitalize()} (pid {self.child.pid})"

    @property
    def active(self) -> bool:
        return not self.done and self.failure is None

    @property
    def stage(self) -> str:
        return f"Its last phase was {self.phase}." if self.phase else "It had begun no phase."

    def tell(self, order: control.Order) -> None:
        self.unsent += control.encode(order)

    def write(self) -> None:
        try:
            self.unsent = self.unsent[os.write(self.child.writer.fileno(), self.unsent) :]
        except BrokenPipeError:
            self.unsent = b""  # Reading will find out why.

    def read(self) -> list[control.Event]:
        if not (chunk := os.read(self.child.reader.fileno(), 1 << 20)):
            self.failure = PartyError(f"The {self} {self.child.fate()}. {self.stage}")
        *lines, self._unread = (self._unread + chunk).split(b"\n")
        events = [control.decode_event(line) for line in lines]
        for event in events:
            match event:
                case control.Phase(name):
                    self.phase = name
                case control.Failed(message, bad_input=True):
                    self.failure = InputError(message)
                case control.Failed(message, details=details):
                    self.blames_server = event.caused_by_server
                    self.failure = PartyError(f"The {self} failed. {message}")
                    if details:
                        self.failure.add_note(details)
                case control.ClientDone() | control.ServerDone():
                    self.done = True
        self.events += events
        return events

    def sample_phase(self, name: str) -> None:
        """Only as a phase first begins, since finding processes would slow every round."""
        if name not in self._sampled:
            self._sampled.add(name)
            self.tree.rescan()
            self.tree.sample()

    def end(self) -> None:
        self.tree.rescan()
        self.child.end(_GRACE_S)
        self.tree.end_descendants(_GRACE_S)


class Supervisor:
    """Leaving its `with` block ends both parties and their workers."""

    def __init__(self, timeout: float | None, on_phase: Callable[[str, str], None] | None) -> None:
        self._timeout, self._on_phase = timeout, on_phase
        self._began = self._ticked = self._latest_phase = time.monotonic()
        self._cpu_s, self._idle_ticks = 0.0, 0
        self._halted_ticks = Counter[int]()
        self.link_is_busy: Callable[[], bool] = lambda: False
        with ExitStack() as stack:
            self.server = self._awaited = Party("server", self._began)
            stack.callback(self.server.end)
            self.client = Party("client", self._began)
            stack.callback(self.client.end)
            self._ends = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._ends.close()

    def expect[EventT: control.Event](self, party: Party, kind: type[EventT]) -> EventT:
        """Watch both parties until this one says `kind`."""
        self._awaited = party
        while True:
            for event in party.events:
                if isinstance(event, kind):
                    return event
            self._pump()
            self._raise_failure()
            if time.monotonic() - self._ticked >= TICK_S:
                self._tick()

    @property
    def _active(self) -> list[Party]:
        return [party for party in (self.server, self.client) if party.active]

    def _pump(self) -> None:
        with selectors.PollSelector() as selector:
            for party in self._active:
                selector.register(party.child.reader, selectors.EVENT_READ, party)
                if party.unsent:
                    selector.register(party.child.writer, selectors.EVENT_WRITE, party)
            ready = selector.select(TICK_S)
        for key, mask in ready:
            party = key.data
            if mask & selectors.EVENT_WRITE:
                with suppress(BlockingIOError):
                    party.write()
                continue
            self._idle_ticks = 0
            shown = party.phase
            for event in party.read():
                if isinstance(event, control.Phase):
                    if event.began >= self._latest_phase:
                        self._awaited, self._latest_phase = party, event.began
                    party.sample_phase(event.name)
                    if self._on_phase and event.name != shown:
                        self._on_phase(party.role, shown := event.name)

    def _raise_failure(self) -> None:
        # The Client often sees the Server's failure first, but the Server knows its cause.
        for _ in range(HALTED_TICKS):
            if self.client.blames_server and self.server.active:
                self._pump()
        if failure := self.server.failure or self.client.failure:
            raise failure

    def _tick(self) -> None:
        self._ticked = time.monotonic()
        awaited = self._awaited
        if self._timeout is not None and self._ticked - self._began > self._timeout:
            raise PartyError(
                f"The run passed its limit of {self._timeout:g} s, waiting for the {awaited}. "
                + awaited.stage
            )
        cpu_s, working = 0.0, self.link_is_busy()
        for party in self._active:
            if self._idle_ticks:
                party.tree.rescan()  # The work may be in a process that has only just started.
            pulse = party.tree.sample()
            cpu_s += pulse.cpu_s
            for pid, status in pulse.statuses.items():
                working |= status in _WORKING
                # A plug-in may leave a process of its own stopped, or never wait for one.
                if pid in party.tree.ours:
                    self._check_halted(party, pid, status)
        self._idle_ticks += 1
        if working or abs(cpu_s - self._cpu_s) >= _PROGRESS_CPU_S:
            self._cpu_s, self._idle_ticks = cpu_s, 0
        if self._idle_ticks >= IDLE_TICKS:
            raise PartyError(
                f"The {awaited} hangs: neither party has done any work for "
                f"{IDLE_TICKS * TICK_S:g} s. {awaited.stage}"
            )

    def _check_halted(self, party: Party, pid: int, status: str) -> None:
        self._halted_ticks[pid] = self._halted_ticks[pid] + 1 if status in _HALTED else 0
        if self._halted_ticks[pid] >= HALTED_TICKS:
            who = "The" if pid == party.child.pid else f"A worker (pid {pid}) of the"
            raise PartyError(f"{who} {party} {_HALTED[status]}. {party.stage}")
