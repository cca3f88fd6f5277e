"""The entry point of `python -m harness` and of `cryptorec`."""

import os
import sys

_INTERRUPTED = 130


def _prefer_own_packages() -> None:
    """`python -m` looks in the current folder first, where a `data/` or `sim.py` hides ours."""
    home = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    here = os.path.realpath(os.curdir)
    if here != home:
        sys.path[:] = [entry for entry in sys.path if os.path.realpath(entry) != here]
    if home not in map(os.path.realpath, sys.path):
        sys.path.insert(0, home)


def main() -> int:
    try:
        _prefer_own_packages()
        from harness.cli import dispatch

        return dispatch(sys.argv[1:])
    except KeyboardInterrupt:
        print("cryptorec: interrupted.", file=sys.stderr)
        return _INTERRUPTED


if __name__ == "__main__":
    sys.exit(main())
