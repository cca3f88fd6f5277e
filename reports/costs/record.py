"""The record of the cost tables: one metered query for each protocol, scheme and shape."""

from typing import Literal

from msgspec import Struct

from reports.meters import Cost, Latency, Link, Stage
from reports.paper import DIM
from reports.records import Record
from reports.run.record import agreement, known

TARGET_DATASET = "ml1m"
"""The targets are set for this shape, at the paper's d."""
SCALING_ITEMS = 4000
"""Those for scaling are set for this many items against ten times as many."""

Unit = Literal["count", "bytes", "ratio", "rotations"]
Key = tuple[str, str, str, int, int, int, str]
"""What names a row in a baseline: protocol, scheme, dataset, items, d, iterations or 0, and
`variant`."""


def variant(backend: str | None, key_bits: int | None, model: str | None = None) -> str:
    return ", ".join(filter(None, (model, backend or (f"{key_bits}-bit key" if key_bits else ""))))


class Subject(Struct, frozen=True, kw_only=True):
    """What was run."""

    protocol: str
    scheme: str
    dataset: str
    """The dataset whose shape the synthetic model has."""
    items: int
    dim: int
    """d, or the neighbours that a sparse model keeps for each item."""
    workers: int
    """The most that each party was allowed."""
    iterations: int | None = None
    """The steps that it took, if they can be chosen."""
    backend: str | None = None
    """The arithmetic that the Server ran on, for BFV."""
    key_bits: int | None = None
    """For Paillier."""
    model: str | None = None
    """Its kind, unless that is the protocol's default."""

    @property
    def variant(self) -> str:
        return variant(self.backend, self.key_bits, self.model)

    @property
    def key(self) -> Key:
        size = self.items, self.dim, self.iterations or 0
        return self.protocol, self.scheme, self.dataset, *size, self.variant

    @property
    def label(self) -> str:
        steps = f" x{self.iterations}" if self.iterations else ""
        return f"{self.protocol}{steps} ({self.scheme}), {self.dataset}"


class Usage(Struct, frozen=True, kw_only=True):
    """One party's costs. The Client's times leave key generation out, as the paper does."""

    workers: int
    wall_s: float
    cpu_s: float
    keygen_wall_s: float | None
    keygen_cpu_s: float | None
    """None if a plug-in names no such phase. Any key generation is then in `wall_s`."""
    preparation_wall_s: float
    preparation_cpu_s: float
    """The protocol's own work on the model, ahead of any query."""
    start_wall_s: float | None = None
    """Starting processes and loading the model. Where this is None, preparation includes it."""
    peak_rss_bytes: int
    rotation_s: float
    """The calibration: one rotation's CPU time, with as many cores busy as this party used."""

    @property
    def rotations(self) -> float:
        return self.cpu_s / self.rotation_s


class Bytes(Struct, frozen=True, kw_only=True):
    """`setup + client_to_server + server_to_client` is `total`, which includes `keys`."""

    setup: int
    client_to_server: int
    server_to_client: int
    total: int
    keys: int | None
    """None if a plug-in marks no message as keys."""


class PaperFigures(Struct, frozen=True, kw_only=True):
    """What the paper gives for a row. It counts no keys and no key generation."""

    total_bytes: int | None = None
    server_wall_s: float | None = None
    client_wall_s: float | None = None
    query_wall_s: float | None = None
    """Given only where it has no time for each party."""


class Interval(Struct, frozen=True, kw_only=True):
    """Where a figure's true median lies, from the order of its samples alone."""

    low: float
    high: float
    confidence: float
    """At least 0.95 from six samples up. With fewer, the interval is their range."""
    samples: tuple[float, ...]
    """In the order in which they were taken."""


class Amortised(Struct, frozen=True, kw_only=True):
    """The mean cost of a query when one Client asks `queries`, key generation included."""

    queries: int
    measured_queries: int
    """If this is fewer, the rest are projected to cost what those after her first did."""
    total_bytes: float
    rounds: float
    client: Cost
    server: Cost
    stages: tuple[Stage, ...] = ()


