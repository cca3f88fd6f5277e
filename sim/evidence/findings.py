"""What the audits saw. It is gathered in many processes, joined, and only then judged."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from data.ratings import Floats, Indices
from sim.evidence.needs import Need

Marks = NDArray[np.uint64]
MOST_FAULTS = 3
"""Kept for each audit and party. One cause tends to show in every ciphertext."""
_PLAINLY_CHANCE = 4
"""Standard deviations within which a count needs no exact test."""


class Place(NamedTuple):
    """Where something was seen: the sender, the message, and the part of it."""

    party: str
    message: str
    part: str = ""

    def at(self, part: str) -> Place:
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

    def __add__(self, other: Self) -> Tally:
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
        # The parties' processes load this module, and would take half as long again to start.
        from scipy.special import bdtr, bdtrc

        k, n, p = self.counts[far], self.samples[far], chances[far]
        p_values = 2 * np.minimum(bdtr(k, n, p), bdtrc(k - 1, n, p))
        at = far[np.lexsort((-np.abs(k - n * p), p_values))[0]]
        text = (
            f"{self.events.name} {self.events.labels[at]} in {self.counts[at]:,} of "
            f"{self.samples[at]:,} cases, where {expected[at]:,.1f} are expected"
        )
        return Fit(float(p_values.min()), Fault(self.place, text))


class Gap(NamedTuple):
    """Why an audit could not examine all that its claim covers."""

    reason: str
    remedy: str


@dataclass
class Evidence:
    """What the audits saw, by each audit's name. It holds parts of throw-away secret keys, which
    no record does."""

    met: set[Need] = field(default_factory=set)
    examined: Counter[str] = field(default_factory=Counter)
    faults: dict[str, list[Fault]] = field(default_factory=lambda: defaultdict(list))
    gaps: dict[str, Gap] = field(default_factory=dict)
    measured: dict[tuple[str, str], list[float]] = field(default_factory=lambda: defaultdict(list))
    pooled: dict[tuple[str, str, str], Tally] = field(default_factory=dict)
    single_tests: int = 0
    """Counts tested within one key or ciphertext. `worst_single` keeps the least likely."""
    worst_single: dict[str, Fit] = field(default_factory=dict)
    marks: dict[tuple[str, str], list[tuple[Place, Marks]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    numbers: dict[tuple[str, str], list[tuple[Place, int]]] = field(
        default_factory=lambda: defaultdict(list)
    )
    constants: dict[tuple[str, str, Hashable], tuple[Place, bytes]] = field(default_factory=dict)
    draws: dict[Place, list[int]] = field(default_factory=lambda: defaultdict(list))
    """The secret bits that one line of a party drew, in each query."""
    firsts: dict[str, set[Hashable]] = field(default_factory=lambda: defaultdict(set))
    latest: dict[tuple[str, str], NDArray[np.generic]] = field(default_factory=dict)
    """The last sample of each kind, with which the next is compared."""

    def absorb(self, other: Evidence) -> None:
        self.met |= other.met
        self.examined += other.examined
        self.single_tests += other.single_tests
        self.gaps = other.gaps | self.gaps
        for audit, faults in other.faults.items():
            for fault in faults:
                self.keep(audit, fault)
        for audit, fit in other.worst_single.items():
            self.keep_worst(audit, fit)
        for name, tally in other.pooled.items():
            self.pool(name, tally)
        for key, values in other.measured.items():
            self.measured[key] += values
        for site, draws in other.draws.items():
            self.draws[site] += draws
        for key, marks in other.marks.items():
            self.marks[key] += marks
        for key, numbers in other.numbers.items():
            self.numbers[key] += numbers
        for (audit, what, which), (place, value) in other.constants.items():
            Log(self, audit, place).constant(what, which, value)

    def keep(self, audit: str, fault: Fault) -> None:
        same = [each.text for each in self.faults[audit] if each.place.party == fault.place.party]
        if len(same) < MOST_FAULTS and fault.text not in same:
            self.faults[audit].append(fault)

    def keep_worst(self, audit: str, fit: Fit) -> None:
        if audit not in self.worst_single or fit.p_value < self.worst_single[audit].p_value:
            self.worst_single[audit] = fit

    def pool(self, key: tuple[str, str, str], tally: Tally) -> None:
        self.pooled[key] = self.pooled[key] + tally if key in self.pooled else tally


@dataclass(frozen=True)
class Log:
    """Where one audit records what it sees at one place."""

    evidence: Evidence
    audit: str
    place: Place
    repeats: str = ""
    """The audit that answers for repeated values, if it is another."""

    def at(self, part: str) -> Log:
        return replace(self, place=self.place.at(part))

    def moved(self, party: str, message: str, part: str = "") -> Log:
        return replace(self, place=Place(party, message, part))

    @property
    def of_repeats(self) -> Log:
        return replace(self, audit=self.repeats or self.audit)

    @contextmanager
    def apart(self) -> Iterator[Log]:
        """A log for something that may rightly recur, and so is neither pooled nor compared."""
        own = Evidence(firsts=self.evidence.firsts)
        yield replace(self, evidence=own)
        self.evidence.absorb(replace(own, pooled={}, marks={}, numbers={}))

    def require(self, met: object, otherwise: str) -> bool:
        """Record a condition that fails by chance with a probability under 2^-60, if ever."""
        self.evidence.examined[self.audit] += 1
        if not met:
            self.evidence.keep(self.audit, Fault(self.place, otherwise))
        return bool(met)

    def incomplete(self, reason: str, remedy: str) -> None:
        """Keep the audit from passing, because a part of its claim could not be examined."""
        self.evidence.gaps.setdefault(self.audit, Gap(reason, remedy))

    def measure(self, name: str, value: float) -> None:
        self.evidence.measured[self.audit, name].append(float(value))

    def count(self, events: Events, counts: ArrayLike, samples: ArrayLike, group: str = "") -> None:
        """Counts are tested alone, pooled within their `group`, and pooled over the run."""
        seen, evidence = np.asarray(counts, np.int64), self.evidence
        samples = np.broadcast_to(samples, seen.shape).astype(np.int64)
        evidence.examined[self.audit] += 1
        evidence.single_tests += len(seen)
        if fit := Tally(events, self.place, seen, samples).worst():
            evidence.keep_worst(self.audit, fit)
        for name in {group, ""}:
            everywhere = Place(self.place.party, "all messages, pooled", name)
            key = self.audit, f"{events.name} {events.labels[0]}", name
            evidence.pool(key, Tally(events, everywhere, seen, samples))

    def unique(self, what: str, marks: Marks) -> None:
        """Require that no mark of this kind occurs twice in the whole run."""
        self.evidence.examined[audit := self.of_repeats.audit] += 1
        self.evidence.marks[audit, what].append((self.place, marks))

    def coprime(self, what: str, number: int) -> None:
        """Require that no two numbers of this kind share a large factor."""
        self.evidence.numbers[self.of_repeats.audit, what].append((self.place, number))

    def constant(self, what: str, key: Hashable, value: bytes) -> None:
        """Require that all values with this `what` and `key` are the same, in the whole run."""
        entry = self.audit, what, key
        first, known = self.evidence.constants.setdefault(entry, (self.place, value))
        there = "for another input" if first == self.place else f"in {first}"
        same = value == known
        self.require(same, "" if same else _difference(what, value, known, there))

    def among_first(self, count: int, what: str, value: Hashable) -> bool:
        """Whether this is one of the first of its kind in the job, which get the costly tests."""
        if len(firsts := self.evidence.firsts[what]) < count:
            firsts.add(value)
        return value in firsts

    def swap_latest(self, what: str, values: NDArray[Any]) -> NDArray[Any] | None:
        """Keep this sample, and return the one of its kind that came before."""
        before = self.evidence.latest.get((self.audit, what))
        self.evidence.latest[self.audit, what] = values
        return before


def _difference(what: str, value: bytes, known: bytes, there: str) -> str:
    pairs = enumerate(zip(value, known, strict=False))
    at = next((i for i, (a, b) in pairs if a != b), min(len(value), len(known)))
    return (
        f"{what} is not constant: from its byte {at} it reads {value[at : at + 12]!r} here, "
        f"and {known[at : at + 12]!r} {there}"
    )
