"""Opening a file's bytes. Gzip and zip are recognised by content, and unpacked within a bound."""

import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from data.errors import InputError
from data.tables import limits

_SAVE = "Save the table as CSV, xlsx or Parquet."
_UNPACK = "Unpack it, and give the file that it holds."
_CONVERT = "Convert it with: {}.to_csv('table.csv', index=False)"
_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": ("an xls or password-protected workbook", _SAVE),
    rb"\xfd7zXZ": ("an xz archive", _UNPACK),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    rb"BZh[1-9]1AY": ("a bzip2 archive", _UNPACK),
    rb"%PDF": ("a PDF", _SAVE),
    rb"SQLite format": ("a database", _SAVE),
    rb"\x89HDF": ("an HDF5 file", _SAVE),
    rb"Obj\x01": ("an Avro file", _SAVE),
    rb"MATLAB 5": ("a MATLAB file", _SAVE),
    rb"(?:RD[X2-3]+\n)?X\n\0": ("a file of R's", _SAVE),
    rb"ARROW1": ("an Arrow (Feather) file", _CONVERT.format("pandas.read_feather(FILE)")),
    rb"\x80[\x02-\x05]": (
        "a pickle, which could run code",
        _CONVERT.format("pandas.read_pickle(FILE)").replace("Convert", "If you trust it, convert"),
    ),
    rb"\x93NUMPY": (
        "a NumPy array",
        "If its columns are user, item and rating, convert it with: pandas.DataFrame(numpy.load("
        "FILE), columns=['user', 'item', 'rating']).to_csv('table.csv', index=False)",
    ),
}
Format = Literal["text", "xlsx", "Parquet", "npz"]
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile)


@dataclass(frozen=True)
class Content:
    """`packing` names the wrappers taken off, and `limit` is the most it may unpack to."""

    path: Path
    stream: io.BufferedReader
    format: Format
    packing: tuple[str, ...]
    limit: int


def too_large(path: Path, limit: int) -> InputError:
    return InputError(
        f"{path} unpacks to more than {limit:,} bytes, over {limits.UNPACKED_RATIO} times its "
        "size. If you trust it, unpack it or save it as CSV, and give that file."
    )


class _Bounded(io.RawIOBase):
    def __init__(self, source: Any, path: Path, limit: int) -> None:
        self._source, self._path, self._limit, self._given = source, path, limit, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count: int = self._source.readinto(buffer)
        self._given += count
        if self._given > self._limit:
            raise too_large(self._path, self._limit)
        return count


@contextmanager
def opened(path: Path, members: Sequence[str] = ()) -> Iterator[Content]:
    """`members` are the names to look for in a zip that holds several files."""
    try:
        with ExitStack() as stack:
            stream = stack.enter_context(open(path, "rb"))
            limit = limits.for_size(os.fstat(stream.fileno()).st_size)
            packing = []
            if stream.peek(4).startswith((b"PK\3\4", b"PK\5\6")):
                archive = stack.enter_context(zipfile.ZipFile(stream))
                names = archive.namelist()
                if names and all(name.endswith(".npy") for name in names):
                    yield Content(path, stream, "npz", (), limit)
                    return
                if "xl/workbook.xml" in names:
                    stream.seek(0)
                else:
                    member = _member(path, archive, members)
                    packing.append(f"zip ({member.filename})")
                    if member.file_size > limit:
                        raise too_large(path, limit)
                    inner = stack.enter_context(archive.open(member))
                    stream = io.BufferedReader(_Bounded(inner, path, limit))
            if stream.peek(2).startswith(b"\x1f\x8b"):
                packing.append("gzip")
                if stream.seekable() and limit == limits.UNPACKED_BYTES:
                    _measure_gzip(path, stream, limit)
                stream = io.BufferedReader(_Bounded(gzip.GzipFile(fileobj=stream), path, limit))
            yield Content(path, stream, _format(path, stream.peek(16)), tuple(packing), limit)
    except DAMAGE as error:
        cause = f"the file is cut short or damaged ({error})"
        raise InputError(f"{path}, line 1: {cause}. Restore the original.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def _measure_gzip(path: Path, stream: io.BufferedReader, limit: int) -> None:
    """Unpacking is far quicker than parsing, so a small file that is too large fails at once."""
    # The reader names the line of any damage.
    with suppress(*DAMAGE):
        unpacked = _Bounded(gzip.GzipFile(fileobj=stream), path, limit)
        while unpacked.read(1 << 20):
            pass
    stream.seek(0)


def _format(path: Path, head: bytes) -> Format:
    for mark, (what, remedy) in _FOREIGN.items():
        if re.match(mark, head):
            raise InputError(f"{path} is {what}. {remedy.replace('FILE', repr(str(path)))}")
    return "xlsx" if head[:4] == b"PK\3\4" else "Parquet" if head[:4] == b"PAR1" else "text"


def _member(path: Path, archive: zipfile.ZipFile, wanted: Sequence[str]) -> zipfile.ZipInfo:
    files = {
        PurePosixPath(member.filename): member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    }
    if "mimetype" in archive.namelist():
        raise InputError(f"{path} is an OpenDocument file. Save the table as CSV or xlsx.")
    found = [name for name in files if name.name.lower() in wanted] or [
        name for name in files if not name.name.lower().startswith(("readme", "licen"))
    ]
    depth = min((len(name.parts) for name in found), default=0)
    found = [name for name in found if len(name.parts) == depth]
    if len(found) != 1:
        names = ", ".join(map(str, found[:5])) or "nothing to read"
        raise InputError(f"{path} holds {names}. Unpack it, and give the one file to read.")
    member = files[found[0]]
    # Python unpacks the other methods without a bound on each read.
    if member.flag_bits & 1 or member.compress_type not in (0, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path} is encrypted or packed in an unusual way. Unpack it first.")
    return member
