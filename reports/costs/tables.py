"""A cost record as tables of text, which each format then lays out."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import batched, groupby, product

from reports import paper, units
from reports.costs.details import detail_sheets
from reports.costs.record import (
    SCALING_ITEMS,
    TARGET_DATASET,
    CostRecord,
    CostRow,
    Difference,
    Interval,
    Unit,
)
from reports.sheets import Sheet

_RETRAIN_IN_ONE_ROUND = ("retrain-once", "retrain")
_MOST_COLUMNS = 3
"""So many fit 80 characters, with their intervals."""
_SIGNS = {"at least": ">=", "at most": "<=", "under": "<"}


def sheets(record: CostRecord) -> Iterator[Sheet]:
    for _, rows in groupby(record.rows, lambda row: (row.protocol, row.scheme, row.dim)):
        first, *rest = rows
        size = units.dimension(first.dim, first.density)
        if first.iterations:
            size += f", {units.counted(first.iterations, 'step')}"
        for some in batched([first, *rest], _MOST_COLUMNS, strict=False):
            yield _costs(f"{first.protocol} ({first.scheme}), {size}", some)
    for scaling in record.scalings:
        small = scaling.small
        title = f"Scaling of {small.protocol} ({small.scheme}), d = {small.dim}"
        yield _costs(title, [small, scaling.large])
    yield from detail_sheets(record)
    yield from _extra_rounds(record)
    yield from speed_sheets(record)
    for label, differences in groupby(record.differences, lambda found: found.row):
        yield Sheet(
            f"Against the baseline: {label}",
            ("Figure", "Baseline", "Measured", "Change", "Allowed", "Check"),
            [_difference(found) for found in differences],
        )


def preamble(record: CostRecord) -> list[str]:
    lines = ["Costs of one query, measured on seeded synthetic weights of each dataset's shape."]
    if record.weights == "file":
        lines = ["Costs of one query, measured on the model file, for a synthetic Client."]
    if any(row.paper for row in record.rows):
        lines.append(
            f"The paper used {paper.CORES} cores and counts no keys. Sizes are decimal; its "
            "binary MB and GB are converted."
        )
    if record.link:
        lines.append(f"Latency is projected for the link {record.link}.")
    if any(row.latency and row.latency.measured_s for row in record.rows):
        lines.append("It is also measured, through a relay on loopback that acts as that link.")
    if row := next((row for row in record.rows if row.intervals), None):
        confidence = math.floor(100 * row.intervals["bytes.total"].confidence)
        lines.append(
            f"Each figure is the median of {row.repeats} repeats. An interval holds the true "
            f"median with {confidence}% confidence."
        )
    return lines


def _costs(title: str, rows: Sequence[CostRow]) -> Sheet:
    lines: list[list[str]] = []

    def line(label: str, cell: Callable[[CostRow], str]) -> None:
        cells = [cell(row) for row in rows]
        if any(cells):
            lines.append([label, *cells])

    def theirs(field: str, shown: Callable[[float], str], label: str = "  the paper's") -> None:
        def cell(row: CostRow) -> str:
            figure = getattr(row.paper, field) if row.paper else None
            return "" if figure is None else shown(figure)

        line(label, cell)

    def figure(label: str, path: str, shown: Callable[[float], str] = units.duration) -> None:
        """A line for a figure that some row has, and one for its interval."""
        whole, _, part = path.partition(".")
        values = [getattr(getattr(row, whole), part, None) for row in rows]
        if any(value is not None for value in values):
            lines.append([label, *(_if_known(value, shown) for value in values)])
        line("  interval", lambda r: _interval(r.intervals.get(path), shown))

    aside = ", keygen aside" * all(row.keygen_s is not None for row in rows)
    line("Items", lambda r: f"{r.items:,}")
    figure("Bytes, keys and all", "bytes.total", units.size)
    theirs("total_bytes", units.size)
    line("Bytes of keys", lambda r: _if_known(r.key_bytes, units.size))
    figure("Server time", "server.wall_s")
    theirs("server_wall_s", units.duration)
    figure(f"Client time{aside}", "client.wall_s")
    theirs("client_wall_s", units.duration)
    theirs("query_wall_s", units.duration, "The paper's time for a query")
    line("Key generation time", lambda r: _if_known(r.keygen_s, units.duration))
    figure("Latency, projected", "latency.total_s")
    figure("Latency, measured", "latency.measured_s")
    figure("Server CPU", "server.cpu_s")
    line("  in rotations", lambda r: _shown(r.server.rotations, "rotations"))
    figure(f"Client CPU{aside}", "client.cpu_s")
    line("Server preparation time*", lambda r: units.duration(r.server.preparation_wall_s))
    line("Server preparation CPU*", lambda r: units.duration(r.server.preparation_cpu_s))
    figure("Server peak RAM", "server.peak_rss_bytes", units.size)
    figure("Client peak RAM", "client.peak_rss_bytes", units.size)
    line("Workers: Server, Client", lambda r: f"{r.server.workers}, {r.client.workers}")
    line("Back end", lambda r: r.backend or "")
    line("Security", lambda r: units.security(r.scheme, r.key_bits).partition(" (")[0])
    line("Key length", lambda r: f"{r.key_bits:,} bits" if r.key_bits else "")
    line("Rounds", lambda r: str(r.rounds))
    for kind in sorted({kind for row in rows for kind in row.operations}):
        lines.append([f"Count: {kind}", *(f"{row.operations.get(kind, 0):,}" for row in rows)])
    check = "Equals the ideal function" if rows[0].tolerance is None else "Equals its reference"
    if rows[0].tolerance:
        check = f"Approximate: within {rows[0].tolerance:g} stars"
    if rows[0].top_k:
        check = f"Top {max(row.top_k or 0 for row in rows):,} in its reference's order"
    line(check, lambda r: "FAIL" if r.mismatches else "PASS")
    note = "* Depends on the model alone, and is not part of a query's cost."
    if any(None in (row.key_bytes, row.keygen_s) for row in rows):
        note += " What is unknown was not marked by the protocol, and is within its totals."
    return Sheet(title, ["Shape", *(row.dataset for row in rows)], lines, note)


def _interval(found: Interval | None, shown: Callable[[float], str]) -> str:
    """Empty if its ends look the same. A unit that they share is given once."""
    if found is None or (low := shown(found.low)) == (high := shown(found.high)):
        return ""
    return f"{low.removesuffix(' ' + high.partition(' ')[2])} to {high}"


def _if_known(figure: float | None, shown: Callable[[float], str]) -> str:
    return "unknown" if figure is None else shown(figure)


def _extra_rounds(record: CostRecord) -> Iterator[Sheet]:
    """Whether `retrain-interactive` beats the protocols of one round on the chosen link."""
    lines = []
    for many, one in product(record.rows, repeat=2):
        rivals = many.protocol == "retrain-interactive" and one.protocol in _RETRAIN_IN_ONE_ROUND
        if rivals and many.dataset == one.dataset and many.latency and one.latency:
            gain_s = one.latency.total_s - many.latency.total_s
            trips = many.latency.round_trips - one.latency.round_trips
            even_s = many.latency.round_trips_s / many.latency.round_trips + gain_s / trips
            times = map(units.duration, (many.latency.total_s, one.latency.total_s))
            even = units.duration(even_s) if even_s > 0 else "never"
            lines.append([one.label, *times, "yes" if gain_s > 0 else "no", even])
    if lines:
        yield Sheet(
            "When the extra rounds of retrain-interactive pay",
            ("Against", "Its latency", "The other's", "Pays", "Up to a round trip of"),
            lines,
            "Projected, at this link's rate.",
        )


def speed_sheets(record: CostRecord) -> Iterator[Sheet]:
    speedups, note = record.speedups, ""
    if speedups and speedups.projected_baseline_cpu_s:
        names = {
            "paillier_server": "Plain phe, Server",
            "paillier_client": "Plain phe, Client",
            "retrain_once_server": "Algorithm 3 as printed, Server",
        }
        yield Sheet(
            f"Baselines at the {speedups.dataset} shape",
            ("Baseline", "CPU, projected", "Over ours"),
            [
                (names[name], units.duration(cpu_s), _shown(getattr(speedups, name), "ratio"))
                for name, cpu_s in speedups.projected_baseline_cpu_s.items()
            ],
            "Projected from samples timed in this run, on as many cores as our party used.",
        )
    if record.floors:
        yield Sheet(
            f"Floors of the Server's CPU at the {record.floors[0].dataset} shape",
            ("Path", "Measured", "Floor", "On the largest operands"),
            [
                (
                    f"{floor.protocol} ({floor.scheme})",
                    *map(units.duration, (floor.server_cpu_s, floor.least_s, floor.most_s)),
                )
                for floor in record.floors
            ],
            "Projected: counted operations times the library's cost for one, timed in this run.",
        )
    if not record.at_target_shapes:
        note = (
            f"Not the goals' own shapes: those are {TARGET_DATASET}, and "
            f"{SCALING_ITEMS:,} items for scaling, at d = {paper.DIM}."
        )
    if record.targets:
        yield Sheet(
            "Targets",
            ("Target", "Ours", "Basis", "Goal", "Result"),
            [
                (
                    target.name,
                    _shown(target.value, target.unit),
                    "projected" if target.projected else "measured",
                    f"{_SIGNS[target.relation]} {_shown(target.goal, target.unit)}",
                    "met" if target.met else "missed",
                )
                for target in record.targets
            ],
            note,
        )


def _difference(found: Difference) -> list[str]:
    before, change = found.baseline, ""
    if before is not None and found.measured != before:
        relative = before and found.unit != "count"
        step = found.measured - before
        change = f"{step / before:+.1%}" if relative else f"{step:+,.0f}"
    return [
        found.figure,
        "" if before is None else _shown(before, found.unit),
        _shown(found.measured, found.unit),
        change,
        found.allowed,
        {True: "PASS", False: "FAIL", None: ""}[found.passed],
    ]


def _shown(value: float, unit: Unit) -> str:
    if unit == "bytes":
        return units.size(value)
    number = f"{value:,.{0 if unit == 'count' or value >= 100 else 1}f}"
    return f"{number}x" if unit == "ratio" else number
