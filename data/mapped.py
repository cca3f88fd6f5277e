"""Arrays that are too large to keep in RAM. Each is read-only, and maps a nameless temporary file.

Any NumPy code can read one, and the pages that it touches then count as the process's RAM.
`pieces` gives them back as it goes.
"""

import math
import mmap
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from data.errors import InputError

LARGE_VALUES = 1 << 24
"""An array with more values than this is mapped."""
_PIECE_VALUES = 1 << 20
_ROWS_AT_ONCE = 64


def joined(parts: Iterable[NDArray[Any]], shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """The array whose values these are, in order: in RAM if it is small, and otherwise mapped."""
    if math.prod(shape) <= LARGE_VALUES:
        array, at = np.empty(shape, dtype), 0
        for part in parts:
            array.reshape(-1)[at : at + part.size] = part.reshape(-1)
            at += part.size
        return array
    try:
        with tempfile.TemporaryFile() as file:
            for part in parts:
                file.write(np.ascontiguousarray(part, dtype).data)
            file.flush()
            return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    except OSError as error:
        raise InputError(
            f"Cannot copy the model to {tempfile.gettempdir()}: {error.strerror or error}. "
            "Set TMPDIR to a folder with room."
        ) from None


def pieces[T: np.generic](array: NDArray[T], rows: int = 0) -> Iterator[NDArray[T]]:
    """So many rows at a time, or by default a few megabytes."""
    rows, mapping = rows or max(1, _PIECE_VALUES // max(1, math.prod(array.shape[1:]))), _of(array)
    for first in range(0, len(array), rows):
        yield array[first : first + rows]
        if mapping is not None:
            _release(mapping)


def rows_of(array: NDArray[Any], rows: NDArray[np.integer]) -> NDArray[Any]:
    """`array[rows]`. The system maps many pages around each that is read, so few go at once."""
    if (mapping := _of(array)) is None:
        return np.asarray(array[rows])
    out = np.empty((len(rows), *array.shape[1:]), array.dtype)
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        out[first : first + _ROWS_AT_ONCE] = array[rows[first : first + _ROWS_AT_ONCE]]
        _release(mapping)
    return out


def is_mapped(value: object) -> bool:
    return _of(value) is not None


def _release(mapping: mmap.mmap) -> None:
    if hasattr(mmap, "MADV_DONTNEED"):
        mapping.madvise(mmap.MADV_DONTNEED)


def _of(value: object) -> mmap.mmap | None:
    """A mapping that can be written to is the caller's own, and dropping pages could lose data."""
    while isinstance(value, np.ndarray):
        value = value.base
    return value if isinstance(value, mmap.mmap) and memoryview(value).readonly else None
