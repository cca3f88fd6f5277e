"""The comparison as cells of text, which each format then lays out."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from reports import units
from reports.accuracy.record import AccuracyRecord
from reports.comparison import labels
from reports.comparison.record import Check, Query, Row, Source
from reports.comparison.rows import of_kind
from reports.costs.record import Interval
from reports.security.record import PrivacyVerdict, Secret, SecurityRecord

Tone = Literal["", "good", "bad", "open", "faint"]
TONES: dict[PrivacyVerdict, Tone] = {
    "leak": "bad",
    "not established": "open",
    "no leak found": "good",
}


class TableCell(NamedTuple):
    text: str
    tone: Tone = ""
    spread: str = ""
    """How far the figure's interval reaches either way, such as `6%`."""


UNKNOWN = TableCell("unknown", "faint")


class Section(NamedTuple):
    title: str
    lines: list[list[TableCell]]


@dataclass(frozen=True)
class Grid:
    """A table whose lines come in titled sections. Each line begins with its name."""

    title: str
    headings: Sequence[str]
    sections: Sequence[Section]
    notes: Sequence[str]


class Column(NamedTuple):
    heading: str
    cell: Callable[[Row], TableCell]


def grids(rows: Sequence[Row], sources: Sequence[Source]) -> Iterator[Grid]:
    """The protocols, and then the models of each record of `accuracy`."""
    if rows:
        judged = bool(of_kind(SecurityRecord, sources))
        columns = [*_cost_columns(rows), *_result_columns(rows), *(_VERDICTS if judged else ())]
        yield grid("Protocols compared", rows, columns, list(_notes(rows, judged)))
    for _, record in of_kind(AccuracyRecord, sources):
        yield _accuracy(record)


def grid(title: str, rows: Sequence[Row], columns: Sequence[Column], notes: list[str]) -> Grid:
    usual, machines = labels.usual_dimensions(rows), labels.machines(rows)
    sections: dict[str, list[list[TableCell]]] = {}
    for row, label in zip(rows, labels.labels(rows, machine=False), strict=True):
        heading = "Costs not measured"
        if query := row.query:
            load = query.workload
            parts = labels.workload_name(load), usual[load], machines[query.machine]
            heading = ", ".join(filter(None, parts))
        sections.setdefault(heading, []).append([TableCell(label), *(c.cell(row) for c in columns)])
    headings = ["Protocol", *(column.heading for column in columns)]
    return Grid(title, headings, [Section(*each) for each in sections.items()], notes)


def failed(checks: Sequence[Check]) -> list[str]:
    """The failed checks that no cell of the table shows."""
    return [
        f"{each.subject}{f', {each.name}' * (each.group == 'gate')}: {each.message}"
        for each in checks
        if each.passed is False and each.group in ("gate", "other")
    ]


def duration(seconds: float) -> str:
    """As `units.duration`, but a short time does not round to zero."""
    if seconds < 0.00005:
        return "<0.1 ms"
    return f"{seconds * 1000:.1f} ms" if seconds < 0.00995 else units.duration(seconds)


def figure(
    heading: str,
    value: Callable[[Query], float | None],
    shown: Callable[[float], str],
    path: str = "",
) -> Column:
    """`path` names the figure's interval."""

    def cell(row: Row) -> TableCell:
        if row.query is None or (found := value(row.query)) is None:
            return UNKNOWN
        return TableCell(shown(found), spread=_spread(found, row.query.intervals.get(path)))

    return Column(heading, cell)


def _spread(median: float, interval: Interval | None) -> str:
    if not interval or median <= 0:
        return ""
    reach = max(median - interval.low, interval.high - median) / median
    return f"{math.ceil(round(100 * reach, 9))}%" if reach >= 0.001 else ""


def _cost_columns(rows: Sequence[Row]) -> Iterator[Column]:
    queries = [row.query for row in rows if row.query]
    if not queries:
        return
    yield figure("Server time", lambda q: q.server_wall_s, duration, "server.wall_s")
    yield figure("Client time", lambda q: q.client_wall_s, duration, "client.wall_s")
    yield figure("Keygen time", lambda q: q.keygen_wall_s, duration, "client.keygen_wall_s")
    yield figure("Bytes", lambda q: q.total_bytes, units.size, "bytes.total")
    yield figure("Rounds", lambda q: q.rounds, "{:,}".format)
    yield figure(
        "Server RAM", lambda q: q.server_peak_rss_bytes, units.size, "server.peak_rss_bytes"
    )
    latencies = [query.latency for query in queries if query.latency]
    if latencies:
        yield figure(
            "Latency, projected", lambda q: q.latency.total_s if q.latency else None, duration
        )
    if any(each.measured_s is not None for each in latencies):
        yield figure(
            "Latency, emulated", lambda q: q.latency.measured_s if q.latency else None, duration
        )


