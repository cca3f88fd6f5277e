"""The sizes at which a scheme's protocols are tested."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


class Sized(Protocol):
    """A scenario, as far as choosing its size goes."""

    @property
    def scheme(self) -> Any: ...

    @property
    def query_bytes(self) -> int: ...


class Build[S: Sized](Protocol):
    def __call__(self, items: int, dim: int, **changes: int) -> S:
        """A scenario of this size, with `changes` to the fields of its declaration."""


@dataclass(frozen=True)
class Sizes:
    small_items: tuple[int, ...] = (24,)
    small_dim: int = 2
    wide_items: int = 192
    long_items: int = 0
    """For the audits of a single query. With 0 there is no such scenario."""
    longest_items: int = 0
    """A catalogue so long that the scheme packs it another way, for the protocols that take it."""
    fallback: str = ""
    """A second back end, which takes other branches for a long catalogue and for zeros."""
    drawn_items: int = 36
    drawn_dim: int = 12
    drawn_weights: int = 1000
    """The most items, features and their product in a shape that is drawn at random."""
    timed_items: int = 0
    """Above 0, the scheme is quick enough to time the commands on a catalogue this long."""

    def small[S: Sized](self, build: Build[S]) -> S:
        """The cheapest whose replies have two ciphertexts or more."""
        for items in self.small_items:
            if (found := build(items, self.small_dim)).scheme.reply_parts > 1:
                break
        return found

    def wide[S: Sized](self, build: Build[S]) -> S:
        """One whose replies have several blocks."""
        return build(self.wide_items, 2)

    def drawn(self, rng: np.random.Generator) -> tuple[int, int]:
        """Items and d, each uniform in its logarithm."""

        def between(least: int, most: int) -> int:
            return int(np.exp(rng.uniform(np.log(least), np.log(most + 1))))

        items = between(6, self.drawn_items)
        return items, between(2, max(2, min(self.drawn_dim, self.drawn_weights // items)))
