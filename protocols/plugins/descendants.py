"""The CPU time and memory of every process below this one, whether or not it has ended."""

import os
import resource
import sys
import time
from contextlib import suppress

import psutil

_known: dict[int, dict[int, psutil.Process | None]] = {}
"""For this process, by its pid: each pid of the machine, with its process if it is below."""


def living() -> list[psutil.Process]:
    """Only processes that are new since the last call are looked up, so that a call is quick."""
    own = os.getpid()
    before, pids = _known.get(own, {}), psutil.pids()
    found = {pid: before[pid] for pid in pids if pid in before}

    def look_up(pid: int) -> bool:
        if pid not in found:
            found[pid] = None
            with suppress(psutil.Error):
                parent = (process := psutil.Process(pid)).ppid()
                if pid != own and (parent == own or look_up(parent)):
                    found[pid] = process
        return found[pid] is not None

    for pid in pids:
        look_up(pid)
    _known[own] = found
    return [process for process in found.values() if process]


def cpu_seconds() -> float:
    """A process that has ended is counted in the one that waited for it."""
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    total = ended.ru_utime + ended.ru_stime
    for process in living():
        with suppress(psutil.Error, OSError):
            times = process.cpu_times()
            own = times.user + times.system
            if sys.platform == "linux":
                # The clock of `clock_getcpuclockid`, where psutil counts whole ticks of 10 ms.
                own = time.clock_gettime((~process.pid << 3) | 2)
            total += own + times.children_user + times.children_system
    return total


def peak_rss_bytes(process: psutil.Process) -> int:
    """Its high-water mark or, without `/proc`, its present size. 0 if it has ended."""
    with suppress(OSError), open(f"/proc/{process.pid}/status", "rb") as status:
        return next((int(line.split()[1]) * 1024 for line in status if b"VmHWM:" in line), 0)
    with suppress(psutil.Error):
        return process.memory_info().rss
    return 0
