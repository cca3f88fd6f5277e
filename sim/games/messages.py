"""Distinguishers that read messages as bytes, and so serve every scheme."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import entropy

from data.ratings import Indices
from protocols.interface import Query
from sim.games.views import ClientView, Reading, Request

_TAIL = 64
"""Bytes that identify a key or a ciphertext. Those of a seeded one are its seed, so a repeated
seed counts as a repeat."""
_ENTROPY_TOLERANCE = 0.25
_UNEVEN = 12
"""Standard deviations of a chi-squared statistic."""


@dataclass(eq=False)
class History:
    """What the Server knows from earlier queries, all of which held the first world's input."""

    samples: tuple[Request, Request]
    keys: set[bytes] = field(default_factory=set)

    def __post_init__(self) -> None:
        for sample in self.samples:
            self.remember(sample)

    def remember(self, request: Request) -> None:
        self.keys.update(_tails(request.query.keys))


QueryDistinguisher = Callable[[Request, History], Reading]


def _lengths(request: Request, history: History) -> Reading:
    def shape(one: Request) -> list[int]:
        return [len(one.frame), *map(len, one.query.keys), *map(len, one.query.ciphertexts)]

    same = shape(request) == shape(history.samples[0])
    return Reading(same, [len(request.frame), len(request.query.ciphertexts)])


def _byte_statistics(request: Request, history: History) -> Reading:
    counts, known = (_counts(one.query.ciphertexts) for one in (request, history.samples[0]))
    bits = float(entropy(counts, base=2))
    alike = abs(bits - entropy(known, base=2)) < _ENTROPY_TOLERANCE
    return Reading(bool(alike), [bits, _unevenness(counts), counts[0] / counts.sum()])


def _clear_fields(request: Request, history: History) -> Reading:
    """Words that two encryptions of one input share are not encrypted. Does this one have them?"""
    words = [
        np.frombuffer(joined, np.uint32, len(joined) // 4)
        for joined in (b"".join(one.query.ciphertexts) for one in (request, *history.samples))
    ]
    seen, first, second = (each[: min(map(len, words))] for each in words)
    missing = int(np.sum((first == second) & (seen != first)))
    return Reading(missing == 0, [missing, int(np.sum(seen == first))])


def _repeated_ciphertexts(request: Request, history: History) -> Reading:
    """Do ciphertexts repeat, within the query and from an earlier one, as the known input's do?"""
    first, second = (sample.query for sample in history.samples)
    pattern = _repeats(first, request.query)
    repeats = sum(at != place for place, at in enumerate(pattern, len(first.ciphertexts)))
    return Reading(pattern == _repeats(first, second), [repeats, len(set(pattern))])


def _repeated_keys(request: Request, history: History) -> Reading:
    repeats = len(history.keys.intersection(_tails(request.query.keys)))
    return Reading(repeats > 0, [repeats])


QUERY_DISTINGUISHERS: Mapping[str, QueryDistinguisher] = {
    "query-lengths": _lengths,
    "query-bytes": _byte_statistics,
    "clear-fields": _clear_fields,
    "repeated-ciphertexts": _repeated_ciphertexts,
    "repeated-keys": _repeated_keys,
}


def _reply_lengths(view: ClientView, expected: int) -> Reading:
    size = sum(map(len, view.ciphertexts))
    return Reading(size != expected, [len(view.response), size, len(view.ciphertexts)])


def _reply_bytes(view: ClientView, expected: int) -> Reading:
    each = [_unevenness(_counts([part])) for part in view.ciphertexts]
    return Reading(max(each) > _UNEVEN, [max(each), min(each)])


REPLY_DISTINGUISHERS: Mapping[str, Callable[[ClientView, int], Reading]] = {
    "reply-lengths": _reply_lengths,
    "reply-bytes": _reply_bytes,
}
"""Each is also given the size of reply that follows from the descriptor."""


def _tails(parts: Sequence[bytes]) -> list[bytes]:
    return [part[-_TAIL:] for part in parts]


def _repeats(earlier: Query, query: Query) -> list[int]:
    """Where each of the query's ciphertexts first occurs, counting from the earlier query."""
    places: dict[bytes, int] = {}
    tails = _tails([*earlier.ciphertexts, *query.ciphertexts])
    return [places.setdefault(tail, i) for i, tail in enumerate(tails)][len(earlier.ciphertexts) :]


def _counts(parts: Sequence[bytes]) -> Indices:
    each = [np.bincount(np.frombuffer(part, np.uint8), minlength=256) for part in parts]
    return np.array(each, np.int64).sum(axis=0, out=np.empty(256, np.int64))


def _unevenness(counts: Indices) -> float:
    """Chi-squared against uniform bytes, in standard deviations above its mean."""
    expected = counts.mean()
    return float((np.sum((counts - expected) ** 2) / expected - 255) / np.sqrt(2 * 255))
