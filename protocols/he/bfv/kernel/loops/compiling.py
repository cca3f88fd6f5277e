"""How the loops are compiled: once for each machine, and then read from Numba's cache."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numba
from numba.extending import register_jitable

ROW, ROWS, STACK = "float64[::1]", "float64[:, ::1]", "float64[:, :, ::1]"
INDICES, WORDS = "int64[::1]", "uint64[::1]"

# Without `fastmath`, LLVM may neither reorder nor fuse operations, which exactness relies on.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False, "_nrt": False}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


def compiled[Function: Callable[..., Any]](signature: str) -> Callable[[Function], Function]:
    """For a loop that Python calls. It is ready once its module has been imported."""

    def compile_now(function: Function) -> Function:
        # Numba's cache watches the function's own file alone, and not the files of its helpers.
        function.__qualname__ += f"_{_DIGEST}"
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise ImportError("NUMBA_DISABLE_JIT is set, and the loops cannot run uncompiled")
        try:
            return cast(Function, _through_cache(function, signature))
        except Exception:  # There is nowhere to write a cache, or it cannot be used.
            return cast(Function, numba.njit(signature, nogil=True, **_OPTIONS)(function))

    return compile_now


def _through_cache(function: Callable[..., Any], signature: str) -> Any:
    """Numba runs whatever machine code its cache holds, so a damaged file could crash each worker,
    or give wrong sums. Each file therefore has a checksum beside it, and goes if that is wrong."""
    loop = numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    folder, pattern = Path(loop.stats.cache_path), f"*.{function.__qualname__}-*.nb[ic]"
    for file in filter(_damaged, list(folder.glob(pattern))):
        file.unlink(missing_ok=True)
    loop.compile(signature)
    loop.disable_compile()
    if loop.stats.cache_misses:
        for file in folder.glob(pattern):
            with suppress(OSError):  # It is then compiled once more.
                _checksum_file(file).write_bytes(_checksum(file))
    return loop


def _damaged(file: Path) -> bool:
    try:
        return _checksum_file(file).read_bytes() != _checksum(file)
    except OSError:
        return True


def _checksum(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes()).digest()


def _checksum_file(file: Path) -> Path:
    return file.with_name(f"{file.name}.sha256")


def inlined[Function: Callable[..., Any]](function: Function) -> Function:
    """For a step of a loop."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)
