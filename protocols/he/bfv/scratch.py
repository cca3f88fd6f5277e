"""A path for SEAL to save to and load from, since its bindings take nothing else."""

import ctypes
import logging
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

_DESCRIPTORS = "/proc/self/fd"
_CLOSE_ON_EXEC = 1
_MEMFD_CREATE = {"x86_64": 319, "aarch64": 279}
"""The system call's number, for a C library that is too old to name it."""


@contextmanager
def scratch_file(*, secret: bool = False) -> Iterator[str]:
    """A file in memory. Failing that, a private one that is wiped straight after use, with a
    warning if it is to hold the `secret` key."""
    if (descriptor := _in_memory()) >= 0:
        try:
            yield f"{_DESCRIPTORS}/{descriptor}"
        finally:
            os.close(descriptor)
        return
    if secret:
        _warn_once(tempfile.gettempdir())
    descriptor, path = tempfile.mkstemp(prefix="cryptorec-")
    try:
        yield path
    finally:
        try:
            os.write(descriptor, bytes(os.path.getsize(path)))
        finally:
            os.close(descriptor)
            os.unlink(path)


def _in_memory() -> int:
    """A descriptor, or -1. Python lacks `os.memfd_create` if it was built for an old C library."""
    if sys.platform != "linux" or not os.path.isdir(_DESCRIPTORS):
        return -1
    with suppress(AttributeError, OSError):
        return os.memfd_create("seal")
    with suppress(AttributeError, OSError):
        return int(_libc().memfd_create(b"seal", _CLOSE_ON_EXEC))
    with suppress(AttributeError, OSError, KeyError):
        number = ctypes.c_long(_MEMFD_CREATE[platform.machine()])
        return int(_libc().syscall(number, b"seal", ctypes.c_long(_CLOSE_ON_EXEC)))
    return -1


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


@cache
def _warn_once(folder: str) -> None:
    logging.getLogger(__name__).warning(
        "This system gives no file in memory, so the query's secret key passes through a private "
        "file in %s, which is wiped at once. A disk may keep traces: set TMPDIR to a RAM disk.",
        folder,
    )
