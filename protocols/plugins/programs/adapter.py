"""The plug-in whose two functions pass the channel on to two programs, frame by frame."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from data.ratings import Floats
from protocols.interface import Session
from protocols.plugins import outputs
from protocols.plugins.channel import Channel
from protocols.plugins.plugin import Plugin, Public, Weights
from protocols.plugins.programs import spec
from protocols.plugins.programs.process import Process

FRAMING = b"1"
_LONGEST_NAME = 200
_SETTINGS = ("name", "tolerance", "max_bytes", "returns_top_k", "lasting_key", "keeps_state")
_KEPT = "process"


def load(path: Path) -> type[Programs]:
    found = spec.read(path)
    settings = {name: getattr(found, name) for name in _SETTINGS}
    return type(path.stem, (Programs,), {"path": path, "spec": found, **settings})


class Programs(Plugin):
    path: ClassVar[Path]
    spec: ClassVar[spec.Spec]

    def __init__(self) -> None:
        self._session = Session()
        self._idle: list[Process] = []
        self._secrets: list[bytes] = []
        self._view: list[Floats] = []
        self._model_path = b""

    # Starting a program is no part of a query or of preparation, so it is a step of its own.

    def start_client(self, session: Session, state: dict[str, Any] | None) -> None:
        """A Client who keeps state has one process for all her queries."""
        self._session = session
        self._idle = [] if state else [self._start("client")]

    def start_server(self, session: Session, model: Weights) -> None:
        self._session = session
        self._idle = [self._start("server")]
        self._model_path = self._idle[0].store(_arrays(model))

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def client(self, public: Public, ratings: Floats, channel: Channel) -> Floats:
        again = self.keeps_state and _KEPT in channel.state
        process = channel.state.pop(_KEPT) if again else self._idle[0]
        self._idle = [process]
        x, offset = public.inputs(ratings)
        scale = [public.scale.low, public.scale.high, public.scale.step]
        path = process.store(
            {"ratings": ratings, "x": x, "offset": offset, "dim": public.dim, "scale": scale}
        )
        process.write("again" if again else "query", path)
        own = {"output": 8 * public.items, "secret": self.max_bytes, "view": self.max_bytes}
        for word, payload in self._converse(process, channel, own):
            if word == "secret":
                self._secrets.append(payload)
            elif word == "view":
                self._view.append(_doubles(process, word, payload))
            else:
                break
        try:
            output = outputs.checked(
                _doubles(process, word, payload), public.items, self.returns_top_k
            )
        except outputs.WrongOutput as wrong:
            raise process.fault(f"returned {wrong}") from None
        if self.keeps_state and self._session.returning:
            channel.state[_KEPT] = self._idle.pop()
        return output

    def prepare(self, model: Weights) -> None:
        _prepare(self._idle[0], self._model_path)

    def server(self, model: Weights, channel: Channel) -> None:
        """Queries whose rounds interleave each have a process."""
        self._idle = [each for each in self._idle if each.alive or self._session.returning]
        if self._idle:
            process = self._idle.pop()
        else:
            _prepare(process := self._start("server"), process.store(_arrays(model)))
        try:
            process.write("again" if self.keeps_state and channel.state else "query")
            next(self._converse(process, channel, {"done": 0}))
        except BaseException:
            process.close()
            raise
        if self.keeps_state:
            channel.state[_KEPT] = True
        self._idle.append(process)

    def secrets(self) -> list[bytes]:
        return self._secrets

    def view(self) -> list[Floats] | None:
        return self._view or None

    def _start(self, party: str) -> Process:
        session, command = self._session, self.spec.command(party)
        environment = {"CRYPTOREC_AUDIT": "1" * session.audited}
        limits = self.spec.timeout, session.deadline
        process = Process(party, command, self.path.parent, environment, *limits)
        if (version := process.read({"hello": 16})[1]) != FRAMING:
            given = version.decode(errors="replace")
            raise process.fault(f"speaks framing {given!r}, and this release speaks '1'")
        return process

    def _converse(
        self, process: Process, channel: Channel, own: Mapping[str, int]
    ) -> Iterator[tuple[str, bytes]]:
        """Act on the frames that both parties may write, and yield those of this party's `own`."""
        marks = {"phase": channel.phase, "stage": channel.stage}
        limits = {"send": self.max_bytes, "keys": self.max_bytes, "recv": 0, **own}
        limits |= dict.fromkeys(marks, _LONGEST_NAME)
        unsent = 0
        with ExitStack() as phase, ExitStack() as stage:
            while True:
                word, payload = process.read(limits)
                if word == "recv":
                    process.write("message", channel.recv())
                    unsent = 0
                elif word in marks:
                    (block := phase if word == "phase" else stage).close()
                    if payload:
                        block.enter_context(marks[word](payload.decode(errors="replace")))
                    # The program waits for this, so that its work cannot run ahead of the meters.
                    process.write("ok")
                elif (unsent := unsent + len(payload) + 1) > 2 * self.max_bytes:
                    raise process.fault("writes far more than `max_bytes` without a `recv`")
                elif word in own:
                    yield word, payload
                else:
                    channel.send(payload, keys=word == "keys")


def _arrays(model: Weights) -> dict[str, Floats]:
    return {"a": model.A, "q": model.Q, "bias": model.item_bias}


def _prepare(process: Process, model_path: bytes) -> None:
    process.write("model", model_path)
    process.read({"ready": 0})


def _doubles(process: Process, word: str, payload: bytes) -> Floats:
    if len(payload) % 8:
        raise process.fault(f"wrote `{word}` with {len(payload):,} bytes, which are not doubles")
    return np.frombuffer(payload, "<f8")
