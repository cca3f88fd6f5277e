"""Worker processes for one party.

`multiprocessing` has no way to keep a shard in a chosen worker, and its spawn method puts the
current folder on the path and starts a resource tracker, so the pool is built on plain pipes.
"""

import itertools
import selectors
import threading
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self

from parties.errors import WorkerDied
from parties.process import worker
from parties.process.child import Child
from parties.process.resources import ProcessUsage, own_usage
from protocols.workers import Shards, Workers

_Call = tuple[Any, ...]
"""A function and its arguments."""


class Pool:
    """`protocols.workers.Workers` on `count` processes.

    A task's exception is raised in the caller, and the pool stays usable. A worker's death raises
    `WorkerDied` and closes the pool.
    """

    def __init__(self, count: int, preload: Sequence[str] = ()) -> None:
        """Returns once each worker has imported the modules in `preload`."""
        if count < 1:
            raise ValueError("A pool needs at least one worker.")
        self.count = count
        self._children: list[Child] = []
        self._lock = threading.Lock()
        self._placements = itertools.count()
        self._abandoned: list[int] = []
        self._final_usage: list[ProcessUsage] = []
        try:
            for _ in range(count):
                self._children.append(Child(worker.__name__))
            self._run([(worker.preload, preload)] * count, pinned=True)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pids(self) -> list[int]:
        return [child.pid for child in self._children]

    def map[Task, Result](
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        on_done: Callable[[], None] | None = None,
    ) -> list[Result]:
        """`on_done` is called as each task succeeds."""
        return self._run([(function, task) for task in tasks], pinned=False, on_done=on_done)

    def place[State](self, builders: Sequence[Callable[[], State]]) -> Shards[State]:
        return self._place(builders, self.count)

    def first(self, count: int) -> Workers:
        """A view of only so many workers. Those beyond the processes are threads within them."""
        return _Part(self, count)

    def _place[State](self, builders: Sequence[Callable[[], State]], width: int) -> Shards[State]:
        placement = next(self._placements)
        shards = _PlacedShards(self, placement, len(builders), width)
        weakref.finalize(shards, self._abandoned.append, placement)
        calls = [(worker.build_shard, (placement, i), build) for i, build in enumerate(builders)]
        self._run(calls, pinned=True, width=width)
        return shards

    def usage(self) -> list[ProcessUsage]:
        """Each worker's own reading of its life so far. A closed pool gives its last."""
        if self._children:
            self._final_usage = self._run([(own_usage,)] * self.count, pinned=True)
        return self._final_usage

    def kill(self) -> None:
        """From another thread, make the present or the next call raise `WorkerDied`."""
        for child in list(self._children):
            child.kill()

    def close(self) -> None:
        while self._children:
            self._children.pop().end()

    def _run(
        self,
        calls: Sequence[_Call],
        *,
        pinned: bool,
        width: int | None = None,
        on_done: Callable[[], None] | None = None,
    ) -> list[Any]:
        """Pinned, call i runs in worker `i % width`. Otherwise the first idle worker takes it."""
        with self._lock:
            if not self._children:
                raise WorkerDied("The worker pool is closed.")
            try:
                if gone := [self._abandoned.pop() for _ in range(len(self._abandoned))]:
                    self._dispatch([(worker.drop_shards, gone)] * self.count, True, self.count)
                results, errors = self._dispatch(calls, pinned, width or self.count, on_done)
            except BaseException:
                # Calls may still be running, and their results would answer the next ones.
                self.close()
                raise
        if errors:
            raise errors[min(errors)]
        return results

    def _dispatch(
        self,
        calls: Sequence[_Call],
        pinned: bool,
        width: int,
        on_done: Callable[[], None] | None = None,
    ) -> tuple[list[Any], dict[int, Exception]]:
        if pinned:
            queues = [deque(range(w, len(calls), width)) for w in range(width)]
        else:
            queues = [deque(range(len(calls)))] * width
        results: list[Any] = [None] * len(calls)
        errors: dict[int, Exception] = {}

        def feed(child: Child, queue: deque[int]) -> None:
            # One call at a time for each worker, so that neither side can block the other's write.
            if not queue or errors:
                return
            index = queue.popleft()
            try:
                worker.Parcel(calls[index]).send(child.writer)
            except BrokenPipeError:
                raise _died(child) from None
            except Exception as unpicklable:
                errors[index] = unpicklable
            else:
                busy.register(child.reader, selectors.EVENT_READ, (child, queue, index))

        with selectors.DefaultSelector() as busy:
            for child, queue in zip(self._children[:width], queues, strict=True):
                feed(child, queue)
            while busy.get_map():
                for key, _ in busy.select():
                    child, queue, index = key.data
                    busy.unregister(child.reader)
                    try:
                        results[index], error = worker.receive(child.reader)
                    except worker.PipeClosed:
                        raise _died(child) from None
                    if error is not None:
                        errors[index] = error
                    elif on_done:
                        on_done()
                    feed(child, queue)
        return results, errors


class _Part:
    def __init__(self, pool: Pool, count: int) -> None:
        self._pool, self.count, self._width = pool, count, min(count, pool.count)

    def map[Task, Result](
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> list[Result]:
        return self._pool._run(
            [(function, task) for task in tasks], pinned=False, width=self._width
        )

    def place[State](self, builders: Sequence[Callable[[], State]]) -> Shards[State]:
        return self._pool._place(builders, self._width)


class _PlacedShards:
    """The workers free these shards once this object has been collected."""

    def __init__(self, pool: Pool, placement: int, count: int, width: int) -> None:
        self._pool, self._width = pool, width
        self._keys = [(placement, i) for i in range(count)]

    def call[Result](
        self, function: Callable[[Any, Any], Result], tasks: Sequence[Any]
    ) -> list[Result]:
        pairs = zip(self._keys, tasks, strict=True)
        calls = [(worker.call_shard, key, function, task) for key, task in pairs]
        return self._pool._run(calls, pinned=True, width=self._width)


def _died(child: Child) -> WorkerDied:
    return WorkerDied(f"A worker (pid {child.pid}) {child.fate()}.")
