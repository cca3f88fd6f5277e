"""The tables that follow a cost table: stages, the cost of each of many queries, and curves."""

from collections.abc import Iterator, Sequence

from reports import units
from reports.costs.record import CostRecord, CostRow, Curve, Fit
from reports.meters import Stage
from reports.run.stages import HEADINGS, NOTE, stage_rows
from reports.sheets import Sheet

_FITTED = {
    "bytes.total": "Bytes",
    "server.wall_s": "Server time",
    "server.cpu_s": "Server CPU",
    "client.wall_s": "Client time",
    "client.cpu_s": "Client CPU",
}


def detail_sheets(record: CostRecord) -> Iterator[Sheet]:
    for row in record.rows:
        if row.stages:
            yield _stages(f"Stages of a first query: {row.label}", row.stages)
        if row.amortised and row.amortised.stages:
            title = f"Stages of each of {row.amortised.queries:,} queries: {row.label}"
            yield _stages(title, row.amortised.stages)
    yield from _amortised(record.rows)
    yield from map(_curve, record.curves)


def _stages(title: str, stages: Sequence[Stage]) -> Sheet:
    return Sheet(title, HEADINGS, list(stage_rows(stages)), NOTE)


def _amortised(rows: Sequence[CostRow]) -> Iterator[Sheet]:
    found = [(row.label, row.amortised) for row in rows if row.amortised]
    if not found:
        return
    queries, measured = found[0][1].queries, found[0][1].measured_queries
    basis = "Measured."
    if measured < queries:
        basis = f"Projected: {measured} were measured, and the rest cost as those after the first."
    lines = [
        [
            label,
            units.size(each.total_bytes),
            f"{each.rounds:.3g}",
            *map(units.duration, (each.server.wall_s, each.server.cpu_s)),
            *map(units.duration, (each.client.wall_s, each.client.cpu_s)),
        ]
        for label, each in found
    ]
    yield Sheet(
        f"The cost of each query when one Client asks {queries:,}",
        ("Protocol", "Bytes", "Rounds", "Server", "its CPU", "Client", "her CPU"),
        lines,
        f"{basis} Set-up and key generation are included.",
    )


def _curve(curve: Curve) -> Sheet:
    sizes = f"{curve.items[0]:,} to {curve.items[-1]:,} items"
    return Sheet(
        f"Growth of {curve.protocol} ({curve.scheme}) from {sizes}",
        ("Figure", "Fitted exponent", "Standard error"),
        [[_FITTED.get(path, path), *_exponent(fit)] for path, fit in curve.fits.items()],
        "The slope of log cost on log items: 1 is linear. A fixed cost lowers it.",
    )


def _exponent(fit: Fit) -> tuple[str, str]:
    error = fit.standard_error
    return f"{fit.exponent:z.2f}", "needs 3 sizes" if error is None else f"{error:.2f}"