def _result_columns(rows: Sequence[Row]) -> Iterator[Column]:
    if any(row.query for row in rows):
        yield Column("Output", _output)
    for heading, field in ("RMSE", "rmse"), ("nDCG@10", "ndcg_at_10"):
        scored = [row.quality for row in rows if getattr(row.quality, field, None) is not None]
        # A model that predicts ratings is judged by its error.
        if any(field == "rmse" or each.rmse is None for each in scored if each):
            yield Column(heading, _quality(field))


def _output(row: Row) -> TableCell:
    if not (query := row.query):
        return UNKNOWN
    if not query.correct:
        return TableCell("WRONG", "bad")
    if query.top_k:
        return TableCell(f"top {query.top_k:,}")
    if stars := (query.tolerance or 0) + query.output_noise:
        return TableCell(f"within {stars:g}")
    return TableCell("exact")


def _quality(field: str) -> Callable[[Row], TableCell]:
    def cell(row: Row) -> TableCell:
        if not row.quality or (value := getattr(row.quality, field)) is None:
            return UNKNOWN
        return TableCell(f"{value:.3f}{' (synthetic)' * row.quality.synthetic}")

    return cell


def _verdict(secret: Secret) -> Callable[[Row], TableCell]:
    return lambda row: TableCell(row.privacy[secret].verdict, TONES[row.privacy[secret].verdict])


_VERDICTS = Column("Her ratings", _verdict("ratings")), Column("The model", _verdict("model"))


def _notes(rows: Sequence[Row], judged: bool) -> Iterator[str]:
    queries = [row.query for row in rows if row.query]
    machines = labels.machines(rows)
    if len(machines) > 1:
        yield "These rows come from different machines, and are not comparable in time."
    if queries:
        yield (
            "Costs are measured, for a new Client's first query. Bytes include keys. Output says "
            "how near the answer is to its reference, in stars."
        )
    if any(query.keygen_wall_s is None for query in queries):
        yield "Where key generation (keygen) is unknown, the Client's time includes it."
    for repeats in sorted({query.repeats for query in queries} - {1}):
        intervals = [i for q in queries if q.repeats == repeats for i in q.intervals.values()]
        if intervals:
            confidence = math.floor(100 * min(each.confidence for each in intervals))
            yield (
                f"Medians of {repeats:,} repeats: each percentage covers the median's "
                f"{confidence}% confidence interval."
            )
    if links := dict.fromkeys(str(query.latency.link) for query in queries if query.latency):
        yield f"Latency is for the link {' or '.join(links)}."
    if any(query.latency and query.latency.measured_s is not None for query in queries):
        yield "Emulated latency is measured, through a relay that delays and paces the traffic."
    if any(row.quality for row in rows):
        yield "The model's error is measured in the clear, on the dataset's held-out ratings."
    if judged:
        yield (
            "Verdicts are against semi-honest parties. Finding no leak is no proof, and a secret "
            "that is not established has not passed."
        )
    else:
        yield "Privacy is not established here: that needs a record of cryptorec security."
    described = [labels.machine_name(machine) for machine in machines]
    for (machine, name), words in zip(machines.items(), described, strict=True):
        exactly = f" (RAM: {machine.ram_bytes:,} bytes)" * (described.count(words) > 1)
        yield f"{name.capitalize()}: {words}{exactly}." if name else f"Measured on {words}."


def _accuracy(record: AccuracyRecord) -> Grid:
    def score(value: float | None) -> TableCell:
        return TableCell("n/a", "faint") if value is None else TableCell(f"{value:.4f}")

    headings = ["Model", "RMSE", "nDCG@10", "The paper's RMSE"]
    lines = [
        [TableCell(each.model), *map(score, (each.rmse, each.ndcg_at_10, each.paper_rmse))]
        for each in record.results
    ]
    if all(each.paper_rmse is None for each in record.results):
        headings, lines = headings[:-1], [line[:-1] for line in lines]
    data = record.dataset
    kind = "synthetic" if data.synthetic else "real"
    title = f"{data.name}: {units.counted(data.items, 'item')}, {kind} ratings, d = {record.dim}"
    repeats = units.counted(record.repeats, "repeat")
    note = f"Measured in the clear on held-out ratings, over {repeats}."
    return Grid("Models compared", headings, [Section(title, lines)], [note])
