"""Import, serve and query a long catalogue, one a tenth as long, and the last release's longest.
Run it on an idle machine, in a clone. It needs 4 GB in TMPDIR, and exits 1 only if an output is
wrong."""

import sys
import tempfile
from argparse import ArgumentParser
from pathlib import Path

from benchmarks import output
from benchmarks.million import commands, record, shop
from harness.metering import machine
from protocols.descriptor import SHORT_ITEMS

_RELEASE = "c68ad48"


def main() -> int:
    parser = ArgumentParser("python -m benchmarks.million", description=__doc__)
    parser.add_argument("--items", type=int, default=1_000_000, help="(default: %(default)s)")
    parser.add_argument("--dim", type=int, default=128, help="(default: %(default)s)")
    output.add_json(parser)
    arguments = parser.parse_args()
    if arguments.items < shop.LEAST_ITEMS * 10 or arguments.dim < 1:
        parser.error(f"give at least {shop.LEAST_ITEMS * 10:,} items, and a --dim from 1 up")
    try:
        with tempfile.TemporaryDirectory() as folder:
            tree = commands.unpacked(_RELEASE, Path(folder))
            released = shop.measure(SHORT_ITEMS, arguments.dim, tree) if tree else None
        tenth, whole = (shop.measure(arguments.items // n, arguments.dim) for n in (10, 1))
    except commands.Failed as failure:
        output.tell(str(failure))
        return 2
    found = record.MillionRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        dim=arguments.dim,
        release=_RELEASE,
        released=released,
        tenth=tenth,
        whole=whole,
    )
    return output.finish(found, record.sheet(found), arguments.json)


if __name__ == "__main__":
    sys.exit(main())
