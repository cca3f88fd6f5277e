"""Keeps the Client's file out of the times at which her messages leave.

Her file is read whole before her first message, and reported on after her last. Only looking her
entries up must wait for the Server's catalogue. That is done within a pause whose length follows
from the catalogues' sizes alone, and all later work is on vectors as long as the catalogue.
"""

import gc
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Self

from reports import units

_EACH_CATALOGUE_S, _EACH_ITEM_S = 0.3, 0.0002
_MOST_ITEMS = 15_000
"""A catalogue may be larger, but one person names fewer of its items."""


class Pause:
    """A `with` block that lasts `seconds`. If its work takes longer, it lasts twice that, or four
    times, and so on, which shows as little of the work as it can."""

    def __init__(self, catalogue_sizes: Sequence[int]) -> None:
        each = (_EACH_CATALOGUE_S + _EACH_ITEM_S * min(m, _MOST_ITEMS) for m in catalogue_sizes)
        self.seconds = self._lasted_s = sum(each)

    def __enter__(self) -> Self:
        self._began = time.monotonic()
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error:  # No message follows.
            return
        worked_s = time.monotonic() - self._began
        while self._lasted_s < worked_s:
            self._lasted_s *= 2
        time.sleep(max(0.0, self._began + self._lasted_s - time.monotonic()))

    def warnings(self) -> list[str]:
        if self._lasted_s == self.seconds:
            return []
        return [
            f"Matching your ratings outlasted the {units.duration(self.seconds)} that hide it, so "
            f"the query left after {units.duration(self._lasted_s)}. The Server can tell that you "
            "have very many ratings, or that this machine was busy."
        ]


@contextmanager
def no_garbage_collection() -> Iterator[None]:
    """A collection visits every row of her file that is in memory, so its time counts them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
