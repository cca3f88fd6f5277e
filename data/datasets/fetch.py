"""Download, check and unpack the MovieLens sets."""

import hashlib
import http.client
import io
import os
import re
import shutil
import tempfile
import urllib.error
import urllib.request
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from data.datasets.sources import SOURCES, Source, fetched_dir, source_named
from data.errors import DownloadError, InputError

_HOME = "https://files.grouplens.org/datasets/movielens"
# GroupLens publishes MD5 only. It replaces ml-latest-small from time to time, so that archive
# cannot be pinned and is held to the checksum published beside it.
_MD5 = {"ml1m": "c4d9eecfca2ab87c1945afe126590906", "ml100k": "0e33842e24a9c977be4e0107933c0723"}


@dataclass(frozen=True)
class Checks:
    """What a download is held to. `md5` takes the place of the set's own checksum."""

    md5: str | None = None
    silent_seconds: float = 30
    download_bytes: int = 50_000_000
    unpacked_bytes: int = 200_000_000


_USUAL = Checks()


def fetch(
    name: str,
    data_dir: Path | None = None,
    *,
    progress: Callable[[int, int | None], None] | None = None,
    checks: Checks = _USUAL,
) -> Path:
    """Put a set under `data_dir`, or in the cache, and give its folder. It appears whole or not
    at all, and a copy already there is kept.

    `progress` is called with the bytes received and the total, if the server gave one.
    `CRYPTOREC_MOVIELENS_URL` names a mirror.
    """
    source = source_named(name)
    if not source.fetchable:
        choices = ", ".join(other.name for other in SOURCES.values() if other.fetchable)
        why = (
            "its licence forbids passing it on, so point --data-dir at your own copy"
            if source.patterns
            else "it comes with `pip install 'cryptorec[sample]'`"
            if name == "sample"
            else "it is generated when needed"
        )
        raise InputError(f"{name} cannot be fetched: {why}. These can: {choices}.")
    parent = fetched_dir() if data_dir is None else Path(os.path.expanduser(data_dir))
    target = parent if parent.name == source.folders[0] else parent / source.folders[0]
    if files := source.files_in(target):
        return files[0].parent
    try:
        if target.exists() and any(target.iterdir()):
            raise InputError(f"{target} exists but lacks {source.patterns[0]}. Move it away first.")
        archive = _checked_archive(source, checks, progress)
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".fetch-", dir=target.parent) as scratch:
            draft = Path(scratch, target.name)
            _unpack(archive, source, draft, checks.unpacked_bytes)
            if target.is_dir() and not any(target.iterdir()):
                target.rmdir()
            draft.rename(target)
    except OSError as error:
        # Another fetch of the same set may have finished first.
        if not source.files_in(target):
            raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error
    return target


def _checked_archive(
    source: Source, checks: Checks, progress: Callable[[int, int | None], None] | None
) -> bytes:
    home = os.environ.get("CRYPTOREC_MOVIELENS_URL") or _HOME
    if not home.startswith(("http://", "https://")):
        raise InputError(f"CRYPTOREC_MOVIELENS_URL must start with http:// or https://: {home}")
    url = f"{home.rstrip('/')}/{source.folders[0]}.zip"
    expected = checks.md5 or _MD5.get(source.name) or _published_md5(f"{url}.md5", checks)
    archive = _download(url, checks, progress)
    found = hashlib.md5(archive, usedforsecurity=False).hexdigest()
    if found != expected:
        raise _failed(url, f"its MD5 checksum is {found}, not {expected}")
    return archive


def _published_md5(url: str, checks: Checks) -> str:
    digest = re.search(rb"\b[0-9a-f]{32}\b", _download(url, checks, None).lower())
    if not digest:
        raise _failed(url, "it holds no MD5 checksum")
    return digest[0].decode()


def _download(
    url: str, checks: Checks, progress: Callable[[int, int | None], None] | None
) -> bytes:
    body = bytearray()
    try:
        with urllib.request.build_opener().open(url, timeout=checks.silent_seconds) as response:
            total: int | None = response.length
            while chunk := response.read1(1 << 16):
                body += chunk
                if len(body) > checks.download_bytes:
                    raise _failed(url, "it is far larger than the published file")
                if progress:
                    progress(len(body), total)
    except urllib.error.HTTPError as error:
        error.close()
        raise _failed(url, f"the server answered {error.code} {error.reason}") from error
    except (OSError, http.client.HTTPException, ValueError) as error:
        raise _failed(url, str(getattr(error, "reason", error))) from error
    if total is not None and len(body) < total:
        raise _failed(url, f"the connection closed after {len(body):,} of {total:,} bytes")
    return bytes(body)


def _failed(url: str, cause: str) -> DownloadError:
    return DownloadError(
        f"Cannot fetch {url}: {cause}. Try again, or download and unpack the set yourself and "
        "point --data-dir at it."
    )


def _unpack(archive: bytes, source: Source, folder: Path, largest: int) -> None:
    """Write the plainly named files at the top of the set's folder, and never a link or a path."""
    name = f"{source.folders[0]}.zip"
    plain = re.compile(rf"{re.escape(source.folders[0])}/(\w[\w.-]*)", re.ASCII)
    folder.mkdir()
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as zipped:
            if sum(member.file_size for member in zipped.infolist()) > largest:
                raise _failed(name, "it unpacks to far more than the published set")
            for member in zipped.infolist():
                if match := plain.fullmatch(member.filename):
                    with zipped.open(member) as packed, open(folder / match[1], "wb") as file:
                        shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise _failed(name, f"the archive is damaged ({error})") from error
    if not (folder / source.patterns[0]).exists():
        raise _failed(name, f"the archive lacks {source.patterns[0]}")
