"""The record of a long catalogue's costs, and its table of goals."""

from collections.abc import Iterator

from msgspec import Struct

from benchmarks.goals import Goal, Unit, table
from harness.studies.costs.targets import MOST_GROWTH
from parties.process.resources import DEFAULT_MAX_RAM
from reports import units
from reports.records import Record
from reports.sheets import Sheet


class Shop(Struct, frozen=True, kw_only=True):
    """Times of a query are medians over three, by Clients who have been before."""

    items: int
    import_wall_s: float
    import_peak_bytes: int
    start_cpu_s: float
    """Of `serve`, until it has prepared its offer."""
    server_cpu_s: float
    server_peak_bytes: int
    first_client_cpu_s: float
    """With an empty cache."""
    client_cpu_s: float
    """Of the whole `query` command, which writes every score to a file."""
    client_wall_s: float
    client_peak_bytes: int
    """Over every query, the first included."""
    total_bytes: int
    top_ten_shared: float
    mismatches: int
    """Of the last query, against the ideal function."""


class MillionRecord(Record, frozen=True, kw_only=True, tag="million"):
    dim: int
    release: str
    released: Shop | None
    """That release's own code at its limit. None outside a clone."""
    tenth: Shop
    whole: Shop

    @property
    def failures(self) -> list[str]:
        wrong = (s for s in (self.released, self.tenth, self.whole) if s and s.mismatches)
        return [f"{s.items:,} items: the output differs from the ideal function." for s in wrong]


def goals(record: MillionRecord) -> Iterator[Goal]:
    whole, tenth, old = record.whole, record.tenth, record.released
    below, basis = None, f"{record.release} is not in this clone"
    if old:
        below = old.server_cpu_s / old.items / (whole.server_cpu_s / whole.items)
        basis = f"measured: {units.duration(old.server_cpu_s)} for {old.items:,}"
    name = f"Server CPU for each item, below {record.release}'s"
    for goal, aim in (3.5, False), (8, True):
        yield Goal(
            name=name, value=below, unit="ratio", goal=goal, at_least=True, aim=aim, basis=basis
        )
    share = whole.client_cpu_s / whole.server_cpu_s
    rows: list[tuple[str, float, Unit, tuple[float, ...]]] = [
        ("Bytes for a returning Client", whole.total_bytes, "bytes", (45e6, 30e6)),
        ("Server RAM", whole.server_peak_bytes, "bytes", (DEFAULT_MAX_RAM,)),
        ("Client RAM", whole.client_peak_bytes, "bytes", (1e9,)),
        ("Client CPU, over the Server's", share, "ratio", (1, 0.5)),
        ("import, time", whole.import_wall_s, "seconds", (180,)),
        ("import, RAM", whole.import_peak_bytes, "bytes", (4e9,)),
    ]
    for name, field in (
        ("Server CPU", "server_cpu_s"),
        ("Server RAM", "server_peak_bytes"),
        ("Client CPU", "client_cpu_s"),
        ("Client RAM", "client_peak_bytes"),
        ("import, time", "import_wall_s"),
        ("import, RAM", "import_peak_bytes"),
    ):
        growth = getattr(whole, field) / getattr(tenth, field)
        rows.append((f"Ten times the items: {name}", growth, "ratio", (MOST_GROWTH,)))
    for name, value, unit, limits in rows:
        for index, limit in enumerate(limits):
            yield Goal(name=name, value=value, unit=unit, goal=limit, aim=bool(index))
    name = "Top ten shared with the float model"
    yield Goal(name=name, value=whole.top_ten_shared, unit="mean", goal=9, at_least=True)


def sheet(record: MillionRecord) -> Sheet:
    whole, time = record.whole, units.duration
    exact = "An output was wrong" if record.failures else "The outputs that were checked are exact"
    return table(
        f"Targets at {whole.items:,} items, d = {record.dim}, on synthetic factors",
        "pretrained on BFV",
        goals(record),
        f"A query took {time(whole.client_wall_s)}, with {time(whole.server_cpu_s)} of the "
        f"Server's CPU and {time(whole.client_cpu_s)} of hers. Her first took "
        f"{time(whole.first_client_cpu_s)} of hers, and starting took "
        f"{time(whole.start_cpu_s)} of the Server's. {exact}.",
    )
