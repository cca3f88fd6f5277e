"""The goals for time, bytes and RAM, from metered queries."""

from collections.abc import Callable, Iterator
from statistics import median

from benchmarks.goals import Goal
from benchmarks.output import tell
from benchmarks.peers import comparison
from harness.studies.costs import targets, unit_costs
from harness.studies.costs.measure import measure
from harness.studies.costs.shapes import QueryShape, model_for
from parties.process.resources import DEFAULT_MAX_RAM
from protocols import registry
from protocols.he.bfv.protocol import BfvProtocol
from protocols.interface import Protocol
from reports import paper
from reports.costs.record import SCALING_ITEMS, CostRow

_WORKERS = 2
_ML1M, _NETFLIX = (QueryShape(name, paper.ITEMS[name], paper.DIM) for name in ("ml1m", "netflix"))


class Speed:
    def __init__(self, measure_released: bool) -> None:
        self.queries: list[CostRow] = []
        self._measure_released = measure_released

    def goals(self) -> Iterator[Goal]:
        yield from self._retrain_once()
        yield from self._pretrained()
        yield from self._interactive()
        yield from self._four_steps()

    def _retrain_once(self) -> Iterator[Goal]:
        name = "retrain-once"
        rows = self._run(registry.find(name), _ML1M, 3)
        busy = _median(rows, lambda row: row.server.cpu_s / row.server.wall_s)
        yield Goal(
            name=f"{name}, rotations",
            value=_rotations(rows),
            unit="rotations",
            goal=targets.MOST_ROTATIONS[targets.RETRAIN_ONCE],
        )
        yield Goal(name="  CPU over wall time", value=busy, unit="ratio", goal=1.7, at_least=True)
        for goal, aim in (targets.MOST_BYTES[targets.RETRAIN_ONCE], False), (30e6, True):
            yield Goal(name="  bytes", value=rows[0].bytes.total, unit="bytes", goal=goal, aim=aim)
        yield Goal(name="  RAM", value=_ram(rows), unit="bytes", goal=targets.RETRAIN_ONCE_RAM)
        small, large = (
            self._run(registry.find(name), QueryShape(f"{n}x", n * SCALING_ITEMS, paper.DIM))
            for n in (1, 10)
        )
        growth = _rotations(large) / _rotations(small)
        yield Goal(
            name="  ten times the items, CPU", value=growth, unit="ratio", goal=targets.MOST_GROWTH
        )
        yield Goal(
            name="  ten times the items, RAM", value=_ram(large), unit="bytes", goal=DEFAULT_MAX_RAM
        )

    def _pretrained(self) -> Iterator[Goal]:
        protocol = registry.find("pretrained", "bfv")
        fewer, more = (_rotations(self._run(protocol, shape, 7)) for shape in (_ML1M, _NETFLIX))
        yield Goal(
            name="pretrained on BFV, rotations",
            value=fewer,
            unit="rotations",
            goal=targets.MOST_ROTATIONS[targets.PRETRAINED_BFV],
        )
        ours, theirs = comparison.compare(_ML1M, ["openfhe"], ["vector"]).entrants
        assert ours.figures
        yield Goal(
            name="  OpenFHE's CPU over ours, on one core",
            value=theirs.figures.server_cpu_s / ours.figures.server_cpu_s
            if theirs.figures
            else None,
            unit="ratio",
            goal=3,
            at_least=True,
            basis=theirs.skipped or "measured",
        )
        name = f"  {_NETFLIX.items:,} items over {_ML1M.items:,}, CPU"
        yield Goal(name=name, value=more / fewer, unit="ratio", goal=1.6)

    def _interactive(self) -> Iterator[Goal]:
        rows = self._run(registry.find("retrain-interactive").with_iterations(1), _ML1M, 3)
        name = "retrain-interactive, one step, rotations"
        yield Goal(
            name=name,
            value=_rotations(rows),
            unit="rotations",
            goal=targets.MOST_ROTATIONS[targets.INTERACTIVE],
        )
        yield Goal(
            name="  bytes",
            value=rows[0].bytes.total,
            unit="bytes",
            goal=targets.MOST_BYTES[targets.INTERACTIVE],
        )

    def _four_steps(self) -> Iterator[Goal]:
        protocol = registry.find("retrain").with_iterations(4)
        rows, released = self._run(protocol, _ML1M), protocol.as_released()
        assert isinstance(released, BfvProtocol)
        if self._measure_released:
            before, basis = _rotations(self._run(released, _ML1M)), "measured"
        else:
            descriptor = released.describe(released.declare(model_for(released, _ML1M)))
            before = released.instance(descriptor).forecast.cost / unit_costs.ROTATION_UNITS
            basis = f"{_rotations(rows):,.0f} rotations, measured, over {before:,.0f}, projected"
        name = "retrain, four steps, CPU over the first release's plan on SEAL"
        yield Goal(name=name, value=_rotations(rows) / before, unit="ratio", goal=0.25, basis=basis)
        yield Goal(name="  RAM", value=_ram(rows), unit="bytes", goal=DEFAULT_MAX_RAM, aim=True)

    def _run(self, protocol: Protocol, shape: QueryShape, repeats: int = 1) -> list[CostRow]:
        tell(f"{protocol.name}, {shape.items:,} items")
        model = model_for(protocol, shape)
        rows = [measure(protocol, model, shape, _WORKERS) for _ in range(repeats)]
        self.queries += rows
        return rows


def _median(rows: list[CostRow], figure: Callable[[CostRow], float]) -> float:
    return median(map(figure, rows))


def _rotations(rows: list[CostRow]) -> float:
    return _median(rows, lambda row: row.server.rotations)


def _ram(rows: list[CostRow]) -> float:
    return _median(rows, lambda row: row.server.peak_rss_bytes)
