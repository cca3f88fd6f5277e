"""Messages, and the distinguishers that read them as bytes, which any scheme may use."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from data.ratings import Indices

Game = Literal["server-view", "client-view", "ind-cpa", "circuit-privacy", "two-models"]
LEARNED = "learned"
"""The name of the distinguisher that is trained on the others' features."""

_TAIL = 64
"""Bytes that identify a key or a ciphertext. Those of a seeded one are its seed, so a repeated
seed counts as a repeat."""
_LEAST_PART = 8
_ENTROPY_TOLERANCE = 0.25
_UNEVEN = 12
"""Standard deviations of a chi-squared statistic."""


class Reading(NamedTuple):
    """One distinguisher's answer.

    Every game has two worlds. The first is the real view, the first message or the first model.
    A distinguisher that sees nothing must give one fixed answer, not a random one: the two worlds
    of a trial then agree, which is what bounds its advantage in few trials.
    """

    first_world: bool
    features: Sequence[float]
    """For the learned distinguisher and the paired test. Their number is fixed."""


@dataclass(frozen=True, eq=False)
class Message:
    """All that one party sends the other, in one round or in several."""

    keys: Sequence[bytes]
    ciphertexts: Sequence[bytes]

    @property
    def shape(self) -> list[int]:
        return [*map(len, self.keys), *map(len, self.ciphertexts)]

    @cached_property
    def counts(self) -> Indices:
        """Of each value of a byte, in each ciphertext."""
        each = [np.bincount(np.frombuffer(c, np.uint8), minlength=256) for c in self.ciphertexts]
        return np.array(each or [np.ones(256, np.int64)], np.int64)

    @cached_property
    def words(self) -> NDArray[np.uint32]:
        joined = b"".join(self.ciphertexts)
        return np.frombuffer(joined, np.uint32, len(joined) // 4)


@dataclass(eq=False)
class History:
    """Two earlier messages from the first world, and every key seen so far."""

    first: Message
    second: Message
    keys: set[bytes] = field(default_factory=set, init=False)

    def __post_init__(self) -> None:
        for sample in self.samples:
            self.remember(sample)

    @property
    def samples(self) -> tuple[Message, Message]:
        return self.first, self.second

    def remember(self, message: Message) -> None:
        self.keys.update(_tails(message.keys))


MessageDistinguisher = Callable[[Message, History], Reading]


def lengths(message: Message, expected: Message) -> Reading:
    return Reading(message.shape == expected.shape, [sum(message.shape), len(message.shape)])


def _byte_statistics(message: Message, history: History) -> Reading:
    counts, known = (one.counts.sum(axis=0) for one in (message, history.first))
    alike = abs(_entropy(counts) - _entropy(known)) < _ENTROPY_TOLERANCE
    return Reading(alike, _byte_features(counts))


def _clear_fields(message: Message, history: History) -> Reading:
    """Words that two messages from one input share are not encrypted. Does this one have them?"""
    words = [one.words for one in (message, *history.samples)]
    seen, first, second = (each[: min(map(len, words))] for each in words)
    missing = int(np.sum((first == second) & (seen != first)))
    return Reading(missing == 0, [missing, int(np.sum(seen == first))])


def constant_parts(message: Message, history: History) -> Reading:
    """A part that two messages from one input share is not encrypted. Does this one have it?

    Unlike `_clear_fields`, this is not misled by a part with few random bits in some word.
    """
    parts = (one.ciphertexts for one in (message, *history.samples))
    missing = sum(
        first == second != seen and len(first) >= _LEAST_PART
        for seen, first, second in zip(*parts, strict=False)
    )
    others = (look(message, history).features for look in (_clear_fields, _byte_statistics))
    return Reading(missing == 0, [missing, *itertools.chain(*others)])


def _repeated_ciphertexts(message: Message, history: History) -> Reading:
    """Do ciphertexts repeat, within the query and from an earlier one, as the known input's do?"""
    first, second = history.samples
    pattern = _repeats(first, message)
    repeats = sum(at != place for place, at in enumerate(pattern, len(first.ciphertexts)))
    return Reading(pattern == _repeats(first, second), [repeats, len(set(pattern))])


def _repeated_keys(message: Message, history: History) -> Reading:
    repeats = len(history.keys.intersection(_tails(message.keys)))
    return Reading(repeats > 0, [repeats])


def _reply_bytes(message: Message, history: History) -> Reading:
    each = [_unevenness(counts) for counts in message.counts]
    return Reading(max(each) > _UNEVEN, [max(each), *_byte_features(message.counts.sum(axis=0))])


QUERY_DISTINGUISHERS: Mapping[str, MessageDistinguisher] = {
    "query-lengths": lambda message, history: lengths(message, history.first),
    "query-bytes": _byte_statistics,
    "clear-fields": _clear_fields,
    "repeated-ciphertexts": _repeated_ciphertexts,
    "repeated-keys": _repeated_keys,
}
REPLY_DISTINGUISHERS: Mapping[str, MessageDistinguisher] = {
    "reply-bytes": _reply_bytes,
    "reply-fields": _clear_fields,
}
REPLY_LENGTHS = "reply-lengths"
"""It compares a reply with the form that it should have, and so needs more than a history."""


def _tails(parts: Sequence[bytes]) -> list[bytes]:
    return [part[-_TAIL:] for part in parts]


def _repeats(earlier: Message, message: Message) -> list[int]:
    """Where each ciphertext first occurs, counting from the earlier message."""
    places: dict[bytes, int] = {}
    tails = _tails([*earlier.ciphertexts, *message.ciphertexts])
    return [places.setdefault(tail, i) for i, tail in enumerate(tails)][len(earlier.ciphertexts) :]


def _byte_features(counts: Indices) -> list[float]:
    shares = counts / max(int(counts.sum()), 1)
    return [_entropy(counts), _unevenness(counts), shares[0], float(shares @ np.arange(256))]


def _entropy(counts: Indices) -> float:
    shares = counts[counts > 0] / max(int(counts.sum()), 1)
    return float(-shares @ np.log2(shares))


def _unevenness(counts: Indices) -> float:
    """Chi-squared against uniform bytes, in standard deviations above its mean."""
    expected = counts.mean() or 1
    return float((np.sum((counts - expected) ** 2) / expected - 255) / np.sqrt(2 * 255))
