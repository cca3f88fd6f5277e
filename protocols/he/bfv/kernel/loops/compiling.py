"""How the loops are compiled: once for each machine, and then read from Numba's cache."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

ROW, ROWS, STACK = "float64[::1]", "float64[:, ::1]", "float64[:, :, ::1]"
INDICES, WORDS = "int64[::1]", "uint64[::1]"

# Without `fastmath`, LLVM may neither reorder nor fuse operations, which exactness relies on.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False, "_nrt": False}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


def compiled(signature: str) -> Callable[[Function], Function]:
    """For a loop that Python calls. It is ready once its module has been imported."""

    def compile_now(function: Function) -> Function:
        # Numba's cache watches the function's own file alone, and not the files of its helpers.
        function.__qualname__ += f"_{_DIGEST}"
        try:
            loop = numba.njit(signature, nogil=True, cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # There is nowhere to write a cache.
            loop = numba.njit(signature, nogil=True, **_OPTIONS)(function)
        if loop is function:
            raise ImportError("NUMBA_DISABLE_JIT is set, and the loops cannot run uncompiled")
        return cast(Function, loop)

    return compile_now


def inlined(function: Function) -> Function:
    """For a step of a loop."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)
