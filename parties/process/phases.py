"""A party's own account of its time and memory, and of every process below it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from parties.process.pool import Pool
from parties.process.resources import own_usage
from protocols.plugins import descendants
from reports.meters import NO_COST, Account, Cost


class Meter:
    """`costs` holds each phase's sum over its runs. `on_phase` is told as each one begins."""

    def __init__(self, on_phase: Callable[[str], None] | None = None) -> None:
        self._account = Account()
        self._on_phase = on_phase
        self._pools: list[Pool] = []
        self._last_phase, self._below_s = "", 0.0
        self._others_peak = 0

    @property
    def costs(self) -> dict[str, Cost]:
        return self._account.phases

    def take(self) -> Account:
        """All that was metered since the last call."""
        taken, self._account, self._last_phase = self._account, Account(), ""
        return taken

    def start_pool(self, count: int, preload: str) -> Pool:
        """Start workers, as the phase "start", and count them from then on."""
        with self.phase("start"):
            pool = Pool(count, [preload])
            self._pools.append(pool)
        return pool

    def peak_rss_bytes(self) -> int:
        """The sum of the peaks of this process, its workers and what a plug-in has started."""
        each = [usage for pool in self._pools for usage in pool.usage()] + [own_usage()]
        return sum(usage.peak_rss_bytes for usage in each) + self._others_peak

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """What the processes below do between two runs of one phase is counted in it too."""
        if self._on_phase:
            self._on_phase(name)
        below_s = self._below_s if name == self._last_phase else descendants.cpu_seconds()
        began, own_s = time.perf_counter(), time.process_time()
        yield
        wall_s, own_s = time.perf_counter() - began, time.process_time() - own_s
        self._last_phase, self._below_s = name, descendants.cpu_seconds()
        self._account.charge(name, Cost(wall_s, own_s + max(0.0, self._below_s - below_s)))
        workers = {pid for pool in self._pools for pid in pool.pids}
        others = (each for each in descendants.living() if each.pid not in workers)
        self._others_peak = max(self._others_peak, sum(map(descendants.peak_rss_bytes, others)))

    def set_apart(self, whole: str, parts: Account) -> None:
        """Move parts of one phase to names of their own, and note their stages."""
        self.costs[whole] -= sum(parts.phases.values(), NO_COST)
        self._account.add(parts)

    def keep_only(self, phase: str, own: Cost) -> None:
        """Move all of a phase but `own` to "start"."""
        self._account.charge("start", self.costs[phase] - own)
        self.costs[phase] = own
