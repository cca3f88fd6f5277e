"""The CPU time and memory of every process below this one, whether or not it has ended."""

import os
import resource
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import psutil


class _Scan(NamedTuple):
    own_pid: int = 0
    last_pid: bytes = b""
    final: bool = False
    every: Mapping[int, psutil.Process | None] = {}
    """Each pid of the machine, with its process if it is below this one."""
    below: Sequence[psutil.Process] = ()


_latest = _Scan()


def living() -> Sequence[psutil.Process]:
    """Some may have ended. Only processes that are new since the last call are looked up, since
    this runs several times in each round."""
    global _latest
    own, last_pid = os.getpid(), _last_pid()
    before = _latest if _latest.own_pid == own else _Scan()
    if before.final and last_pid == before.last_pid:
        return before.below
    pids = psutil.pids()
    found = {pid: before.every[pid] for pid in pids if pid in before.every}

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
    # A pid is given out a moment before its process is listed, so one scan is not final.
    final = bool(last_pid) and last_pid == before.last_pid
    _latest = _Scan(own, last_pid, final, found, [each for each in found.values() if each])
    return _latest.below


def _last_pid() -> bytes:
    """The pid that Linux gave out last, or nothing."""
    with suppress(OSError), open("/proc/sys/kernel/ns_last_pid", "rb", buffering=0) as file:
        return file.read(32)
    return b""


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
