"""The Server's log. Writing it never holds up serving, and a flood of requests cannot fill it."""

import json
import os
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from queue import Empty, Full, Queue
from typing import Any

from parties.serving.outcomes import Entry
from reports import units
from reports.serve.record import Requests
from reports.text import escaped

_MOST_UNWRITTEN = 10_000
_WINDOW_S, _LINES_IN_A_WINDOW = 10.0, 10
_ALWAYS_LOGGED = ("answered", "continued")
_LAST_WORDS_S = 2.0
_CLOSED = {
    "idle": "closed a connection that did nothing",
    "crowded": "at the bound on connections, so closed the idlest",
    "oversized": "closed a connection that sent more than any message holds",
}


def to_standard_error(line: str) -> None:
    """Past Python's buffer, whose lock a blocked write would hold when the program ends."""
    data = f"{line}\n".encode(errors="backslashreplace")
    while data:
        data = data[os.write(2, data) :]


class Log:
    def __init__(self, write: Callable[[str], None], *, as_json: bool = False) -> None:
        self.totals: dict[str, Requests] = {}
        self.dropped = 0
        """Lines that could not be written."""
        self._write, self._as_json = write, as_json
        self._lines: Queue[str | None] = Queue(_MOST_UNWRITTEN)
        self._lock = threading.Lock()
        self._window, self._seen = time.monotonic(), Counter[str]()
        self._writer = threading.Thread(target=self._drain, name="log", daemon=True)
        self._writer.start()

    def note(self, message: str, event: str = "note", **fields: Any) -> None:
        try:
            self._lines.put_nowait(self._line(message, event, fields))
        except Full:
            self.dropped += 1

    def add(self, entry: Entry) -> None:
        with self._lock:
            total = self.totals.setdefault(entry.outcome, Requests())
            total.count += 1
            total.request_bytes += entry.request_bytes
            total.response_bytes += entry.response_bytes
            total.waited_s += entry.waited_s
            total.worked_s += entry.worked_s
            self._seen[entry.outcome] += entry.outcome not in _ALWAYS_LOGGED
            if self._seen[entry.outcome] > _LINES_IN_A_WINDOW:
                return
        details = _CLOSED.get(entry.outcome) or (
            f"{units.size(entry.request_bytes)} in, {units.size(entry.response_bytes)} out, "
            f"waited {units.duration(entry.waited_s)}, worked {units.duration(entry.worked_s)}"
        )
        told = entry.fault if entry.outcome == "unhealthy" else f"{details}. {entry.fault}"
        self.note(f"{entry.outcome}: {told}".rstrip(), "request", **asdict(entry))

    def close(self) -> None:
        """Wait a moment for what is still unwritten."""
        self._summarise()
        with suppress(Full):
            self._lines.put_nowait(None)
        self._writer.join(_LAST_WORDS_S)

    def _line(self, message: str, event: str, fields: dict[str, Any]) -> str:
        now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        if self._as_json:
            return json.dumps({"time": now, "event": event, "message": message, **fields})
        return f"{now} {escaped(message)}"

    def _summarise(self) -> None:
        with self._lock:
            seen, self._seen, self._window = self._seen, Counter(), time.monotonic()
        for outcome, count in seen.items():
            if (more := count - _LINES_IN_A_WINDOW) > 0:
                message = f"{outcome}: {more:,} more in the last {_WINDOW_S:g} s."
                self.note(message, "summary", outcome=outcome, count=more)

    def _drain(self) -> None:
        reported = 0
        while True:
            if time.monotonic() - self._window >= _WINDOW_S:
                self._summarise()
            try:
                if (line := self._lines.get(timeout=1)) is None:
                    return
                if lost := self.dropped - reported:
                    message = f"The log could not be written, and lost {lost:,} of its lines."
                    self._write(self._line(message, "lost", {"count": lost}))
                    reported += lost
                self._write(line)
            except Empty:
                pass
            except OSError:
                self.dropped += 1
