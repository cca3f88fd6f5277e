"""Hold `ease` against its goals, through the commands that a user would type. Run it on an idle
machine, with ml1m and ml-latest-small at hand and `implicit` installed."""

import sys
import tempfile
from argparse import ArgumentParser
from pathlib import Path

from benchmarks import output
from benchmarks.ranking import record
from benchmarks.ranking.goals import CommandError, Ranking
from data.errors import InputError
from harness.metering import machine


def main() -> int:
    parser = ArgumentParser("python -m benchmarks.ranking", description=__doc__)
    parser.add_argument("--data-dir", type=Path, metavar="DIR", required=True, help="both sets")
    output.add_json(parser)
    arguments = parser.parse_args()
    try:
        with tempfile.TemporaryDirectory() as folder:
            goals = tuple(Ranking(arguments.data_dir, Path(folder)).goals())
    except (CommandError, InputError) as error:
        output.tell(str(error))
        return 2
    found = record.RankingRecord(
        machine=machine.describe(), versions=machine.versions(), goals=goals
    )
    return output.finish(found, record.sheet(found), arguments.json)


if __name__ == "__main__":
    sys.exit(main())
