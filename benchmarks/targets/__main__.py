"""Hold the BFV protocols against their goals for time, bytes, RAM and accuracy. Run it on an idle
machine. It exits 1 only if an output is wrong."""

import sys
from argparse import ArgumentParser
from pathlib import Path

from benchmarks import output
from benchmarks.targets import accuracy, record
from benchmarks.targets.speed import Speed
from harness.metering import machine


def main() -> int:
    parser = ArgumentParser("python -m benchmarks.targets", description=__doc__)
    parser.add_argument("--data-dir", type=Path, metavar="DIR", help="where ml1m is, for the RMSE")
    parser.add_argument(
        "--measure-released",
        action="store_true",
        help="run the first release's four steps on SEAL, which takes minutes and 3.5 GB "
        "(default: project their time from the cost model)",
    )
    output.add_json(parser)
    arguments = parser.parse_args()
    speed = Speed(arguments.measure_released)
    goals = (*speed.goals(), *accuracy.goals(arguments.data_dir))
    found = record.TargetsRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        goals=goals,
        queries=tuple(speed.queries),
    )
    return output.finish(found, record.sheet(found), arguments.json)


if __name__ == "__main__":
    sys.exit(main())