class CostRow(Subject, frozen=True, kw_only=True):
    """A new Client's first query. Over several repeats, each time and size is the median."""

    density: float | None = None
    """The share of item pairs that a sparse model keeps."""
    tolerance: float | None = None
    """For a plug-in, the stars by which its output may miss its reference."""
    top_k: int | None = None
    """For a plug-in whose output is a list of the best items: their number."""
    mismatches: int
    """Items on which the decrypted output differs from the ideal function, in the worst query."""
    bytes: Bytes
    rounds: int
    operations: dict[str, int]
    client: Usage
    server: Usage
    paper: PaperFigures | None
    """None unless the paper ran this protocol with these items and this d."""
    latency: Latency | None = None
    stages: tuple[Stage, ...] = ()
    """Empty unless the protocol names stages."""
    amortised: Amortised | None = None
    repeats: int = 1
    intervals: dict[str, Interval] = {}
    """By the figure's path, such as `server.wall_s`. Empty with one repeat."""

    @property
    def key_bytes(self) -> int | None:
        """As `bytes.keys`, but None too where an older record has a false 0."""
        return known(self.bytes.keys, self.scheme)

    @property
    def keygen_s(self) -> float | None:
        """The same for the Client's `keygen_wall_s`."""
        return known(self.client.keygen_wall_s, self.scheme)

    @property
    def check(self) -> str:
        return agreement(self.mismatches, self.items, self.tolerance, top=self.top_k)


class Fit(Struct, frozen=True, kw_only=True):
    """`figure = factor * items ** exponent`, by least squares on the logarithms."""

    exponent: float
    factor: float
    standard_error: float | None
    """Of the exponent. None with only two sizes."""


class Curve(Struct, frozen=True, kw_only=True):
    """How one protocol's costs grow with the number of items."""

    protocol: str
    scheme: str
    items: tuple[int, ...]
    fits: dict[str, Fit]
    """By the figure's path, such as `bytes.total`."""


class Speedups(Struct, frozen=True, kw_only=True):
    """A baseline's projected CPU time over our measured one. None if our path was not run."""

    dataset: str
    dim: int
    paillier_server: float | None
    paillier_client: float | None
    retrain_once_server: float | None
    projected_baseline_cpu_s: dict[str, float]


class Target(Struct, frozen=True, kw_only=True):
    name: str
    value: float
    relation: Literal["at least", "at most", "under"]
    goal: float
    unit: Unit
    projected: bool
    """Whether `value` rests on a projected baseline."""
    met: bool


class Floor(Struct, frozen=True, kw_only=True):
    """The Server's counted operations, each at the library's cost for one."""

    protocol: str
    scheme: str
    dataset: str
    server_cpu_s: float
    least_s: float
    most_s: float
    """These two take every operation on the smallest operands in use, and on the largest."""


class Scaling(Struct, frozen=True, kw_only=True):
    small: CostRow
    large: CostRow
    wall_ratio: float
    cpu_ratio: float
    """Of the Server."""


class Difference(Struct, frozen=True, kw_only=True):
    """One figure against the baseline's."""

    row: str
    figure: str
    unit: Unit
    baseline: float | None
    """None if the baseline lacks the row."""
    measured: float
    allowed: str
    passed: bool | None
    """None if the figure is only reported."""


class CostRecord(Record, frozen=True, kw_only=True, tag="costs"):
    weights: Literal["synthetic", "file"] = "synthetic"
    rows: tuple[CostRow, ...]
    link: Link | None = None
    speedups: Speedups | None = None
    targets: tuple[Target, ...] = ()
    floors: tuple[Floor, ...] = ()
    scaling: Scaling | None = None
    more_scaling: tuple[Scaling, ...] = ()
    """Of the second and later protocols that were named."""
    curves: tuple[Curve, ...] = ()
    differences: tuple[Difference, ...] = ()
    unknown_rows: tuple[str, ...] = ()
    """Checked, but missing from the baseline."""

    @property
    def at_target_shapes(self) -> bool:
        """Whether the targets were measured at the shapes that they are set for."""
        if self.speedups and (self.speedups.dataset, self.speedups.dim) != (TARGET_DATASET, DIM):
            return False
        small = self.scaling.small if self.scaling else None
        return small is None or (small.items, small.dim) == (SCALING_ITEMS, DIM)

    @property
    def scalings(self) -> tuple[Scaling, ...]:
        return (self.scaling, *self.more_scaling) if self.scaling else ()

    @property
    def all_rows(self) -> list[CostRow]:
        return [*self.rows, *(row for each in self.scalings for row in (each.small, each.large))]

    @property
    def inexact(self) -> list[CostRow]:
        return [row for row in self.all_rows if row.mismatches]

    @property
    def failures(self) -> list[str]:
        failures = [f"{row.label}: the {row.check}." for row in self.inexact]
        failures += [
            f"{row}: the baseline has no such row. Add it with --update."
            for row in self.unknown_rows
        ]
        for found in self.differences:
            if found.passed is False:
                before = "" if found.baseline is None else f" against {found.baseline:,.0f}"
                failures.append(
                    f"{found.row}: {found.figure} is {found.measured:,.0f}{before} "
                    f"(allowed: {found.allowed})."
                )
        return failures
