"""Does any position of a party's view follow the other party's secret?

A view is a set of named arrays. Each *world* is one value of the secret, and the worlds must give
views of one distribution. The search has two stages. It first explores a few views of every world
for the positions that differ most, by any heuristic. It then tests the best of those on new views,
taken in random order, with Mann and Whitney's exact test. Only that test can find a difference, so
its false-alarm rate holds however many positions were explored.
"""

import math
import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc, log_ndtr
from scipy.stats import mannwhitneyu

from data.ratings import Floats, Indices
from sim.evidence.fields import View

MOST_POSITIONS = 1 << 18
"""Of one array. A longer one is explored at both ends."""
_CANDIDATES = 3
_PROMISING = math.log(0.5)
_FEWEST_PAIRS, _MOST_PAIRS = 4, 26
_HOPELESS = 0.75
"""A share of rightly ordered pairs, under which the test would not end in time."""
_CERTAIN = -700.0


class Difference(NamedTuple):
    where: str
    worlds: tuple[int, int]
    pairs: int
    p_value: float


@dataclass(frozen=True, eq=False)
class _Column:
    """Numbers that can be read from any view. `read` raises `LookupError` if they are absent."""

    read: Callable[[View], NDArray[Any]]
    describe: Callable[[int], str]
    discrete: bool = False


class _Candidate(NamedTuple):
    log_p: float
    where: str
    worlds: tuple[int, int]
    score: Callable[[View], float]
    """Larger in the second of the two worlds."""


def explore(sample: Callable[[int], View], worlds: int, rounds: int) -> list[list[View]]:
    """Views by world and round."""
    views: list[list[View]] = [[] for _ in range(worlds)]
    for _ in range(rounds):
        for world in secrets.SystemRandom().sample(range(worlds), worlds):
            views[world].append(sample(world))
    return views


def differs(views: Sequence[Sequence[View]]) -> bool:
    """Whether exploring alone is all but sure of a difference. It is no test."""
    return any(candidate.log_p < math.log(1e-4) for candidate in _candidates(views))


def confirm(
    sample: Callable[[int], View], views: Sequence[Sequence[View]], level: float
) -> Difference | None:
    """A difference between the worlds. One is found where there is none with a chance under
    `level`."""
    ranked = sorted(_candidates(views), key=lambda candidate: candidate.log_p)
    for candidate in ranked[:_CANDIDATES]:
        if candidate.log_p < _PROMISING and (
            found := _test(sample, candidate, level / _CANDIDATES)
        ):
            return found
    return None


def _test(sample: Callable[[int], View], candidate: _Candidate, level: float) -> Difference | None:
    scores = list[float](), list[float]()
    for pairs in range(1, _MOST_PAIRS + 1):
        coin = secrets.randbits(1)
        for side in coin, 1 - coin:
            view = sample(candidate.worlds[side])
            try:
                scores[side].append(candidate.score(view))
            except LookupError:
                scores[side].append(0.0)
        ordered, p_value = rank_test(*scores, "greater")
        if p_value < level / _MOST_PAIRS:
            return Difference(candidate.where, candidate.worlds, pairs, p_value)
        if pairs >= _FEWEST_PAIRS and ordered < _HOPELESS:
            break
    return None


def rank_test(first: Sequence[float], second: Sequence[float], side: str) -> tuple[float, float]:
    """The share of pairs in which the second is larger, and Mann and Whitney's p-value. Ties are
    broken at random, which keeps the test exact."""
    tosses = np.random.default_rng().random(len(first) + len(second))
    ranks = np.lexsort((tosses, np.array([*first, *second]))).argsort()
    test = mannwhitneyu(ranks[len(first) :], ranks[: len(first)], alternative=side, method="exact")
    return float(test.statistic) / (len(first) * len(second)), float(test.pvalue)


def _candidates(views: Sequence[Sequence[View]]) -> list[_Candidate]:
    tables = [(column, _table(column, views)) for column in _columns(views)]
    tables = [(column, table) for column, table in tables if np.ptp(table, axis=(0, 1)).any()]
    found = [candidate for column, table in tables for candidate in _scan(column, table)]
    return [each._replace(log_p=each.log_p + math.log(len(found))) for each in found]


