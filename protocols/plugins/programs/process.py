"""One running program: frames on its standard pipes, and an account of how it failed."""

import fcntl
import math
import os
import re
import selectors
import shlex
import signal
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, cast

import numpy as np
import psutil
from numpy.typing import ArrayLike

from protocols.errors import PluginError
from protocols.plugins import descendants

IDLE_TICKS = 28
"""Of `_TICK_S`: sooner than a metered run gives up on a party, since this can say more."""
_TICK_S = 0.25
_PROGRESS_CPU_S = 0.05
_HEADER = re.compile(rb"([a-z]{1,16}) (\d{1,12})\n")
_LONGEST_HEADER = 30
_QUOTED_BYTES, _QUOTED_LINES, _QUOTED_WIDTH = 8000, 12, 300
_CHUNK_BYTES = 1 << 20


class Process:
    """It and all that it starts are killed when this is closed or dropped, or its owner dies."""

    def __init__(
        self,
        party: str,
        command: Sequence[str],
        folder: Path,
        environment: Mapping[str, str],
        timeout: float | None,
        deadline: float | None,
    ) -> None:
        """`timeout` is the seconds of one turn, and `deadline` a reading of `time.monotonic`."""
        self._title = f"The {party.title()}'s program `{shlex.join(command)}`"
        self._timeout, self._deadline = timeout, deadline
        self._unread, self._unsent, self._stderr = bytearray(), memoryview(b""), b""
        self._turn_began, self._output_closed = time.monotonic(), False
        resources = ExitStack()
        self.close = weakref.finalize(self, resources.close)
        # A file without a name, so that no crash leaves the ratings or the model on disk.
        self._file = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        watched, held = os.pipe()
        resources.callback(os.close, held)
        try:
            self._process = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=folder,
                env={**os.environ, **environment},
                pass_fds=[watched, self._file.fileno()],
                process_group=0,
            )
            _kill_group_when_closed(watched, self._process.pid)
        except OSError as error:
            self.close()
            remedy = "Build or install it first"
            raise PluginError(
                f"{self._title} cannot be started in {folder}: {error.strerror}. {remedy}"
            ) from None
        finally:
            os.close(watched)
        resources.enter_context(self._process)
        resources.callback(_kill, self._process)
        pipes = self._process.stdin, self._process.stdout, self._process.stderr
        self._in, self._out, self._err = (cast(IO[bytes], pipe).fileno() for pipe in pipes)
        self._selector = resources.enter_context(selectors.DefaultSelector())
        for pipe in self._in, self._out, self._err:
            os.set_blocking(pipe, False)
        for pipe in self._out, self._err:
            self._selector.register(pipe, selectors.EVENT_READ)

    @property
    def alive(self) -> bool:
        return self.close.alive and self._process.poll() is None

    def store(self, arrays: Mapping[str, ArrayLike]) -> bytes:
        """Write the program's input file, and return the path at which it can open that."""
        self._file.seek(0)
        self._file.truncate()
        for name, value in arrays.items():
            array = np.ascontiguousarray(value, "<f8")
            self._file.write(b"%s %d\n" % (name.encode(), array.nbytes))
            self._file.write(array.data)
        self._file.seek(0)
        self._file.flush()
        return b"/dev/fd/%d" % self._file.fileno()

    def write(self, word: str, payload: bytes = b"") -> None:
        self._turn_began = time.monotonic()
        self._unsent = memoryview(b"%s %d\n" % (word.encode(), len(payload)) + payload)
        self._selector.register(self._in, selectors.EVENT_WRITE)
        self._wait(lambda: not self._unsent, f"read `{word}`")
        self._selector.unregister(self._in)

    def read(self, limits: Mapping[str, int]) -> tuple[str, bytes]:
        """The next frame. `limits` has each word that may come, with its payload's most bytes."""
        unread, due = self._unread, " or ".join(f"`{word}`" for word in limits)
        self._wait(lambda: len(unread) >= _LONGEST_HEADER or b"\n" in unread, f"wrote {due}")
        header = _HEADER.match(bytes(unread[:_LONGEST_HEADER]))
        if not header or (word := header[1].decode()) not in limits:
            line = bytes(unread[:60]).partition(b"\n")[0].decode(errors="replace")
            raise self.fault(
                f"wrote {line!r} where {due} was due. Standard output is for frames alone"
            )
        if (size := int(header[2])) > limits[word]:
            raise self.fault(f"began `{word}` with {size:,} bytes; at most {limits[word]:,} fit")
        end = header.end() + size
        self._wait(lambda: len(unread) >= end, f"wrote the {size:,} bytes of its `{word}`")
        payload = bytes(memoryview(unread)[header.end() : end])
        del unread[:end]
        return word, payload

    def fault(self, what: str) -> PluginError:
        """End the program. Its standard error may hold a secret, so only the details quote it."""
        _kill(self._process)
        with suppress(BlockingIOError):
            while self._read_stderr():
                pass
        self.close()
        text = self._stderr.decode(errors="replace").strip()
        lines = [line[:_QUOTED_WIDTH].rstrip() for line in text.splitlines()[-_QUOTED_LINES:]]
        if not lines:
            return PluginError(f"{self._title} {what}. Its standard error is empty")
        shown = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
        quoted = "".join(f"\n  | {line}" for line in shown)
        return PluginError(f"{self._title} {what}", f"its standard error ends:{quoted}")

    def _wait(self, done: Callable[[], bool], awaited: str) -> None:
        """Ticks are counted, and not seconds, so that a suspended harness sees no hang."""
        idle_ticks, cpu_s, ticked = 0, -math.inf, time.monotonic()
        while not done():
            if self._output_closed:
                raise self.fault(f"{self._fate()} before it {awaited}")
            moved, now = self._pump(), time.monotonic()
            if self._timeout and now - self._turn_began > self._timeout:
                raise self.fault(f"passed its `timeout` of {self._timeout:g} s before it {awaited}")
            if self._deadline and now > self._deadline:
                raise self.fault("was still at work when the run's time was up")
            if moved:
                idle_ticks = 0
            elif now - ticked >= _TICK_S:
                ticked, idle_ticks = now, idle_ticks + 1
                # A process that it started may hold its output open.
                self._output_closed = self._process.poll() is not None and not self._pump()
                if abs((used_s := descendants.cpu_seconds()) - cpu_s) >= _PROGRESS_CPU_S:
                    cpu_s, idle_ticks = used_s, 0
                if idle_ticks >= IDLE_TICKS:
                    raise self.fault(
                        f"hangs: it did no work for {IDLE_TICKS * _TICK_S:g} s before it "
                        f"{awaited}. Check that it flushes its output"
                    )

    def _pump(self) -> bool:
        """Whether any byte of a frame moved."""
        moved = False
        for key, _ in self._selector.select(_TICK_S):
            if key.fd == self._err:
                if not self._read_stderr():
                    self._selector.unregister(self._err)
            elif key.fd == self._out:
                self._unread += (chunk := os.read(self._out, _CHUNK_BYTES))
                self._output_closed, moved = not chunk, True
            else:
                try:
                    self._unsent = self._unsent[os.write(self._in, self._unsent) :]
                except BrokenPipeError:
                    self._unsent = memoryview(b"")  # Reading will find out why.
                moved = True
        return moved

    def _read_stderr(self) -> bool:
        chunk = os.read(self._err, _CHUNK_BYTES)
        self._stderr = (self._stderr + chunk)[-_QUOTED_BYTES:]
        return bool(chunk)

    def _fate(self) -> str:
        try:
            code = self._process.wait(2)
        except subprocess.TimeoutExpired:
            return "closed its standard output"
        if code >= 0:
            return f"exited with code {code}"
        return f"was killed by signal {-code} ({signal.strsignal(-code)})"


def _kill_group_when_closed(pipe: int, group: int) -> None:
    """Nothing is written to the pipe, so the kernel signals only when its other end has gone."""
    if sys.platform == "linux":
        with suppress(ProcessLookupError):
            fcntl.fcntl(pipe, fcntl.F_SETOWN, -group)
            fcntl.fcntl(pipe, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(pipe, fcntl.F_SETFL, os.O_ASYNC)


def _kill(process: subprocess.Popen[bytes]) -> None:
    below = []
    if process.poll() is None:
        with suppress(psutil.Error):
            below = psutil.Process(process.pid).children(recursive=True)
    with suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    for each in below:
        with suppress(psutil.Error):
            each.kill()
