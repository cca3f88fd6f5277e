"""The real `serve` and `query` commands, with the tap between them and nothing changed inside."""

import csv
import os
import runpy
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple, Self

from parties.errors import PartyError
from parties.process.pool import Pool
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.kind import AnyModel
from sim.testbed.faults import PartyFault, time_limit
from sim.testbed.tap import Tap
from sim.testbed.transcript import Sent, exchanges, send_again

_LISTENING = "Listening on "
_POLL_S = 0.05


class CommandTraffic(NamedTuple):
    """All that crossed the wire in one run of `query`."""

    requests: Sequence[Sent]
    responses: Sequence[Sent]
    silences: Sequence[float]
    """Before each request but the first: the seconds from the last response to its last byte."""


def _command(task: tuple[Sequence[str], Path]) -> int:
    """Run `python -m harness` in this process, which saves its start each time. Its cache is
    beside its log, so the first `query` fetches each catalogue and later ones find it kept."""
    words, log = task
    os.environ["CRYPTOREC_CACHE_DIR"] = str(log.parent / "cache")
    sys.argv = ["cryptorec", *words]
    with log.open("w", buffering=1) as file, redirect_stdout(file), redirect_stderr(file):
        os.dup2(file.fileno(), 2)  # The Server's log goes to the descriptor, not to `sys.stderr`.
        try:
            runpy.run_module("harness", run_name="__main__")
        except SystemExit as ended:
            return int(ended.code or 0)
    return 0


class Commands:
    def __init__(self, protocol: Protocol, models: Mapping[str, AnyModel], limit_s: float) -> None:
        """Serve each model as the catalogue of that name."""
        self._limit_s = limit_s
        self._chosen = ["--protocol", protocol.name, "--scheme", protocol.scheme]
        with ExitStack() as stack:
            self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            words = ["serve", *self._chosen, "--bind", "tcp://127.0.0.1:0", "--workers", "1"]
            for name, model in models.items():
                storage.save(model, path := self._folder / f"{name}.npz")
                words.insert(1, f"{name}={path}")
            for setting in "iterations", "backend", "key_bits":
                if value := getattr(protocol, setting):
                    words += [f"--{setting.replace('_', '-')}", str(value)]
            self._tap = Tap()
            stack.callback(self._tap.close)
            self._tap.lead_to(self._serve(words, stack))
            self._client = stack.enter_context(Pool(1))
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def query(self, rows: Iterable[Sequence[object]], catalogues: Sequence[str]) -> CommandTraffic:
        """`rows` are those of her file, with its header."""
        file, log = self._folder / "mine.csv", self._folder / "query.log"
        with file.open("w", newline="") as text:
            csv.writer(text).writerows(rows)
        words = ["query", str(file), "--server", self._tap.endpoint, *self._chosen]
        words += [word for name in catalogues for word in ("--catalogue", name)]
        with time_limit("client", self._limit_s, self._client.kill):
            [code] = self._client.map(_command, [(words, log)])
        if code:
            raise PartyFault("client", f"`query` exited with {code}: {_last_words(log)}")
        requests, responses = exchanges(self._tap)
        pairs = zip(requests[1:], responses, strict=False)
        return CommandTraffic(requests, responses, [sent.at - before.at for sent, before in pairs])

    def seconds_to_answer(self, ask: Sent) -> float:
        [sent], [response] = send_again(self._tap, [ask], self._limit_s)
        if response.kind != "Answer":
            raise PartyFault("server", f"`serve` sent {response.kind} for an honest query")
        return response.at - sent.at

    def _serve(self, words: Sequence[str], stack: ExitStack) -> str:
        def run() -> None:
            with suppress(PartyError):
                server.map(_command, [(words, log)])

        (log := self._folder / "serve.log").touch()
        server, thread = stack.enter_context(Pool(1)), threading.Thread(target=run, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(server.kill)
        deadline = time.monotonic() + self._limit_s
        while thread.is_alive() and time.monotonic() < deadline:
            for line in log.read_text().splitlines(keepends=True):
                if line.startswith(_LISTENING) and line.endswith("\n"):
                    return line.removeprefix(_LISTENING).strip()
            time.sleep(_POLL_S)
        raise PartyFault("server", f"`serve` did not start: {_last_words(log)}")


def _last_words(log: Path) -> str:
    return " ".join(log.read_text().split())[-300:].rstrip(".")
