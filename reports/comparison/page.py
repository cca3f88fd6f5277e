"""The comparison as one HTML page that needs no network and no script."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from markupsafe import Markup

from reports import units
from reports.comparison import labels, plots, table
from reports.comparison.documents import templates
from reports.comparison.record import ComparisonRecord, Row, Source
from reports.comparison.rows import of_kind
from reports.comparison.table import UNKNOWN, Grid, Section, TableCell, duration, figure
from reports.costs.record import Amortised
from reports.security.record import SECRET_NAMES, SecurityRecord
from reports.text import escaped


class Gallery(NamedTuple):
    title: str
    plots: list[plots.Plot]
    missing: str
    """What a figure that is left out would need."""


def render(comparison: ComparisonRecord, sources: Sequence[Source]) -> str:
    rows, styles = comparison.rows, plots.Styles()
    curves = list(plots.against_items(rows, styles))
    trade = list(plots.bytes_against_time(rows, styles))
    ram, noise = list(plots.ram(sources, rows, styles)), list(plots.noise(sources))

    def needs(found: list[plots.Plot], what: str, command: str) -> str:
        return "" if found else f"{what} needs a record of cryptorec {command}."

    galleries = [
        Gallery("Cost against the number of items", curves, needs(curves, "This", "costs --items")),
        Gallery("Time, bytes and RAM", trade + ram, needs(ram, "RAM over time", "run")),
        Gallery(
            "Real against simulated noise",
            noise,
            needs(noise, "This", "security, with trials of a built-in protocol on BFV"),
        ),
    ]
    environment = templates(autoescape=True, finalize=_as_text)
    page = environment.get_template("page.html.jinja").render(
        sources=comparison.sources,
        grids=list(table.grids(rows, sources)),
        failed=table.failed(comparison.checks),
        galleries=galleries,
        several_machines=len(labels.machines(rows)) > 1,
        privacy={str(row.identity): row.privacy for row in rows},
        secret_names=SECRET_NAMES,
        tones=table.TONES,
        security=of_kind(SecurityRecord, sources),
        details=list(_details(rows)),
    )
    # In ASCII, the page survives any encoding of standard output.
    return page.encode("ascii", "xmlcharrefreplace").decode()


def _as_text(value: object) -> object:
    return value if isinstance(value, Markup) else escaped(str(value))


def _details(rows: Sequence[Row]) -> Iterator[Grid]:
    rows = [row for row in rows if row.query]
    columns = [
        figure("Server CPU", lambda q: q.server_cpu_s, duration, "server.cpu_s"),
        figure("Server workers", lambda q: q.workers, "{:,}".format),
        figure(
            "Client RAM", lambda q: q.client_peak_rss_bytes, units.size, "client.peak_rss_bytes"
        ),
        figure("Bytes of keys", lambda q: q.key_bytes, units.size),
        table.Column("Variant", lambda row: TableCell(row.query.variant if row.query else "")),
        table.Column("Record", lambda row: TableCell(row.query.source if row.query else "")),
    ]
    if rows:
        yield table.grid("More costs", rows, columns, ["Measured."])
    yield from _stages(rows)
    yield from _amortised([row for row in rows if row.query and row.query.amortised])


def _amortised(rows: Sequence[Row]) -> Iterator[Grid]:
    def column(heading: str, text: Callable[[Amortised], str]) -> table.Column:
        return table.Column(
            heading,
            lambda row: (
                TableCell(text(q.amortised)) if (q := row.query) and q.amortised else UNKNOWN
            ),
        )

    columns = [
        column("Queries", lambda each: f"{each.queries:,}"),
        column("Server time", lambda each: duration(each.server.wall_s)),
        column("Client time", lambda each: duration(each.client.wall_s)),
        column("Bytes", lambda each: units.size(each.total_bytes)),
        column("Rounds", lambda each: f"{each.rounds:.3g}"),
        column("Basis", lambda a: "projected" if a.measured_queries < a.queries else "measured"),
    ]
    if rows:
        note = "The mean cost of each when one Client asks several, key generation included."
        yield table.grid("Amortised costs", rows, columns, [note])


def _stages(rows: Sequence[Row]) -> Iterator[Grid]:
    staged = [
        Section(
            f"{label} on {labels.workload_name(row.query.workload)}",
            [
                [
                    TableCell(stage.name),
                    *(TableCell(duration(party.wall_s)) for party in (stage.server, stage.client)),
                    TableCell(units.size(stage.client_to_server + stage.server_to_client)),
                    TableCell(f"{stage.rounds:g}"),
                ]
                for stage in row.query.stages
            ],
        )
        for row, label in zip(rows, labels.labels(rows), strict=True)
        if row.query and row.query.stages
    ]
    if staged:
        headings = "Stage", "Server time", "Client time", "Bytes", "Rounds"
        yield Grid("Stages", headings, staged, ["Measured. A stage's bytes leave out framing."])
