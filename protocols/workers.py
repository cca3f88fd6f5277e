"""How a protocol spreads work over cores without knowing about processes."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any, Protocol


class Map(Protocol):
    """Runs a study's tasks somewhere, one at a time in each process."""

    def __call__[Task, Result](
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        on_done: Callable[[], None],
        /,
    ) -> list[Result]:
        """The results in order. `on_done` is called as each task succeeds."""


def in_turn[Task, Result](
    function: Callable[[Task], Result], tasks: Sequence[Task], on_done: Callable[[], None]
) -> list[Result]:
    """The `Map` that stays in the calling process."""
    results = []
    for task in tasks:
        results.append(function(task))
        on_done()
    return results


class Shards[State](Protocol):
    """Objects that stay in the workers between calls."""

    def call[Result](
        self, function: Callable[[State, Any], Result], tasks: Sequence[Any]
    ) -> list[Result]:
        """`function(shard i, tasks[i])` for every shard."""


class Workers(Protocol):
    """Functions, tasks and results may cross to another process, so they must pickle."""

    @property
    def count(self) -> int:
        """How many calls run at once."""

    def map[Task, Result](
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> list[Result]:
        """`function(task)` for every task, in order."""

    def place[State](self, builders: Sequence[Callable[[], State]]) -> Shards[State]:
        """Build shard i in worker `i % count`, and keep it there."""


class InlineShards[State]:
    def __init__(self, states: list[State]) -> None:
        self._states = states

    def call[Result](
        self, function: Callable[[State, Any], Result], tasks: Sequence[Any]
    ) -> list[Result]:
        return [function(state, task) for state, task in zip(self._states, tasks, strict=True)]


class InlineWorkers:
    """Does the work in the calling process, one task after another."""

    def __init__(self, count: int = 1) -> None:
        self.count = count

    def map[Task, Result](
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> list[Result]:
        return [function(task) for task in tasks]

    def place[State](self, builders: Sequence[Callable[[], State]]) -> Shards[State]:
        return InlineShards([build() for build in builders])


def cpu_seconds() -> float:
    """Of this process's threads, and of the child processes that it has waited for."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system
