"""What the audits saw. It is gathered in many processes, joined, and only then judged."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import bdtr, bdtrc

from data.ratings import Floats, Indices
from sim.audits.checks import Check

Marks = NDArray[np.uint64]
MOST_FAULTS = 3
"""Kept for each check. One cause tends to show in every ciphertext."""
_PLAINLY_CHANCE = 4
"""Standard deviations within which a count needs no exact test."""


class Place(NamedTuple):
    """Where something was seen: the sender, the message, and the part of it."""

    party: str
    message: str
    part: str = ""

    def at(self, part: str) -> "Place":
        return self._replace(part=f"{self.part}, {part}" if self.part else part)

    def __str__(self) -> str:
        return f"{self.message}, {self.part}" if self.part else self.message


class Fault(NamedTuple):
    place: Place
    text: str


class Fit(NamedTuple):
    """The least likely count of a tally."""

    p_value: float
    fault: Fault


@dataclass(frozen=True, eq=False)
class Events:
    """Things that a sample may do, each with the chance that the scheme gives it."""

    name: str
    labels: Sequence[str]
    chances: Floats


@dataclass
class Tally:
    """If the scheme is followed, each count is binomial."""

    events: Events
    place: Place
    counts: Indices
    samples: Indices

    def __add__(self, other: Self) -> "Tally":
        counts, samples = self.counts + other.counts, self.samples + other.samples
        return Tally(self.events, self.place, counts, samples)

    def worst(self) -> Fit | None:
        chances = self.events.chances
        expected = self.samples * chances
        far = np.flatnonzero(
            (self.counts - expected) ** 2 > _PLAINLY_CHANCE**2 * expected * (1 - chances)
        )
        if not len(far):
            return None
        k, n, p = self.counts[far], self.samples[far], chances[far]
        p_values = 2 * np.minimum(bdtr(k, n, p), bdtrc(k - 1, n, p))
        at = far[np.lexsort((-np.abs(k - n * p), p_values))[0]]
        text = (
            f"{self.events.name} {self.events.labels[at]} in {self.counts[at]:,} of "
            f"{self.samples[at]:,} cases, where {expected[at]:,.1f} are expected"
        )
        return Fit(float(p_values.min()), Fault(self.place, text))


@dataclass
class Evidence:
    """It holds parts of throw-away secret keys, which no record does."""

    examined: Counter[Check] = field(default_factory=Counter)
    faults: dict[Check, list[Fault]] = field(default_factory=lambda: defaultdict(list))
    skipped: dict[Check, str] = field(default_factory=dict)
    measured: dict[tuple[Check, str], list[float]] = field(
        default_factory=lambda: defaultdict(list)
    )
    pooled: dict[tuple[Check, str, str], Tally] = field(default_factory=dict)
    single_tests: int = 0
    """Counts tested within one key or ciphertext. `worst_single` keeps the least likely."""
    worst_single: dict[Check, Fit] = field(default_factory=dict)
    marks: dict[tuple[Check, str], list[tuple[Place, Marks]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    numbers: dict[tuple[Check, str], list[tuple[Place, int]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    constants: dict[tuple[Check, str, Hashable], tuple[Place, bytes]] = field(default_factory=dict)
    draws: dict[Place, list[int]] = field(default_factory=lambda: defaultdict(list))
    """The bits that one line of a party drew, in each query."""
    latest: dict[tuple[Check, str], NDArray[np.generic]] = field(default_factory=dict)
    """The last sample of each kind, with which the next is compared."""

    def require(self, check: Check, met: object, place: Place, otherwise: str) -> bool:
        """Something that fails by chance with a probability under 2^-60, if ever."""
        self.examined[check] += 1
        if not met:
            self._keep(check, Fault(place, otherwise))
        return bool(met)

    def skip(self, reason: str, *checks: Check) -> None:
        """Why these say nothing, unless something else in the run examines them."""
        for check in checks:
            self.skipped.setdefault(check, reason)

    def measure(self, check: Check, name: str, value: float) -> None:
        self.measured[check, name].append(float(value))

    def count(
        self,
        check: Check,
        events: Events,
        counts: ArrayLike,
        samples: ArrayLike,
        place: Place,
        group: str = "",
    ) -> None:
        """Tested alone, pooled with the rest of its `group`, and pooled with all of its kind."""
        seen = np.asarray(counts, np.int64)
        tally = Tally(events, place, seen, np.broadcast_to(samples, seen.shape).astype(np.int64))
        self.examined[check] += 1
        self.single_tests += len(seen)
        if fit := tally.worst():
            self._keep_worst(check, fit)
        for name in {group, ""}:
            everywhere = Place(place.party, "all messages, pooled", name)
            self._pool(
                (check, f"{events.name} {events.labels[0]}", name),
                Tally(events, everywhere, seen, tally.samples),
            )

    def unique(self, check: Check, what: str, marks: Marks, place: Place) -> None:
        """No mark of this kind may occur twice in the whole run."""
        self.examined[check] += 1
        self.marks[check, what].append((place, marks))

    def coprime(self, check: Check, what: str, number: int, place: Place) -> None:
        """No two numbers of this kind may share a large factor."""
        self.numbers[check, what].append((place, number))

    def constant(self, check: Check, what: str, key: Hashable, value: bytes, place: Place) -> None:
        """All values with this `what` and `key` must be the same, in the whole run."""
        first, known = self.constants.setdefault((check, what, key), (place, value))
        same, there = value == known, "for another input" if first == place else f"in {first}"
        self.require(check, same, place, "" if same else _difference(what, value, known, there))

    def absorb(self, other: "Evidence") -> None:
        self.examined += other.examined
        self.single_tests += other.single_tests
        self.skipped = other.skipped | self.skipped
        for check, faults in other.faults.items():
            for fault in faults:
                self._keep(check, fault)
        for check, fit in other.worst_single.items():
            self._keep_worst(check, fit)
        for name, tally in other.pooled.items():
            self._pool(name, tally)
        for key, values in other.measured.items():
            self.measured[key] += values
        for site, draws in other.draws.items():
            self.draws[site] += draws
        for key, marks in other.marks.items():
            self.marks[key] += marks
        for key, numbers in other.numbers.items():
            self.numbers[key] += numbers
        for (check, what, which), (place, value) in other.constants.items():
            self.constant(check, what, which, value, place)

    def _keep(self, check: Check, fault: Fault) -> None:
        kept = self.faults[check]
        if len(kept) < MOST_FAULTS and all(fault.text != each.text for each in kept):
            kept.append(fault)

    def _keep_worst(self, check: Check, fit: Fit) -> None:
        if check not in self.worst_single or fit.p_value < self.worst_single[check].p_value:
            self.worst_single[check] = fit

    def _pool(self, key: tuple[Check, str, str], tally: Tally) -> None:
        self.pooled[key] = self.pooled[key] + tally if key in self.pooled else tally


def _difference(what: str, value: bytes, known: bytes, there: str) -> str:
    pairs = enumerate(zip(value, known, strict=False))
    at = next((i for i, (a, b) in pairs if a != b), min(len(value), len(known)))
    return (
        f"{what} is not constant: from its byte {at} it reads {value[at : at + 12]!r} here, "
        f"and {known[at : at + 12]!r} {there}"
    )
