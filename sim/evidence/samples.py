"""Tests of one sample against the distribution that it should have, and against other samples.

Uniform values are counted alone, and in sums and differences with their neighbours, with the other
half, with their mirror image and with the sample before. Each count is tested exactly: within its
own key or ciphertext, pooled over its lane, block or key, and pooled over the run.
"""

import hashlib
import itertools
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from data.ratings import Floats, Indices
from sim.evidence.findings import Events, Log, Marks

_STEPS = 4096
_TAIL = (0, 1, 8, 32, 128)
_EDGES = np.array([*_TAIL, *range(256, _STEPS - 255, 256), *(_STEPS - x for x in _TAIL[::-1])])
"""Sixteenths, and finer at both ends, where a range that is slightly short shows."""
_WINDOW_BITS = 96
_MOST_MARKS = 64
_BASE = 0x9E3779B97F4A7C15


class Sample:
    """Values of one kind from one place, for the checks of their distribution and freshness."""

    def __init__(self, log: Log, what: str, group: str = "") -> None:
        self._log, self._what, self._group = log, what, group

    def fractions(self, values: Floats) -> None:
        """Independent and uniform from 0 to 1."""
        self._spread(self._what, values)
        half, before = len(values) // 2, self._previous("fractions", values)
        partners = {
            "its neighbour": (values[1::2], values[0::2][:half]),
            "the other half's": (values[len(values) - half :], values[:half]),
            "its mirror image": (values[::-1][:half], values[:half]),
        }
        if before is not None:
            partners["the one before it"] = values[: len(before)], before
        for name, (own, other) in partners.items():
            self._spread(f"{self._what} less {name}", own - other)
            self._spread(f"{self._what} plus {name}", own + other)

    def below(self, values: Indices, limit: int) -> None:
        """Independent and uniform integers from 0 to `limit - 1`."""
        self.fractions((values + np.random.default_rng().random(len(values))) / limit)
        low = np.bincount(values & 7, minlength=8)
        self._count(_residue_events(self._what, limit), [*low, np.sum(values == 0)], len(values))
        if (before := self._previous(f"below {limit}", values)) is not None:
            same = np.sum(values[: len(before)] == before)
            self._count(_same_events(self._what, 1 / limit), [same], len(before))
        self.fresh(values, math.log2(limit))

    def long_below(self, values: Sequence[int], limit: int) -> None:
        """As `below`, for integers of any length. It does not check for reuse."""
        within = np.random.default_rng().random(len(values))
        self.fractions(np.array([value / limit for value in values]) + within * (1 / limit))
        width = limit.bit_length() - 1
        # Among those under a power of two, each bit is exactly fair.
        self.bits(bits_of([value for value in values if not value >> width], width))

    def small(self, values: Indices, chances: tuple[float, ...]) -> None:
        """Independent integers around 0, with these chances from the lowest to the highest."""
        reach, odds = len(chances) // 2, np.array(chances)
        at = int(np.abs(values).argmax())
        text = f"{self._what} is {values[at]:,} at coefficient {at}, beyond ±{reach}"
        if not self._log.require(abs(values[at]) <= reach, text):
            return
        counts = np.bincount(values + reach, minlength=len(chances))
        self._count(_value_events(self._what, chances), counts, len(values))
        # Against a symmetric partner, a product that is not zero is as often positive as negative.
        half, before = len(values) // 2, self._previous("small", values)
        partners: dict[str, Floats | Indices] = {
            "its neighbour": values[0::2] * values[1::2],
            "the other half's": values[:half] * values[half:],
        }
        if before is not None:
            partners["the one before it"] = values[: len(before)] * before
        for partner, product in partners.items():
            name = f"{self._what} and {partner}"
            self.coins(
                name, "agree in sign", int(np.sum(product > 0)), int(np.count_nonzero(product))
            )
        self.fresh(values, -math.log2(odds @ odds))

    def bits(self, bits: NDArray[np.uint8], pairs: bool = False) -> None:
        """A row of fair bits for each value, the lowest first."""
        count, width = bits.shape
        ones = bits.sum(axis=0, dtype=np.int64)
        self._count(_bit_events(self._what, width), ones, count)
        self.coins(f"a bit of {self._what}", "is set", int(ones.sum()), bits.size)
        if pairs:
            signs = 1 - 2 * bits.astype(np.float32)
            equal = ((signs.T @ signs)[np.triu_indices(width, 1)] + count) / 2
            self._count(_pair_events(self._what, width), equal, count)

    def random_bytes(self, data: bytes) -> None:
        values = np.frombuffer(data, np.uint8)
        self.bits(np.unpackbits(values, bitorder="little")[None])
        self.fresh(values.astype(np.int64), 8)

    def coins(self, name: str, outcome: str, heads: int, tosses: int, chance: float = 0.5) -> None:
        self._count(Events(name, [outcome], np.array([chance])), [heads], tosses)

    def fresh(self, values: Indices, entropy_bits: float) -> None:
        """No run of these values, each worth so many bits, occurs twice, here or anywhere."""
        window = math.ceil(_WINDOW_BITS / entropy_bits)
        if len(values) >= window:
            what = f"a run of values of {self._what}"
            self._log.unique(what, _runs(values, window))

    def whole(self, data: bytes) -> None:
        """These bytes occur nowhere else. Parts of them may, as a library's headers do."""
        self._log.unique(self._what, marks_of([data]))

    def _spread(self, name: str, values: Floats) -> None:
        steps = np.bincount(np.floor(values * _STEPS).astype(np.int64) % _STEPS, minlength=_STEPS)
        self._count(_range_events(name), np.add.reduceat(steps, _EDGES[:-1]), len(values))

    def _count(self, events: Events, counts: object, samples: int) -> None:
        self._log.count(events, np.asarray(counts), samples, self._group)

    def _previous(self, kind: str, values: Floats | Indices) -> Floats | None:
        before = self._log.swap_latest(f"{self._what} {kind}", values)
        return None if before is None else np.asarray(before[: len(values)])


