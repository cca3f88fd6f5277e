"""Measure the latency on emulated links against its projection, and the time that the harness adds
to each round. Run it on an idle machine."""

import sys
import tempfile
from argparse import ArgumentParser
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import output
from benchmarks.goals import Goal
from benchmarks.links import idle, record
from harness.commands.options import whole_number
from harness.metering import machine
from harness.metering.launch import run_query, saved
from harness.metering.link import parse_link
from harness.metering.outcome import MeteredQuery
from harness.studies.costs.shapes import QueryShape, model_for, row_for
from protocols import registry
from protocols.interface import Protocol
from reports import paper
from reports.meters import Link
from reports.sheets import as_markdown

_LINKS = ("wan", "4g")
_FEW_ROUNDS, _MANY_ROUNDS = 3, 500
_MOST_OVERHEAD_S = 0.005


class _Runs:
    def __init__(self, repeats: int) -> None:
        self.repeats, self.wrong_outputs = repeats, 0

    def of(
        self, protocol: Protocol, shape: QueryShape, link: Link | None
    ) -> Iterator[MeteredQuery]:
        output.tell(f"{protocol.name} on {link.name if link else 'loopback'}")
        model, row = model_for(protocol, shape), row_for(shape)
        with saved(model) as path:
            for _ in range(self.repeats):
                yield (query := run_query(protocol, path, row, workers=2, emulate=link))
                self.wrong_outputs += bool(query.mismatches(protocol, model, row))

    def emulated(self, protocol: Protocol, shape: QueryShape, link: Link) -> record.Emulated:
        each = [
            record.Emulated(
                protocol=f"{protocol.name} ({protocol.scheme}), {shape.items:,} items",
                link=link.name,
                rounds=query.rounds,
                round_trips=query.latency(link).round_trips,
                projected_s=query.latency(link).total_s,
                measured_s=query.elapsed_s,
            )
            for query in self.of(protocol, shape, link)
        ]
        return sorted(each, key=lambda one: one.gap)[len(each) // 2]

    def overhead(self, name: str, protocol: Protocol) -> Goal:
        queries = self.of(protocol, QueryShape("idle", _MANY_ROUNDS, 1), None)
        value = median(query.elapsed_s / query.rounds for query in queries)
        return Goal(name=name, value=value, unit="seconds", goal=_MOST_OVERHEAD_S)


def main() -> int:
    parser = ArgumentParser("python -m benchmarks.links", description=__doc__)
    parser.add_argument("--repeats", type=whole_number(1), default=3, metavar="N")
    output.add_json(parser)
    arguments = parser.parse_args()
    runs, ml1m = _Runs(arguments.repeats), QueryShape("ml1m", paper.ITEMS["ml1m"], paper.DIM)
    subjects = (
        (registry.find(idle.Idle), QueryShape("idle", _FEW_ROUNDS, 1)),
        (registry.find("pretrained", "bfv"), ml1m),
        (registry.find("retrain-interactive").with_iterations(1), ml1m),
    )
    with tempfile.TemporaryDirectory() as folder:
        programs = registry.find(idle.as_programs(Path(folder), _MANY_ROUNDS))
        overhead = (
            runs.overhead("A plug-in that does nothing", registry.find(idle.Idle)),
            runs.overhead("Two programs that do nothing", programs),
        )
    emulated = [runs.emulated(*each, parse_link(link)) for each in subjects for link in _LINKS]
    found = record.LinksRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        repeats=runs.repeats,
        emulated=tuple(emulated),
        overhead=overhead,
        wrong_outputs=runs.wrong_outputs,
    )
    *first, last = record.sheets(found)
    print(as_markdown([], first).text)
    return output.finish(found, last, arguments.json)


if __name__ == "__main__":
    sys.exit(main())
