"""Where a command's screen and JSON go."""

import io
import os
import select
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from rich.console import Console, RenderableType

from data.errors import InputError
from data.files import write_atomically
from reports.records import Record, to_json
from reports.text import escaped

_UNREAD_S = 2.0


def _discard(stream: IO[Any]) -> None:
    """Python flushes once more as it exits, and would complain a second time."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader that has left is no failure, yet rich would exit 1 as a failed check does."""
        self.quiet = True
        _discard(self.file)


def console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    return _Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def plain(screen: RenderableType) -> str:
    """The screen as a file would hold it: 80 columns wide, without colour."""
    text = io.StringIO()
    Console(file=text, width=80, color_system=None, markup=False, emoji=False).print(screen)
    return text.getvalue()


def complain(message: str) -> None:
    """Messages quote files and peers, so they are made inert like any other foreign text."""
    lines = "\n".join(map(escaped, message.split("\n")))
    with unless_unwritable(sys.stderr):
        console(stderr=True).print(f"cryptorec: {lines}", soft_wrap=True)


def announce(line: str) -> None:
    with unless_unwritable(sys.stdout):
        console().print(line, soft_wrap=True)


@contextmanager
def unless_unwritable(stream: IO[Any]) -> Iterator[None]:
    """For lines that are not the result: a full disk under them must not end the work."""
    try:
        yield
    except OSError:
        _discard(stream)


def drop_if_unread() -> None:
    """Give up standard output if it is a pipe that has stayed full, where writing would hang."""
    with suppress(OSError, ValueError):
        if not select.select([], [sys.stdout], [], _UNREAD_S)[1]:
            _discard(sys.stdout)


class Output:
    """Make this before the work starts: it refuses a `--json` path that cannot be written."""

    def __init__(self, json: str | None) -> None:
        self._path = None if json is None else destination(json, "--json")
        self._json_only = json is not None and self._path is None

    def deliver(self, record: Record, screen: RenderableType) -> None:
        if self._json_only:
            with _writing_standard_output():
                sys.stdout.buffer.write(to_json(record))
            return
        try:
            if self._path:
                save(self._path, to_json(record))
        finally:
            with _writing_standard_output():
                console().print(screen)


@contextmanager
def _writing_standard_output() -> Iterator[None]:
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"Cannot write to standard output: {error.strerror}.") from error


def _is_standard_output(name: str) -> bool:
    try:
        return os.path.samestat(os.stat(name), os.fstat(sys.stdout.fileno()))
    except OSError, ValueError:
        return False


def _is_stream(path: Path) -> bool:
    """A pipe or a device must be written to, never replaced."""
    return path.exists() and not path.is_file()


def destination(name: str, flag: str) -> Path | None:
    """The file that `flag` names, if it can be written. None stands for standard output."""
    if name == "-" or _is_standard_output(name):
        return None
    path = Path(os.path.expanduser(name))
    try:
        if path.is_dir() or name.endswith(os.sep):
            raise InputError(f"{flag} needs a file's name, and {name!r} is a folder's.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {name}: it is read-only. Give {flag} another path.")
        if not _is_stream(path):
            tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write {name}: {cause}. Give {flag} another path.") from error
    return path


def save(path: Path, content: bytes) -> None:
    if not _is_stream(path):
        with write_atomically(path) as file:
            file.write(content)
        return
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
