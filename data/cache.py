"""The project's one cache: files that are named by what they were made from.

Nothing here is precious. An entry that is missing, damaged or in another format is made again.
"""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path

import msgspec
import platformdirs
from filelock import FileLock

from data.errors import InputError
from data.files import write_atomically


def cache_dir() -> Path:
    """The user's cache, or `CRYPTOREC_CACHE_DIR`. It may not exist yet."""
    chosen = os.environ.get("CRYPTOREC_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("cryptorec")


def entry(folder: str, name: str, made_from: object) -> Path:
    """`made_from` holds, as JSON, every input and code version that fixes the entry's content."""
    key = hashlib.sha256(json.dumps(made_from, sort_keys=True, default=repr).encode()).hexdigest()
    stem, suffix = os.path.splitext(name)
    return cache_dir() / folder / f"{stem}-{key[:32]}{suffix}"


def load[T](path: Path, kind: type[T]) -> T | None:
    """None unless the entry holds sound JSON of this type."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except OSError, msgspec.DecodeError, UnicodeDecodeError:
        return None


def save(path: Path, value: object) -> None:
    with write_atomically(path) as file:
        file.write(msgspec.json.encode(value))


def forget(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot remove {path}: {error.strerror or error}.") from error


def make_once(path: Path, is_sound: Callable[[], bool], make: Callable[[], None]) -> None:
    """Concurrent callers take turns, so that one makes it and none sees it change afterwards."""
    if is_sound():
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # The system drops the lock with its process, so a killed caller blocks nobody.
        lock = FileLock(path.with_suffix(".lock")).acquire()
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache {path.parent}: {error.strerror or error}. "
            "Set CRYPTOREC_CACHE_DIR to a folder you can write to."
        ) from error
    with lock:
        if not is_sound():
            make()
