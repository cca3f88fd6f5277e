"""Run the pre-trained product on other libraries, beside ours. Each is installed from PyPI into an
environment of its own, and is skipped, with the reason, if that fails."""

import sys
from argparse import ArgumentParser

from benchmarks import output
from benchmarks.peers import comparison, record
from harness.studies.costs.shapes import QueryShape
from protocols.he.bfv.backends import BACKENDS
from reports import paper


def main() -> int:
    parser = ArgumentParser("python -m benchmarks.peers", description=__doc__)
    parser.add_argument(
        "--peer", nargs="+", choices=list(comparison.PEERS), help="only these (default: all)"
    )
    parser.add_argument(
        "--long",
        nargs="?",
        type=float,
        const=600.0,
        metavar="SECONDS",
        help="run OpenFHE alone, at d = 128, on the longest catalogue whose set-up and three "
        "queries take it at most so long (default: 600)",
    )
    output.add_json(parser)
    arguments = parser.parse_args()
    shape = QueryShape("ml1m", paper.ITEMS["ml1m"], paper.DIM)
    if arguments.long is not None:
        found = comparison.compare_long(arguments.long)
    else:
        found = comparison.compare(shape, arguments.peer or list(comparison.PEERS), list(BACKENDS))
    return output.finish(found, record.sheet(found), arguments.json)


if __name__ == "__main__":
    sys.exit(main())
