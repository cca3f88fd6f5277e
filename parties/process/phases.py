"""A party's own account of its time and memory, workers included."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from parties.process.pool import Pool
from parties.process.resources import Usage, own_usage
from reports.meters import NO_COST, Cost


class Meter:
    """`costs` holds each phase's sum over its runs. `on_phase` is told as each one begins."""

    def __init__(self, on_phase: Callable[[str], None] | None = None) -> None:
        self.costs: dict[str, Cost] = {}
        self._on_phase = on_phase
        self._pools: list[Pool] = []

    def start_pool(self, count: int, preload: str) -> Pool:
        """Start workers, as the phase "start", and count them from then on."""
        with self.phase("start"):
            pool = Pool(count, [preload])
            self._pools.append(pool)
        return pool

    def usage(self) -> Usage:
        """Sums over this process and its workers, for their whole lives."""
        each = [usage for pool in self._pools for usage in pool.usage()] + [own_usage()]
        return Usage(sum(u.cpu_s for u in each), sum(u.peak_rss_bytes for u in each))

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        if self._on_phase:
            self._on_phase(name)
        began = time.perf_counter()
        cpu_before = self.usage().cpu_s
        yield
        cpu_s = self.usage().cpu_s - cpu_before
        self._add(name, Cost(time.perf_counter() - began, cpu_s))

    def set_apart(self, whole: str, parts: Mapping[str, Cost]) -> None:
        """Move parts of one phase to names of their own."""
        for name, cost in parts.items():
            self.costs[whole] -= cost
            self._add(name, cost)

    def _add(self, name: str, cost: Cost) -> None:
        self.costs[name] = self.costs.get(name, NO_COST) + cost
