"""Measure every chosen protocol at every chosen shape, and hold the rows against a baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import batched, product

from data.errors import InputError
from harness.metering import machine
from harness.progress import Progress
from harness.studies.costs import gate as cost_baseline
from harness.studies.costs import speed, summaries
from harness.studies.costs import targets as cost_targets
from harness.studies.costs.gate import Baseline
from harness.studies.costs.measure import Method, measure, other_model
from harness.studies.costs.shapes import QueryShape, model_for
from parties.process.resources import available_cores
from protocols.interface import Protocol
from reports.costs.record import (
    TARGET_DATASET,
    CostRecord,
    CostRow,
    Difference,
    Floor,
    Scaling,
    Speedups,
    Target,
    variant,
)

SCALING_FACTOR = 10


@dataclass(frozen=True)
class Gate:
    baseline: Baseline
    time_margin: float | None = None
    """How far CPU time in rotations may rise, as a fraction. With None it is only reported."""


def study(
    protocols: Sequence[Protocol],
    shapes: Sequence[QueryShape],
    *,
    workers: int | None = None,
    pinned: Baseline | None = None,
    gate: Gate | None = None,
    speedups: bool = False,
    scaling: QueryShape | None = None,
    scaled_protocols: Sequence[Protocol] = (),
    method: Method | None = None,
    repeats: int = 1,
    curves: bool = False,
    progress: Progress | None = None,
) -> CostRecord:
    """A failed check is no error: the record's `failures` name it.

    Without `workers`, a row takes those of its row in the gate's baseline or in `pinned`, or else
    one for each core. `scaling` is the smaller of the two shapes to run `scaled_protocols` at.
    With `curves`, the shapes differ in their items alone, and exponents are fitted.
    """
    progress, method = progress or Progress(), method or Method()
    stored = gate.baseline if gate else pinned or {}
    if gate and workers:
        _check_workers(protocols, shapes, gate.baseline, workers)

    def run(protocol: Protocol, shape: QueryShape, repeat: int) -> CostRow:
        of_many = f", repeat {repeat + 1} of {repeats}" * (repeats > 1)
        progress.step(f"{protocol.name} ({protocol.scheme}), {shape.name}{of_many}")
        model = model_for(protocol, shape)
        size = shape.items, model.dim, protocol.iterations or 0
        setting = variant(protocol.backend, protocol.key_bits, other_model(protocol))
        old = stored.get((protocol.name, protocol.scheme, shape.name, *size, setting))
        allowed = workers or (old.workers if old else available_cores())
        return measure(protocol, model, shape, allowed, method)

    def table(protocols: Sequence[Protocol], shapes: Sequence[QueryShape]) -> list[CostRow]:
        """The protocols take turns, so that a slow spell of the machine falls on all alike."""
        taken = {(p, s): list[CostRow]() for p in range(len(protocols)) for s in range(len(shapes))}
        for repeat, s, p in product(range(repeats), range(len(shapes)), range(len(protocols))):
            taken[p, s].append(run(protocols[p], shapes[s], repeat))
        return [summaries.median_row(each) for each in taken.values()]

    rows = table(protocols, shapes)

    ratios: Speedups | None = None
    targets: list[Target] = []
    floors: list[Floor] = []
    if speedups:
        shape = next((s for s in shapes if s.name == TARGET_DATASET), shapes[0])
        of_shape = [row for row in rows if row.dataset == shape.name]
        ratios = speed.speedups(of_shape, shape, progress)
        targets += cost_targets.of_speed(of_shape, ratios)
        progress.step("Timing single operations")
        floors += speed.floors(protocols, of_shape, shape)

    scaled: list[Scaling] = []
    if scaling:
        larger = QueryShape(f"{SCALING_FACTOR}x", SCALING_FACTOR * scaling.items, scaling.dim)
        pairs = batched(table(scaled_protocols, [scaling, larger]), 2, strict=True)
        scaled += (_scaling(*pair) for pair in pairs)
    for each in scaled:
        if (each.small.protocol, each.small.scheme) == cost_targets.RETRAIN_ONCE:
            targets += cost_targets.of_scaling(each)

    differences: list[Difference] = []
    if gate:
        for row in rows:
            differences += cost_baseline.compare(row, stored.get(row.key), gate.time_margin)
    return CostRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        weights="file" if any(shape.model for shape in shapes) else "synthetic",
        rows=tuple(rows),
        link=method.link,
        speedups=ratios,
        targets=tuple(targets),
        floors=tuple(floors),
        scaling=scaled[0] if scaled else None,
        more_scaling=tuple(scaled[1:]),
        curves=tuple(summaries.curves(rows)) if curves else (),
        differences=tuple(differences),
        unknown_rows=tuple(row.label for row in rows if gate and row.key not in stored),
    )


def _scaling(small: CostRow, large: CostRow) -> Scaling:
    return Scaling(
        small=small,
        large=large,
        wall_ratio=large.server.wall_s / small.server.wall_s,
        cpu_ratio=large.server.cpu_s / small.server.cpu_s,
    )


def _check_workers(
    protocols: Sequence[Protocol], shapes: Sequence[QueryShape], baseline: Baseline, workers: int
) -> None:
    chosen = {(p.name, p.scheme, shape.name) for p in protocols for shape in shapes}
    for old in baseline.values():
        if old.key[:3] in chosen and old.workers != workers:
            raise InputError(
                f"The baseline has {old.label} at --workers {old.workers}, and counts and RAM "
                "depend on that. Leave --workers out."
            )
