"""The project's targets for speed, bytes and RAM. A missed one is reported, and fails nothing."""

import operator
from collections.abc import Iterator, Sequence
from typing import Literal

from parties.process.resources import DEFAULT_MAX_RAM
from reports.costs.record import CostRow, Scaling, Speedups, Target, Unit

PAILLIER = ("pretrained", "paillier")
PRETRAINED_BFV = ("pretrained", "bfv")
RETRAIN_ONCE = ("retrain-once", "bfv")
INTERACTIVE = ("retrain-interactive", "bfv")

MOST_ROTATIONS = {PRETRAINED_BFV: 8, RETRAIN_ONCE: 130, INTERACTIVE: 20}
MOST_BYTES = {PRETRAINED_BFV: 3.86e6, RETRAIN_ONCE: 44e6, INTERACTIVE: 4.5e6}
RETRAIN_ONCE_RAM = 0.8e9
MOST_GROWTH = 10
"""Of time, for ten times the items. The others are at the ml1m shape. benchmarks/ uses them too."""

_RELATIONS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}


def of_speed(rows: Sequence[CostRow], speedups: Speedups) -> Iterator[Target]:
    """Those that the rows, all of one shape, can decide."""
    by_path = {(row.protocol, row.scheme): row for row in rows}
    for name, value, goal in (
        ("Paillier Server CPU, below plain phe", speedups.paillier_server, 25),
        ("Paillier Client CPU, below plain phe", speedups.paillier_client, 15),
        ("retrain-once CPU, below Algorithm 3", speedups.retrain_once_server, 10_000),
    ):
        if value is not None:
            yield _target(name, value, "at least", goal, "ratio", projected=True)
    if bfv := by_path.get(PRETRAINED_BFV):
        if paillier := by_path.get(PAILLIER):
            below = paillier.server.cpu_s / bfv.server.cpu_s
            yield _target("pretrained BFV CPU, below Paillier", below, "at least", 20, "ratio")
        yield from _of_bfv("pretrained BFV", bfv)
    if retrain := by_path.get(RETRAIN_ONCE):
        yield from _of_bfv("retrain-once", retrain)
        peak = retrain.server.peak_rss_bytes
        yield _target("retrain-once Server RAM", peak, "under", RETRAIN_ONCE_RAM, "bytes")
    if (rounds := by_path.get(INTERACTIVE)) and rounds.iterations == 1:
        yield from _of_bfv("retrain-interactive", rounds)


def _of_bfv(name: str, row: CostRow) -> Iterator[Target]:
    path, rotations = (row.protocol, row.scheme), row.server.rotations
    yield _target(
        f"{name} CPU in rotations", rotations, "at most", MOST_ROTATIONS[path], "rotations"
    )
    yield _target(f"{name} bytes", row.bytes.total, "at most", MOST_BYTES[path], "bytes")


def of_scaling(scaling: Scaling) -> Iterator[Target]:
    peak = scaling.large.server.peak_rss_bytes
    yield _target(
        "Ten times the items: Server time", scaling.wall_ratio, "at most", MOST_GROWTH, "ratio"
    )
    yield _target(
        "Ten times the items: Server CPU", scaling.cpu_ratio, "at most", MOST_GROWTH, "ratio"
    )
    yield _target("Ten times the items: Server RAM", peak, "under", DEFAULT_MAX_RAM, "bytes")


def _target(
    name: str,
    value: float,
    relation: Literal["at least", "at most", "under"],
    goal: float,
    unit: Unit,
    *,
    projected: bool = False,
) -> Target:
    met = _RELATIONS[relation](value, goal)
    return Target(
        name=name,
        value=value,
        relation=relation,
        goal=goal,
        unit=unit,
        projected=projected,
        met=met,
    )
