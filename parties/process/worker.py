"""The worker program, and the pipe format between it and its own party.

Pickle is used here alone: between a party and a process it started, never between the parties.
"""

import importlib
import io
import pickle
import struct
import traceback
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO

_LENGTH = struct.Struct("!Q")

ShardKey = tuple[int, int]
"""Which call to `place` made a shard, and its position in that call."""
_shards: dict[ShardKey, Any] = {}


class Parcel:
    """A pickle in pieces. Large `bytes` are held by reference, so making one copies none."""

    def __init__(self, value: object) -> None:
        self._pieces: list[memoryview] = []
        pickle.dump(value, self, protocol=5)

    def write(self, piece: Any) -> None:
        self._pieces.append(pickle.PickleBuffer(piece).raw())

    def send(self, pipe: BinaryIO) -> None:
        pipe.write(_LENGTH.pack(sum(map(len, self._pieces))))
        pipe.writelines(self._pieces)
        pipe.flush()


class PipeClosed(Exception):
    """The process at the other end has gone."""


class _Incoming(io.RawIOBase):
    """The next `left` bytes of a pipe."""

    def __init__(self, pipe: Any, left: int) -> None:
        self._pipe, self.left = pipe, left

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        window = memoryview(buffer)[: self.left]
        if self._pipe.readinto(window) < len(window):
            raise PipeClosed
        self.left -= len(window)
        return len(window)


def receive(pipe: BinaryIO) -> Any:
    """Unpickle straight from the pipe, and leave it at the next parcel even if that fails."""
    header = pipe.read(_LENGTH.size)
    if len(header) < _LENGTH.size:
        raise PipeClosed
    incoming = _Incoming(pipe, *_LENGTH.unpack(header))
    try:
        return pickle.load(incoming)
    finally:
        while incoming.left:
            incoming.read(1 << 16)


def preload(modules: Sequence[str]) -> None:
    for module in modules:
        importlib.import_module(module)


def build_shard(key: ShardKey, build: Callable[[], object]) -> None:
    _shards[key] = build()


def call_shard(key: ShardKey, function: Callable[[Any, Any], object], task: object) -> object:
    return function(_shards[key], task)


def drop_shards(placements: list[int]) -> None:
    for key in [key for key in _shards if key[0] in placements]:
        del _shards[key]


def _run_next(inbox: BinaryIO) -> Parcel:
    try:
        function, *arguments = receive(inbox)
        return Parcel((function(*arguments), None))
    except PipeClosed:
        raise
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        try:
            return Parcel((None, pickle.loads(pickle.dumps(error))))
        except Exception:
            return Parcel((None, RuntimeError(f"{type(error).__name__}: {error}")))


def main(inbox: BinaryIO, outbox: BinaryIO) -> None:
    try:
        while True:
            _run_next(inbox).send(outbox)
    except PipeClosed:
        return
