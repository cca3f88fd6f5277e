"""NumPy's `.npz` files. An array is unpacked only when it is asked for, and within a bound."""

import io
import math
import zipfile
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from data import mapped
from data.errors import InputError

_PIECE_VALUES = 1 << 20
_TEXT_BYTES = 64
"""The least that a text takes once Python holds it, however short it is."""
_SPARSE = {"data", "indices", "indptr", "shape"}


class TooLarge(Exception):
    """The arrays that were asked for would take more than the limit."""


class Unreadable(Exception):
    """Bad bytes surface from zipfile, its codecs and NumPy's parsers as a dozen types."""


class Archive(Mapping[str, NDArray[Any]]):
    """The arrays of an open file, which together may unpack to `limit` bytes. None is a pickle."""

    def __init__(self, file: IO[bytes], limit: int, *, maps: bool = False) -> None:
        """With `maps`, a large matrix of floats comes as a `data.mapped` array."""
        self._file, self._room, self._maps = file, limit, maps
        self._read: dict[str, NDArray[Any]] = {}
        try:
            self._zip = zipfile.ZipFile(file)
            members = [each for each in self._zip.infolist() if each.filename.endswith(".npy")]
            for member in members:
                # Opening compares the two copies of its name, so damage cannot hide an array.
                self._zip.open(member).close()
        except Exception as error:
            raise Unreadable(error) from error
        self._members = {member.filename.removesuffix(".npy"): member for member in members}

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def __contains__(self, name: object) -> bool:
        return name in self._members

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._read:
            shape, dtype = self.header(name)
            size = max(dtype.itemsize, _TEXT_BYTES if dtype.kind in "SU" else 1)
            self._room -= math.prod(max(length, 1) for length in shape) * size
            if self._room < 0:
                raise TooLarge(name)
            try:
                with self._zip.open(self._members[name]) as member:
                    self._read[name] = _array(member, self._maps)
                    # zipfile verifies the checksum only once it reaches the end.
                    if member.read(1):
                        raise ValueError(f"{name} is longer than its header says")
            except InputError:
                raise
            except Exception as error:
                raise Unreadable(error) from error
        return self._read[name]

    def header(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        """An array's shape and type, without unpacking the array."""
        member = self._members[name]
        try:
            # Python unpacks the other methods without a bound on each read.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is packed in an unusual way")
            with self._zip.open(member) as stream:
                head = io.BytesIO(stream.read(1 << 14))
            shape, _, dtype = _header(head)
        except Exception as error:
            raise Unreadable(error) from error
        return shape, dtype

    @property
    def is_sparse(self) -> bool:
        """SciPy names the format. `implicit` and older recipes save compressed rows without it."""
        return self.keys() >= {"format", "shape"} or self.keys() >= _SPARSE

    def sparse(self) -> Any:
        """The sparse matrix, by coordinates, in which a huge shape takes no room."""
        import scipy.sparse

        arrays = {name: self[name] for name in self}
        try:
            if "format" in arrays:
                self._file.seek(0)
                matrix = scipy.sparse.load_npz(self._file)
            else:
                parts = arrays["data"], arrays["indices"], arrays["indptr"]
                matrix = scipy.sparse.csr_array(parts, shape=tuple(arrays["shape"]))
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
            if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
                raise ValueError("it is not a matrix of real numbers")
            return scipy.sparse.coo_array(matrix)
        except Exception as error:
            raise Unreadable(error) from error


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether the array is stored by columns, and the type."""
    form = np.lib.format
    first = form.read_magic(stream) == (1, 0)
    return (form.read_array_header_1_0 if first else form.read_array_header_2_0)(stream)


def _array(member: IO[bytes], maps: bool) -> NDArray[Any]:
    shape, by_columns, dtype = _header(member)
    size = math.prod(shape)
    if not maps or by_columns or dtype.kind != "f" or size <= mapped.LARGE_VALUES:
        member.seek(0)
        array: NDArray[Any] = np.lib.format.read_array(member, allow_pickle=False)
        return array
    counts = (min(_PIECE_VALUES, size - at) for at in range(0, size, _PIECE_VALUES))
    parts = (np.frombuffer(member.read(n * dtype.itemsize), dtype, n) for n in counts)
    return mapped.joined(parts, shape, dtype)
