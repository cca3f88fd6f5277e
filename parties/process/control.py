"""What the harness and a party's program tell each other: lines of JSON on the standard pipes.

Each job holds that party's input alone. Meter readings travel here, never on the wire.
"""

import os
import pickle
import signal
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from typing import BinaryIO, Self

import msgspec
import numpy as np

from data.errors import InputError
from data.ratings import Row
from parties.errors import ConnectionLost, PartyError, Refused
from parties.process.phases import Meter
from protocols.descriptor import Descriptor
from protocols.errors import PluginError, Refusal
from protocols.interface import Protocol
from protocols.plugins import descendants
from reports.meters import Account, Traffic


class _Line(msgspec.Struct, frozen=True, tag=True, forbid_unknown_fields=True):
    pass


class ServerJob(_Line, frozen=True):
    protocol: bytes
    model_path: bytes
    cores: int | None
    max_ram: int
    output_noise: float
    noise_seed: bytes
    queries: int = 1


class ClientJob(_Line, frozen=True):
    protocol: bytes
    endpoint: str
    cores: int | None
    packed_rows: list[tuple[bytes, bytes]]

    @classmethod
    def of(cls, protocol: bytes, endpoint: str, cores: int | None, rows: Sequence[Row]) -> Self:
        packed = [
            (np.asarray(r.items, np.int64).tobytes(), np.asarray(r.values, np.float64).tobytes())
            for r in rows
        ]
        return cls(protocol, endpoint, cores, packed)

    @property
    def rows(self) -> list[Row]:
        return [
            Row(np.frombuffer(items, np.int64), np.frombuffer(values, np.float64))
            for items, values in self.packed_rows
        ]


class Finish(_Line, frozen=True):
    """The last reply has arrived, so the Server may take its last readings."""


class Phase(_Line, frozen=True):
    name: str
    began: float
    """On the machine's monotonic clock, since two pipes may be read in either order."""


class Listening(_Line, frozen=True):
    endpoint: str


class Readings(msgspec.Struct, frozen=True):
    workers: int
    accounts: list[Account]
    """One for each query. The first has the preparation too."""
    peak_rss_bytes: int


class ServerDone(_Line, frozen=True):
    readings: Readings
    operations: dict[str, int]
    backend: str | None = None


class Asked(msgspec.Struct, frozen=True):
    output: list[int]
    traffic: Traffic
    rounds: int
    exchanges: int
    connections: int
    elapsed_s: float


class ClientDone(_Line, frozen=True):
    readings: Readings
    descriptor: Descriptor
    asked: list[Asked]


class Failed(_Line, frozen=True):
    message: str
    bad_input: bool = False
    details: str = ""
    """A traceback, if the failure was a fault in the program."""
    caused_by_server: bool = False


Order = ServerJob | ClientJob | Finish
Event = Phase | Listening | ServerDone | ClientDone | Failed


def encode(line: Order | Event) -> bytes:
    return msgspec.json.encode(line) + b"\n"


def decode_event(line: bytes) -> Event:
    event: Event = msgspec.json.decode(line, type=Event)
    return event


def pack_protocol(protocol: Protocol) -> bytes:
    """A pickle, which goes only from the harness to a process that it started."""
    kind = type(protocol)
    if kind.__module__ == "__main__" or "<locals>" in kind.__qualname__:
        raise InputError(
            f"Another process cannot import {kind.__name__}. Define it at the top of a module."
        )
    return pickle.dumps(protocol)


def load_protocol(packed: bytes) -> Protocol:
    protocol: Protocol = pickle.loads(packed)
    return protocol


class Pipes:
    """A program's end of the pipes."""

    def __init__(self, inbox: BinaryIO, outbox: BinaryIO) -> None:
        self._inbox, self._outbox = inbox, outbox
        descendants.living()  # The first look is slow, and must not fall within a query.
        self.meter = Meter(lambda name: self.tell(Phase(name, time.monotonic())))

    def tell(self, event: Event) -> None:
        self._outbox.write(encode(event))
        self._outbox.flush()

    def expect[OrderT: Order](self, kind: type[OrderT]) -> OrderT:
        if not (line := self._inbox.readline()):
            os._exit(1)  # The harness has gone.
        return msgspec.json.decode(line, type=kind)

    def run(self, program: Callable[[Pipes], Event]) -> None:
        """Report the program's last event, or why it has none."""
        # Unwinding lets the party reap its workers; orphans would wait on init for that.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        try:
            last = program(self)
        except InputError as error:
            last = Failed(_text(error), bad_input=True)
        except (PartyError, Refusal, PluginError) as error:
            refused = isinstance(error, Refused) and error.reason == "failed"
            last = Failed(
                _text(error), caused_by_server=refused or isinstance(error, ConnectionLost)
            )
        except Exception as error:
            last = Failed(
                _text(f"{type(error).__name__}: {error}"), False, _text(traceback.format_exc())
            )
        # Nothing is left to unwind, and an exception during shutdown would be printed.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        self.tell(last)


def _text(value: object) -> str:
    """A file name that is not UTF-8 leaves surrogates in a message, and JSON has none."""
    return str(value).encode(errors="replace").decode()
