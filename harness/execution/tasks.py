"""What an executor takes and gives."""

import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Task:
    function: Callable[[Any], Any]
    argument: Any
    metered: bool = False
    """Whether it must have the machine to itself."""

    def packed(self) -> bytes:
        """Only the child opens this, so no thread loads libraries beside a metered task."""
        return pickle.dumps((self.function, self.argument), protocol=5)


@dataclass(frozen=True)
class Done:
    worker: str | None
    host: str | None
    packed: bytes = b""
    error: Exception | None = None

    def result(self) -> Any:
        if self.error:
            raise self.error
        return pickle.loads(self.packed)


Finished = Generator[tuple[int, Done]]
"""Each task's position and end, as it comes. Closing it stops the tasks that remain."""


class Executor(ABC):
    @abstractmethod
    def each(self, tasks: Sequence[Task]) -> Finished: ...

    def share(self, tasks: int) -> int:
        """The cores for each of so many tasks that run side by side."""
        return 1

    def map[ArgumentT, ResultT](
        self,
        function: Callable[[ArgumentT], ResultT],
        arguments: Sequence[ArgumentT],
        on_done: Callable[[], None],
    ) -> list[ResultT]:
        """A `protocols.workers.Map`."""
        results = {}
        with closing(self.each([Task(function, each) for each in arguments])) as finished:
            for index, done in finished:
                results[index] = done.result()
                on_done()
        return [results[index] for index in range(len(arguments))]
