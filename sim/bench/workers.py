"""Workers that copy what they are given, as processes do, but stay where they can be watched."""

import pickle
from collections.abc import Callable, Sequence
from typing import TypeVar

from protocols.workers import InlineWorkers, Result, Shards, State, Task

WORKERS = 2

T = TypeVar("T")


class CopyingWorkers(InlineWorkers):
    """A generator or a stock of randomisers that is sent to each worker then repeats here too."""

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        return [_copy(function)(_copy(task)) for task in tasks]

    def place(self, builders: Sequence[Callable[[], State]]) -> Shards[State]:
        return super().place([_copy(build) for build in builders])


def _copy(value: T) -> T:
    copied: T = pickle.loads(pickle.dumps(value))
    return copied