def _table(column: _Column, views: Sequence[Sequence[View]]) -> NDArray[Any]:
    """Shaped (worlds, rounds, positions)."""
    return np.array([[column.read(view) for view in world] for world in views])


def _scan(column: _Column, table: NDArray[Any]) -> Iterator[_Candidate]:
    """The one position that differs most between the worlds, and all positions together."""
    worlds, rounds, _ = table.shape
    varying = np.flatnonzero((table != table[0, 0]).any(axis=(0, 1)))
    values = (table[:, :, varying] - table[0, 0, varying].astype(float)).astype(float)
    values /= (unit := np.abs(values).max(axis=(0, 1)))
    means, within = values.mean(axis=1), values.var(axis=1, ddof=1).mean(axis=0)
    steady = (values == values[:, :1]).all(axis=(0, 1))
    ratios = rounds * means.var(axis=0, ddof=1) / np.maximum(within, 1e-30)
    freedom = worlds - 1, worlds * (rounds - 1)

    best = int(ratios.argmax())
    log_p = math.log(max(float(fdtrc(*freedom, ratios[best])), math.exp(_CERTAIN)))
    if column.discrete:
        # A fair bit is steady within every world by this chance.
        log_p = max(log_p, -freedom[1] * math.log(2))
    pair = int(means[:, best].argmin()), int(means[:, best].argmax())
    at = int(varying[best])
    yield _Candidate(
        log_p + math.log(len(varying)),
        column.describe(at),
        pair,
        lambda view: float(column.read(view)[at]),
    )

    if len(varying) > 16 and not steady.any() and not column.discrete and freedom[1] > 2:
        expected = freedom[1] / (freedom[1] - 2)
        deviations = (ratios.mean() - expected) / max(ratios.std() / math.sqrt(len(ratios)), 1e-30)
        distances = (((means[:, None] - means[None]) ** 2) / within).sum(axis=2)
        low, high = divmod(int(distances.argmax()), worlds)
        weights = (means[high] - means[low]) / within / unit
        origin = table[0, 0, varying].astype(float)
        yield _Candidate(
            max(float(log_ndtr(-deviations)), _CERTAIN),
            f"{column.describe(at)} and many others",
            (low, high),
            lambda view: float((column.read(view)[varying] - origin) @ weights),
        )


