"""The first code that a child runs: `python -P boot.py MODULE LIFELINE_FD PATH`.

It runs as a script, because the project's packages may not be importable until it has set the path.
"""

import ctypes
import fcntl
import importlib
import os
import select
import signal
import site
import sys
import threading

_PR_SET_CHILD_SUBREAPER = 36


def _die_with_parent(lifeline: int) -> None:
    """The parent holds this pipe's other end and never writes, so any event means it has gone."""
    if sys.platform == "linux":
        # The kernel sends the signal, so it ends even a stopped process or one holding the GIL.
        # Unlike PR_SET_PDEATHSIG, it does not fire when only the spawning thread ends.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        already_gone = select.poll()
        already_gone.register(lifeline, select.POLLIN)
        if already_gone.poll(0):
            os._exit(1)
    else:

        def watch() -> None:
            os.read(lifeline, 1)
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()


def _set_path(inherited: list[str]) -> None:
    root = os.path.abspath(os.path.join(__file__, *[os.pardir] * 3))
    # An editable install comes after site-packages, where a namesake of a package would hide it.
    if root not in site.getsitepackages():
        sys.path.insert(0, root)
    # Last, so that a caller's own protocol is found but her data/ or sim.py shadows nothing.
    sys.path.extend(entry for entry in inherited if entry not in sys.path)


def _main(module: str, lifeline: str, path: str) -> None:
    _die_with_parent(int(lifeline))
    if sys.platform == "linux":
        # A process whose parent ends then stays below this one, where it is metered and ended.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    _set_path(path.split(os.pathsep))
    # A library that prints must not corrupt the pipe to the parent.
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    try:
        importlib.import_module(module).main(sys.stdin.buffer, outbox)
    except BrokenPipeError:
        os._exit(1)


if __name__ == "__main__":
    _main(*sys.argv[1:])
