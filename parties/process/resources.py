"""What this process may use, and what it has used."""

import math
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from protocols.workers import cpu_seconds

DEFAULT_MAX_RAM = 2_000_000_000
"""What a Server is planned to fit in, and held to, unless `--max-ram` says otherwise."""


class ProcessUsage(NamedTuple):
    cpu_s: float
    peak_rss_bytes: int


def own_usage() -> ProcessUsage:
    return ProcessUsage(cpu_seconds(), _peak_rss_bytes())


def family_rss_bytes() -> int:
    """What this process and its workers hold now."""
    import psutil  # Every worker imports this module, and none needs that one.

    own, total = psutil.Process(), 0
    for process in (own, *own.children(recursive=True)):
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def _peak_rss_bytes() -> int:
    # Linux hands ru_maxrss down through fork and exec, but VmHWM starts afresh.
    for line in _read(Path("/proc/self/status")).splitlines():
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) * 1024
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def available_cores(root: Path = Path("/")) -> int:
    """The cores this process may run on, or its cgroup's CPU quota if that is less."""
    allowed = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min([allowed, *_quotas(root)])


def memory_limit(root: Path = Path("/")) -> int | None:
    """The bytes that this process's cgroup allows, as in a container. None if it has no limit."""
    limits = _cgroup_settings(root, "memory", ["memory.limit_in_bytes"], ["memory.max"])
    # Version 1 writes a huge number for "no limit".
    return min((int(w[0]) for w in limits if w[0].isdigit() and int(w[0]) < 2**60), default=None)


def _quotas(root: Path) -> Iterator[int]:
    for words in _cgroup_settings(
        root, "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], ["cpu.max"]
    ):
        if len(words) == 2 and words[0].isdigit():
            yield math.ceil(int(words[0]) / int(words[1]))


def _cgroup_settings(
    root: Path, controller: str, version_1: list[str], version_2: list[str]
) -> Iterator[list[str]]:
    """The words in these files, for the process's cgroup and each ancestor, which binds too."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        # Version 2 lists no controllers.
        files, group = version_1 if controllers else version_2, Path(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            if words := " ".join(_read(folder / file) for file in files).split():
                yield words


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