def _columns(views: Sequence[Sequence[View]]) -> Iterator[_Column]:
    every = [view for world in views for view in world]
    names = list(dict.fromkeys(name for view in every for name in view))
    yield _Column(
        lambda view: np.array([len(view[name].values) if name in view else -1 for name in names]),
        lambda at: f"the length of {names[at]}",
    )
    masked: dict[int, list[_Column]] = {}
    for name in (name for name in names if all(name in view for view in every)):
        lengths, modulus = [len(view[name].values) for view in every], every[0][name].modulus
        if not (count := min(*lengths, MOST_POSITIONS // 2)):
            continue
        ends = (False, True) if max(lengths) > count else (False,)
        for from_end in ends:
            unit = "byte" if modulus == 256 else "entry"
            side = " from the end" * from_end
            column = _Column(
                partial(_read, name, count, from_end),
                lambda at, label=f"{name}, {unit} {{:,}}{side}": label.format(at),  # type: ignore[misc]
            )
            yield column
            yield from _derived(column, modulus)
            if not from_end:
                masked.setdefault(modulus, []).append(column)
        if modulus == 256 and (doubles := _as_doubles(name, every)):
            yield from (doubles, *_derived(doubles, 0))
            masked.setdefault(0, []).append(doubles)
    for modulus, columns in masked.items():
        yield from _unmasked(columns, modulus, views)


def _read(name: str, count: int, from_end: bool, view: View) -> NDArray[Any]:
    values = view[name].values
    if len(values) < count:
        raise IndexError(name)
    return values[::-1][:count] if from_end else values[:count]


def _as_doubles(name: str, every: Sequence[View]) -> _Column | None:
    """Bytes as floating-point numbers, if that is what they seem to be."""

    def read(view: View) -> Floats:
        data = _read(name, size, False, view)
        return np.asarray(np.nan_to_num(np.frombuffer(data.tobytes(), "<f8"), nan=1e300))

    size = min(MOST_POSITIONS, *(len(view[name].values) for view in every)) // 8 * 8
    sizes = np.abs([read(view) for view in every])
    if size and ((sizes == 0) | (sizes > 1e-20) & (sizes < 1e20)).all():
        return _Column(read, lambda at: f"{name}, number {at:,}")
    return None


def _derived(column: _Column, modulus: int) -> Iterator[_Column]:
    """What else a position may show: a single bit, or a size whatever its sign."""

    def sizes(view: View) -> Floats:
        values = column.read(view)
        centred = np.minimum(values, modulus - values) if modulus else np.abs(values)
        return np.asarray(np.log(centred.astype(float) + (1 if modulus else 1e-30)))

    def overall(view: View) -> Floats:
        return np.array([sizes(view).mean(), sizes(view).max(), column.read(view).mean()], float)

    if modulus == 256:
        yield _Column(
            lambda view: np.unpackbits(column.read(view)[: MOST_POSITIONS // 8], bitorder="little"),
            lambda at: f"{column.describe(at // 8)}, bit {at % 8}",
            discrete=True,
        )
    else:
        yield _Column(sizes, lambda at: f"the size of {column.describe(at)}")
        yield _Column(overall, lambda _: f"the size of {column.describe(0)} and those after it")


def _unmasked(
    columns: Sequence[_Column], modulus: int, views: Sequence[Sequence[View]]
) -> Iterator[_Column]:
    """Two positions that move together from view to view share a mask, and their sum or their
    difference shows what it hides. One of them may be the mask itself."""
    starts = np.cumsum([0, *(len(column.read(views[0][0])) for column in columns)])

    def joined(view: View) -> NDArray[Any]:
        values = np.concatenate([column.read(view) for column in columns])
        return values.astype(np.int64) if modulus == 256 else values

    def describe(at: int) -> str:
        index = int(np.searchsorted(starts, at, side="right")) - 1
        return columns[index].describe(at - int(starts[index]))

    def reduced(x: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(x % modulus if modulus else np.round(x, 6) + 0.0)

    table = np.array([[joined(view) for view in world] for world in views])
    ways: dict[str, Callable[[Any, Any], Any]] = {"less": np.subtract, "plus": np.add}
    ways |= {"xor": np.bitwise_xor} if modulus == 256 else {}
    for word, combine in ways.items():
        change = np.bitwise_xor if word == "xor" else np.subtract
        moves = reduced(change(table[:, 1:], table[:, :1])).reshape(-1, table.shape[2]).T
        own, partners = _matches(moves, reduced(-moves) if word == "plus" else moves)
        if len(own):

            def read(
                view: View, combine: Any = combine, a: Indices = own, b: Indices = partners
            ) -> NDArray[Any]:
                values = joined(view)
                return reduced(combine(values[a], values[b])).astype(float)

            def name(at: int, word: str = word, a: Indices = own, b: Indices = partners) -> str:
                return f"{describe(int(a[at]))}, {word} {describe(int(b[at]))}"

            yield _Column(read, name)


def _matches(rows: NDArray[Any], others: NDArray[Any]) -> tuple[Indices, Indices]:
    """Each row that is not zero and equals another of `others`, with the first such."""
    weights = np.random.default_rng(0).random(rows.shape[1])
    keys, wanted = ((each.astype(float) * weights).sum(axis=1) for each in (rows, others))
    order = np.argsort(wanted, kind="stable")
    partners = order[np.searchsorted(wanted[order], keys).clip(max=len(keys) - 1)]
    own = np.flatnonzero((wanted[partners] == keys) & (keys != 0) & (partners != range(len(keys))))
    return own, partners[own]
