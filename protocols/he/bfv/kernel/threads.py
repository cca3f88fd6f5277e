"""Threads over lanes and then, while some are idle, over primes."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Self


class Threads:
    """At most `count` threads work at once. No result depends on how many do."""

    def __init__(self, count: int = 1) -> None:
        self._count, self._executor = count, ThreadPoolExecutor(count, "kernel")
        self._lock, self._busy, self._tasks = threading.Lock(), 0, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown(cancel_futures=True)

    def map[Task, Result](
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> list[Result]:
        """`function(task)` for every task, in order. A task may call `split`."""
        if self._count == 1:
            return [function(task) for task in tasks]

        def run(task: Task) -> Result:
            try:
                return function(task)
            finally:
                with self._lock:
                    self._busy, self._tasks = self._busy - 1, self._tasks - 1

        self._busy = self._tasks = len(tasks)
        futures = [self._executor.submit(run, task) for task in tasks]
        wait(futures)
        return [future.result() for future in futures]

    def split(self, work: Callable[[slice], None], rows: int) -> None:
        """Call `work` on parts of `range(rows)`: this task's share of the idle threads help."""
        helpers = 0
        if 0 < self._busy < self._count:
            with self._lock:
                share = -(-self._count // self._tasks)
                helpers = max(0, min(self._count - self._busy, share - 1, rows - 1))
                self._busy += helpers
        if not helpers:
            work(slice(0, rows))
            return
        edges = (-(-rows * part // (helpers + 1)) for part in range(helpers + 2))
        mine, *others = (slice(*pair) for pair in pairwise(edges))
        futures = [self._executor.submit(work, part) for part in others]
        try:
            work(mine)
            for future in futures:
                future.result()
        finally:
            with self._lock:
                self._busy -= helpers
