"""A party's process tree as seen from outside: its memory over time, and its signs of life."""

import contextlib
import os
import time
from dataclasses import dataclass

import psutil

from parties.process import boot

_MAX_SAMPLES = 2048
# Finding children reads every process on the machine, so it is done less often than sampling.
_RESCAN_S = 1.0


@dataclass(frozen=True)
class Pulse:
    cpu_s: float
    statuses: dict[int, str]
    """psutil's status for each pid."""


class Timeline:
    """Samples of (seconds, bytes). A long run keeps the highest sample of each stretch."""

    def __init__(self) -> None:
        self.samples: list[tuple[float, int]] = []
        self._stride, self._seen = 1, 0

    def add(self, seconds: float, size: int) -> None:
        if self._seen == _MAX_SAMPLES * self._stride:
            pairs = zip(self.samples[::2], self.samples[1::2], strict=True)
            self.samples = [max(pair, key=lambda sample: sample[1]) for pair in pairs]
            self._stride *= 2
        if self._seen % self._stride == 0:
            self.samples.append((seconds, size))
        elif size > self.samples[-1][1]:
            self.samples[-1] = (seconds, size)
        self._seen += 1


class ProcessTree:
    def __init__(self, pid: int, began: float) -> None:
        """The timeline counts from `began`, a reading of `time.monotonic`."""
        self.timeline = Timeline()
        self._began = self._scanned = began
        self._root = psutil.Process(pid)
        self._descendants: list[psutil.Process] = []
        self.ours = {pid}
        """The party and its workers, as against the processes that a plug-in starts."""

    def rescan(self) -> None:
        self._scanned = time.monotonic()
        with contextlib.suppress(psutil.Error):
            found = self._root.children(recursive=True)
            # A dead party has no children, but its orphans are still ours to wait for.
            known = [p for p in self._descendants if p not in found and p.is_running()]
            self._descendants = found + known
        for process in self._descendants:
            with contextlib.suppress(psutil.Error, OSError):
                leads = process.pid not in self.ours and os.getsid(process.pid) == process.pid
                if leads and os.path.abspath(boot.__file__) in process.cmdline():
                    self.ours.add(process.pid)

    def sample(self) -> Pulse:
        if time.monotonic() - self._scanned > _RESCAN_S:
            self.rescan()
        resident, cpu_s, statuses = 0, 0.0, dict[int, str]()
        for process in (self._root, *self._descendants):
            with contextlib.suppress(psutil.Error), process.oneshot():
                statuses[process.pid] = process.status()
                resident += process.memory_info().rss
                cpu_s += sum(process.cpu_times()[:2])
        if resident:
            self.timeline.add(time.monotonic() - self._began, resident)
        return Pulse(cpu_s, statuses)

    def end_descendants(self, timeout_s: float) -> None:
        """Workers die with the root, but a plug-in's own processes may not."""
        deadline = time.monotonic() + timeout_s
        for process in self._descendants:
            with contextlib.suppress(psutil.Error):
                process.kill()
                while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                    if time.monotonic() > deadline:
                        return
                    time.sleep(0.005)
