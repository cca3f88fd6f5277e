"""The comparison with other libraries, and its table."""

from msgspec import Struct

from reports import units
from reports.records import Record
from reports.sheets import Sheet


class Figures(Struct, frozen=True, kw_only=True):
    version: str
    server_cpu_s: float
    """Of its quickest query, with the work on the model alone left out."""
    client_cpu_s: float
    total_bytes: int
    largest_error: float
    """In stars, against the product in floating point."""
    projected: bool = False
    """Whether the Server's time is scaled up from a sample, on which the rest is measured."""


class Entrant(Struct, frozen=True, kw_only=True):
    name: str
    sanitised: str
    """Whether a reply hides how it was computed, and so the model."""
    figures: Figures | None = None
    skipped: str | None = None


class PeersRecord(Record, frozen=True, kw_only=True, tag="peers"):
    items: int
    dim: int
    entrants: tuple[Entrant, ...]
    """Ours on its default back end comes first."""
    mismatches: int
    """Of ours, against the ideal function."""

    @property
    def failures(self) -> list[str]:
        return ["Our output differs from the ideal function."] if self.mismatches else []


def sheet(record: PeersRecord) -> Sheet:
    ours, lines = record.entrants[0].figures, []
    assert ours
    for entrant in record.entrants:
        if figures := entrant.figures:
            basis = ", projected" if figures.projected else ""
            lines.append(
                (
                    f"{entrant.name} {figures.version}".strip(),
                    units.duration(figures.server_cpu_s) + basis,
                    f"{figures.server_cpu_s / ours.server_cpu_s:,.1f}x",
                    units.duration(figures.client_cpu_s),
                    units.size(figures.total_bytes),
                    f"{figures.largest_error:.0e}",
                    entrant.sanitised,
                )
            )
    skipped = [f"{e.name} was skipped: {e.skipped}." for e in record.entrants if e.skipped]
    return Sheet(
        f"The pre-trained product on {record.items:,} items, d = {record.dim}, synthetic weights",
        ("Library", "Server CPU", "Over ours", "Client CPU", "Bytes", "Error", "Sanitised"),
        lines,
        " ".join(
            ["Measured, unless marked. The Client's CPU and the bytes include keys.", *skipped]
        ),
    )