def bits_of(values: Iterable[int], width: int) -> NDArray[np.uint8]:
    """A row for each integer under `2^width`, with its lowest bit first."""
    size = width // 8 + 1
    packed = b"".join([value.to_bytes(size, "little") for value in values])
    octets = np.frombuffer(packed, np.uint8).reshape(-1, size)
    return np.unpackbits(octets, axis=1, count=width, bitorder="little")


def marks_of(values: Iterable[int | bytes]) -> Marks:
    """One mark for each long number or string."""
    strings = (x if isinstance(x, bytes) else hex(x).encode() for x in values)
    digests = b"".join(hashlib.sha256(string).digest()[:8] for string in strings)
    return np.frombuffer(digests, np.uint64)


def _runs(values: Indices, window: int) -> Marks:
    """Hashes of some runs. A rolling hash picks them by content, so a shifted copy shows too."""
    words, (powers, inverses) = values.astype(np.uint64), _powers(1 << len(values).bit_length())
    sums = np.cumsum(np.insert(words + 1, 0, 0) * powers[: len(values) + 1])
    rolling = (sums[window:] - sums[:-window]) * inverses[: len(sums) - window]
    starts = np.flatnonzero(rolling <= min(2**64 - 1, 2**64 * _MOST_MARKS // len(rolling)))
    return marks_of(words[at : at + window].tobytes() for at in starts[: 4 * _MOST_MARKS])


@lru_cache(maxsize=32)
def _powers(count: int) -> tuple[Marks, Marks]:
    forward, backward = (
        np.full(count, base, np.uint64).cumprod(dtype=np.uint64)
        for base in (_BASE, pow(_BASE, -1, 2**64))
    )
    return forward, backward


@lru_cache(maxsize=256)
def _range_events(name: str) -> Events:
    labels = [
        f"lies from {low / _STEPS:.2%} to {high / _STEPS:.2%} of its range"
        for low, high in itertools.pairwise(_EDGES)
    ]
    return Events(name, labels, np.diff(_EDGES) / _STEPS)


def _residue_events(what: str, limit: int) -> Events:
    chances = [len(range(low, limit, 8)) / limit for low in range(8)] + [1 / limit]
    labels = [f"is {low} modulo 8" for low in range(8)] + ["is zero"]
    return Events(f"{what}, below {limit},", labels, np.array(chances))


def _same_events(what: str, chance: float) -> Events:
    name = f"{what}, one of {1 / chance:.0f} values,"
    return Events(name, ["equals the one before it"], np.array([chance]))


@lru_cache(maxsize=256)
def _value_events(what: str, chances: tuple[float, ...]) -> Events:
    reach = len(chances) // 2
    return Events(what, [f"is {value}" for value in range(-reach, reach + 1)], np.array(chances))


@lru_cache(maxsize=256)
def _bit_events(what: str, width: int) -> Events:
    labels = [f"has bit {bit} set" for bit in range(width)]
    return Events(f"{what}, of {width} bits,", labels, np.full(width, 0.5))


@lru_cache(maxsize=16)
def _pair_events(what: str, width: int) -> Events:
    labels = [f"has bits {i} and {j} equal" for i, j in itertools.combinations(range(width), 2)]
    return Events(f"{what}, taken in pairs of its {width} bits,", labels, np.full(len(labels), 0.5))
