"""Stand-ins that keep a party's work where it can be watched."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any

from protocols.workers import InlineWorkers, Shards

WORKERS = 2


class Wrapper[T]:
    """Passes on whatever a subclass does not override."""

    def __init__(self, wrapped: T) -> None:
        self.wrapped = wrapped

    def __getattr__(self, name: str) -> Any:
        return getattr(self.wrapped, name)


class CopyingWorkers(InlineWorkers):
    """Workers that copy what they are given, as processes do, so that a generator or a stock of
    randomisers that is sent to each worker repeats here too."""

    def map[Task, Result](
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> list[Result]:
        return [_copy(function)(_copy(task)) for task in tasks]

    def place[State](self, builders: Sequence[Callable[[], State]]) -> Shards[State]:
        return super().place([_copy(build) for build in builders])


def _copy[T](value: T) -> T:
    copied: T = pickle.loads(pickle.dumps(value))
    return copied
