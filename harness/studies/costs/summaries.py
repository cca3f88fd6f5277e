"""From several measurements to one figure: medians of repeats, means of queries, and curves."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from statistics import linear_regression, median
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from harness.metering.outcome import MeteredQuery
from reports.costs.record import Amortised, CostRow, Curve, Fit, Interval
from reports.meters import Cost, Stage

CONFIDENCE = 0.95
_OF_A_PARTY = ("wall_s", "cpu_s", "keygen_wall_s", "preparation_wall_s", "peak_rss_bytes")
_WITH_INTERVALS = (
    "bytes.total",
    *(f"{party}.{figure}" for party in ("server", "client") for figure in _OF_A_PARTY),
    *("latency.total_s", "latency.measured_s"),
)
_FITTED = ("bytes.total", "server.wall_s", "server.cpu_s", "client.wall_s", "client.cpu_s")


def interval(samples: Sequence[float]) -> Interval:
    """The narrowest pair of order statistics that holds the median with 95% confidence.

    The median lies below the k-th smallest of n samples with the chance of under k heads in n
    tosses, whatever their distribution.
    """
    ordered, n = sorted(samples), len(samples)
    k, outside = 1, 2
    while (wider := outside + 2 * math.comb(n, k)) / 2**n <= 1 - CONFIDENCE:
        k, outside = k + 1, wider
    confidence = 1 - outside / 2**n
    return Interval(
        low=ordered[k - 1], high=ordered[-k], confidence=confidence, samples=tuple(samples)
    )


def median_row(repeats: Sequence[CostRow]) -> CostRow:
    """Bytes and counts are those of the repeat with the median total, so that they still add up."""
    if len(repeats) == 1:
        return repeats[0]
    typical = sorted(repeats, key=lambda row: row.bytes.total)[(len(repeats) - 1) // 2]
    medians = {
        name: _median_of([getattr(row, name) for row in repeats], getattr(typical, name))
        for name in ("client", "server", "latency", "stages", "amortised")
    }
    figures = {path: [_figure(row, path) for row in repeats] for path in _WITH_INTERVALS}
    return replace(
        typical,
        **medians,
        mismatches=max(row.mismatches for row in repeats),
        repeats=len(repeats),
        intervals={path: interval(each) for path, each in figures.items() if None not in each},
    )


def _median_of(values: Sequence[Any], typical: Any, name: str = "") -> Any:
    """`typical`, with each time and each peak in it replaced by the median of its like."""
    if any(type(value) is not type(typical) for value in values):
        return typical
    if isinstance(typical, float):
        return median(values)
    if name == "peak_rss_bytes":
        return round(median(values))
    if isinstance(typical, Cost):
        return Cost(median(c.wall_s for c in values), median(c.cpu_s for c in values))
    if isinstance(typical, tuple):
        every = [stage for stages in values for stage in stages]
        return tuple(_median_of([s for s in every if s.name == one.name], one) for one in typical)
    if isinstance(typical, Struct):
        fields = {
            field: _median_of([getattr(v, field) for v in values], getattr(typical, field), field)
            for field in typical.__struct_fields__
        }
        return replace(typical, **fields)
    return typical


def _figure(row: CostRow, path: str) -> Any:
    whole, _, part = path.partition(".")
    return getattr(getattr(row, whole), part, None)


def amortised(first: MeteredQuery, queries: int) -> Amortised:
    """The queries that were not run are taken to cost the mean of those after the first."""
    each = [first, *first.later]
    later = (queries - 1) / queries / (len(first.later) or 1)
    weights = [1 / queries, *[later] * len(first.later)]

    def mean(path: str, things: Sequence[object | None] = each) -> float:
        pairs = zip(weights, things, strict=True)
        return math.fsum(w * attrgetter(path)(thing) for w, thing in pairs if thing is not None)

    def cost(party: str, things: Sequence[object | None] = each) -> Cost:
        return Cost(mean(f"{party}.wall_s", things), mean(f"{party}.cpu_s", things))

    def stage(name: str) -> Stage:
        own = [next((s for s in query.stages if s.name == name), None) for query in each]
        return Stage(
            name=name,
            client=cost("client", own),
            server=cost("server", own),
            client_to_server=mean("client_to_server", own),
            server_to_client=mean("server_to_client", own),
            rounds=mean("rounds", own),
        )

    return Amortised(
        queries=queries,
        measured_queries=len(each),
        total_bytes=mean("traffic.total"),
        rounds=mean("rounds"),
        client=cost("client"),
        server=cost("server"),
        stages=tuple(map(stage, dict.fromkeys(s.name for query in each for s in query.stages))),
    )


def curves(rows: Sequence[CostRow]) -> Iterator[Curve]:
    """One for each protocol that ran at several sizes. Its rows must be next to each other."""
    for (protocol, scheme), group in groupby(rows, attrgetter("protocol", "scheme")):
        own = sorted(group, key=attrgetter("items"))
        items = tuple(row.items for row in own)
        figures = {path: [_figure(row, path) for row in own] for path in _FITTED}
        if len(set(items)) > 1:
            fits = {path: fit(items, each) for path, each in figures.items() if min(each) > 0}
            yield Curve(protocol=protocol, scheme=scheme, items=items, fits=fits)


def fit(items: Sequence[int], figures: Sequence[float]) -> Fit:
    x, y = [math.log(n) for n in items], [math.log(figure) for figure in figures]
    slope, intercept = linear_regression(x, y)
    error = None
    if len(x) > 2:
        residual = math.fsum((b - intercept - slope * a) ** 2 for a, b in zip(x, y, strict=True))
        spread = math.fsum((a - math.fsum(x) / len(x)) ** 2 for a in x)
        error = math.sqrt(residual / (len(x) - 2) / spread)
    return Fit(exponent=slope, factor=math.exp(intercept), standard_error=error)
