"""The catalogues that a Client keeps between queries, each with its index of titles.

Nothing of her ratings is kept. The least recently used go first once the folder passes its size.
"""

import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from data import cache
from data.errors import InputError
from data.files import write_atomically
from data.personal import matching
from data.personal.matching import Titles
from data.ratings import Catalogue

LEAST_ITEMS = 1000
"""A shorter catalogue is always fetched: that costs little, and shows the Server nothing."""
MOST_BYTES = 500_000_000
_FOLDER = "catalogues"
_PRIVATE = 0o600


class KeptCatalogues:
    """A `parties.net.catalogues.Store`. A query never fails for want of a usable cache.

    Each Server has entries of its own. Otherwise one could name another's catalogue, and learn
    from her not fetching it that she has been there.
    """

    def __init__(self, server: str, enabled: bool = True) -> None:
        self._server, self._enabled = server, enabled
        self.warnings: list[str] = []

    def get(self, digest: bytes) -> bytes | None:
        with suppress(OSError):
            if self._enabled:
                return _used(self._items_path(digest)).read_bytes()
        return None

    def put(self, digest: bytes, packed: bytes) -> None:
        self._write(self._items_path(digest), lambda file: file.write(packed))

    def titles(self, digest: bytes | None, catalogue: Catalogue) -> Titles | None:
        """The index that `keep_titles` was given for these items, if it is still sound."""
        if not digest or not self._enabled:
            return None
        try:
            with zipfile.ZipFile(_used(self._titles_path(digest))) as archive:
                arrays = {
                    name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                    for name in archive.namelist()
                }
                return None if archive.testzip() else Titles(catalogue, matching.Tables(**arrays))
        except Exception:  # Bad bytes surface from zipfile and NumPy as a dozen types.
            return None

    def keep_titles(self, digest: bytes | None, titles: Titles) -> None:
        if digest:
            self._write(self._titles_path(digest), lambda f: np.savez(f, **titles.tables._asdict()))

    def _items_path(self, digest: bytes) -> Path:
        return cache.entry(_FOLDER, "items.zst", [self._server, digest.hex()])

    def _titles_path(self, digest: bytes) -> Path:
        key = [self._server, digest.hex(), matching.rules_version()]
        return cache.entry(_FOLDER, "titles.npz", key)

    def _write(self, path: Path, write: Callable[[BinaryIO], object]) -> None:
        if not self._enabled:
            return
        try:
            with suppress(OSError):  # The names in it would show which Servers she has asked.
                path.parent.mkdir(0o700, parents=True, exist_ok=True)
            with write_atomically(path, _PRIVATE) as file:
                write(file)
        except InputError as error:
            self._enabled = False
            self.warnings.append(
                f"The catalogue was not kept for next time. {error} Set CRYPTOREC_CACHE_DIR to a "
                "folder that you can write to, or give --no-cache."
            )
        _trim(path.parent)


def _used(path: Path) -> Path:
    with suppress(OSError):
        os.utime(path)
    return path


def _trim(folder: Path) -> None:
    """Another query may be doing the same, so any file may be gone."""
    files = []
    for path in folder.glob("*"):
        with suppress(OSError):
            status = path.stat()
            files.append((status.st_mtime_ns, status.st_size, path))
    room = MOST_BYTES
    for _, size, path in sorted(files, reverse=True):
        room -= size
        if room < 0:
            with suppress(OSError):
                path.unlink()
