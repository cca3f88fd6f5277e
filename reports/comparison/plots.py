"""The page's figures, as SVG. No name enters one: the page sets each legend as text beside it."""

import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter

from reports import units
from reports.comparison import labels
from reports.comparison.record import Identity, Query, Row, Source
from reports.comparison.rows import identity_of, of_kind
from reports.run.record import RunRecord
from reports.security.record import Histogram, SecurityRecord

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"
"""Okabe and Ito's, which readers who are colour-blind can tell apart."""
_MARKERS = {"o": "●", "s": "■", "^": "▲", "D": "◆", "v": "▼", "*": "★"}


class Key(NamedTuple):
    """One entry of a legend."""

    colour: str
    marker: str
    text: str

    @property
    def glyph(self) -> str:
        return _MARKERS.get(self.marker, self.marker)


class Plot(NamedTuple):
    title: str
    svg: str
    legend: list[Key]
    note: str


class Styles:
    """Gives each name a colour and a marker, which it keeps in every figure."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def key(self, name: str, more: str = "") -> Key:
        number = self._numbers.setdefault(name, len(self._numbers))
        return Key(
            _COLOURS[number % len(_COLOURS)], [*_MARKERS][number % len(_MARKERS)], name + more
        )


def against_items(rows: Sequence[Row], styles: Styles) -> Iterator[Plot]:
    series = _series(rows)
    if not series:
        return
    data = " and ".join(dict.fromkeys(q.workload.data for each in series.values() for q in each))
    note = f"Measured on {data}."
    if any(q.intervals for each in series.values() for q in each):
        note += " Bars are the medians' intervals."
    if all(len({q.workload.items for q in each}) == 1 for each in series.values()):
        note += " For curves, run costs with --items."
    figures: list[tuple[str, str, str, Callable[[Query], float]]] = [
        ("Server time", "s", "server.wall_s", lambda query: query.server_wall_s),
        ("Client time", "s", "client.wall_s", lambda query: query.client_wall_s),
        ("Bytes", "B", "bytes.total", lambda query: query.total_bytes),
    ]
    for title, unit, path, value in figures:
        axes, legend = _axes("Items", title), []
        for name, queries in series.items():
            fit = next((q.fits[path] for q in queries if path in q.fits), None)
            legend.append(key := styles.key(name, f": exponent {fit.exponent:z.2f}" if fit else ""))
            items = [query.workload.items for query in queries]
            axes.plot(items, list(map(value, queries)), color=key.colour, marker=key.marker)
            for query in queries:
                if bar := query.intervals.get(path):
                    axes.vlines(query.workload.items, bar.low, bar.high, color=key.colour)
        _logarithmic(axes, "", unit)
        yield Plot(title, _svg(axes, path), legend, note)


def _series(rows: Sequence[Row]) -> dict[str, list[Query]]:
    """The queries that differ in their size alone, smallest first."""
    machines = labels.machines(rows)
    found: dict[tuple[Identity, tuple[str, ...]], list[Query]] = {}
    traits: tuple[str, ...]
    for row in rows:
        if query := row.query:
            dimension = "" if query.sparse else labels.dimension(query)
            noise = f"output noise {query.output_noise:g}" if query.output_noise else ""
            traits = dimension, query.variant, noise, query.workload.data, machines[query.machine]
            found.setdefault((row.identity, traits), []).append(query)
    # Where there are curves, lone points of other data would only crowd them.
    curved = {key[1][3] for key, each in found.items() if len({q.workload.items for q in each}) > 1}
    found = {key: each for key, each in found.items() if not curved or key[1][3] in curved}
    series: dict[str, list[Query]] = {}
    for (identity, traits), queries in found.items():
        rivals = [other for whose, other in found if whose == identity]
        telling = [
            trait
            for at, trait in enumerate(traits)
            if trait in machines.values()
            or any(other[at] != trait for other in rivals)
            or (at == 0 and len({other[0] for _, other in found} - {""}) > 1)
        ]
        name = ", ".join(filter(None, (str(identity), *telling)))
        # One size measured twice makes two lines, as before and after a change.
        twice = len({query.workload.items for query in queries}) < len(queries)
        for query in sorted(queries, key=lambda query: query.workload.items):
            series.setdefault(name + f", {query.source}" * twice, []).append(query)
    return series


def bytes_against_time(rows: Sequence[Row], styles: Styles) -> Iterator[Plot]:
    """Of the workload that has the most rows, and among those the most items."""
    counts = Counter(row.query.workload for row in rows if row.query)
    if not counts:
        return
    workload = max(counts, key=lambda each: (counts[each], each.items))
    axes, legend = _axes("Server, Client and keygen time", "Bytes"), []
    for row, label in zip(rows, labels.labels(rows), strict=True):
        if (query := row.query) and query.workload == workload:
            name = label.replace(f", {labels.dimension(query)}", "") if query.sparse else label
            legend.append(key := styles.key(name)._replace(text=label))
            seconds = query.server_wall_s + query.client_wall_s + (query.keygen_wall_s or 0)
            axes.plot(seconds, query.total_bytes, color=key.colour, marker=key.marker, ms=9)
    axes.margins(0.15)
    _logarithmic(axes, "s", "B")
    note = f"Measured on {labels.workload_name(workload)}. Lower left is cheaper."
    yield Plot("Bytes against time", _svg(axes, "trade"), legend, note)


def ram(sources: Sequence[Source], rows: Sequence[Row], styles: Styles) -> Iterator[Plot]:
    runs, machines = of_kind(RunRecord, sources), labels.machines(rows)
    names = [
        ", ".join(filter(None, (str(identity_of(run)), machines.get(run.machine))))
        for _, run in runs
    ]
    for party in "Server", "Client":
        axes, legend = _axes("Seconds since the run began", "Resident RAM"), []
        for name, (source, run) in zip(names, runs, strict=True):
            if timeline := (run.server if party == "Server" else run.client).timeline:
                data = f"{'synthetic ' * run.dataset.synthetic}{run.dataset.name}"
                key = styles.key(name + f", {source}" * (names.count(name) > 1), f" on {data}")
                legend.append(key)
                moments, sizes = zip(*timeline, strict=True)
                axes.plot(moments, sizes, color=key.colour, marker=key.marker, markevery=[-1])
        if legend:
            axes.set_ylim(bottom=0)
            axes.yaxis.set_major_formatter(EngFormatter("B"))
            note = "Measured by sampling, start-up included. A spike may fall between samples."
            yield Plot(f"The {party}'s RAM over time", _svg(axes, party), legend, note)


def noise(sources: Sequence[Source]) -> Iterator[Plot]:
    for name, record in of_kind(SecurityRecord, sources):
        data = "a small synthetic model"
        if dataset := record.dataset:
            data = f"{'synthetic ' * dataset.synthetic}{dataset.name}"
        # One broken variant is enough to show what a leak looks like.
        broken = [each for each in record.histograms if each.control][:1]
        for each in [each for each in record.histograms if not each.control] + broken:
            yield _histogram(each, data, name)


def _histogram(histogram: Histogram, data: str, source: str) -> Plot:
    axes = _axes("log2 |noise|", "Share of coefficients")
    real, simulated = (
        [count / (sum(counts) or 1) for count in counts]
        for counts in (histogram.real, histogram.simulated)
    )
    axes.stairs(real, histogram.edges, fill=True, color=_COLOURS[5])
    axes.stairs(simulated, histogram.edges, color=_COLOURS[1], linewidth=1.8)
    axes.yaxis.set_major_formatter("{x:.0%}")
    title = f"{histogram.protocol} ({histogram.scheme})"
    if histogram.control:
        title += f", broken on purpose as {histogram.variant}"
    legend = [Key(_COLOURS[5], "s", "real replies"), Key(_COLOURS[1], "—", "simulated replies")]
    note = f"Measured on {data}, from {units.counted(sum(histogram.real), 'real coefficient')}."
    return Plot(title, _svg(axes, source + title), legend, note)


def _axes(across: str, up: str) -> Axes:
    axes = Figure((4.4, 3.0), layout="constrained").subplots()
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e8eb")
    axes.set_axisbelow(True)
    return axes


def _logarithmic(axes: Axes, across: str, up: str) -> None:
    axes.set(xscale="log", yscale="log")
    _label(axes.xaxis, across, crowded=50)
    _label(axes.yaxis, up, crowded=300)


def _label(axis: Axis, unit: str, crowded: int) -> None:
    """An axis that spans more than the factor `crowded` has a tick at each power of ten alone."""
    low, high = axis.get_view_interval()
    steps = (1.0,) if high > crowded * low else (1.0, 2.0, 5.0) if high > 3 * low else range(1, 10)
    axis.set_major_locator(LogLocator(subs=list(steps)))
    plain = FuncFormatter(lambda value, _: f"{value:,.10g}")
    axis.set_major_formatter(EngFormatter(unit) if unit else plain)
    axis.set_minor_formatter(NullFormatter())


def _svg(axes: Axes, salt: str) -> str:
    """The element alone. `salt` keeps its ids apart from those of the page's other figures."""
    text, figure = io.StringIO(), axes.get_figure(root=True)
    assert figure
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ascii(salt)}):
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(text, format="svg", metadata=nothing)
    element = text.getvalue()[text.getvalue().index("<svg") :]
    # A page needs no namespaces, and nothing refers to the groups' ids.
    return re.sub(r' xmlns(?::\w+)?="[^"]*"|(?<=<g) id="[^"]*"', "", element)
