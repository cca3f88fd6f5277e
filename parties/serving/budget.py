"""How many queries each Client key may make in a period. The count survives a restart.

The ledger is an SQLite file with a row for each query, so several Servers on one machine can share
it. A Server also remembers the rows that it has seen, and writes back any that the file has lost.
"""

import os
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from data.errors import InputError
from parties.errors import OverBudget
from reports import units

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"CREC")
_LOCK_WAIT_S, _TRIAL_WAIT_S = 2.0, 0.5
_CHECK_S = 0.5
"""The ledger is locked while its pages are checked, so a huge one is checked only in part."""
_LEAST_KEPT_S = 366 * 86_400.0
"""A Server with a longer period may yet come to share the ledger."""
_NEW_LEDGER = (
    "CREATE TABLE queries (client TEXT NOT NULL, at REAL NOT NULL)",
    "CREATE INDEX by_client ON queries (client, at)",
    "CREATE INDEX by_time ON queries (at)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)
_KEPT_S = f"(SELECT max(max(seconds), {_LEAST_KEPT_S}) FROM periods)"
# Earlier releases delete by their own period. They can still share the ledger, and this stops them.
_RETENTION = (
    "CREATE TABLE IF NOT EXISTS periods (seconds REAL PRIMARY KEY)",
    "CREATE TRIGGER IF NOT EXISTS retain BEFORE DELETE ON queries "
    f"WHEN old.at > (SELECT max(at) FROM queries) - {_KEPT_S} BEGIN SELECT RAISE(IGNORE); END",
)


class Budget:
    """In no stretch of `period_s` seconds does one key get more than `queries`.

    Every method is safe in any thread. All but `check` may wait for the file, and raise InputError
    if it cannot be used. It is opened for each use, so that its loss is noticed.
    """

    def __init__(
        self, queries: int, period_s: float, path: Path, clock: Callable[[], float] = time.time
    ) -> None:
        self._queries, self._period_s, self._clock = queries, period_s, clock
        self._path = path.absolute()
        self._seen: dict[str, Counter[float]] = {}
        """The times of each key's queries in the last `_longest_s`."""
        self._longest_s = period_s
        """The longest period of any Server that has used the ledger."""
        self._lock = threading.Lock()
        self._sound_as: tuple[int, ...] = ()
        """The file's inode, size and times when it last passed a check of its pages."""
        self.restore()

    def check(self, client: str) -> None:
        """Raise OverBudget if that is known without the file. Only `spend` lets a query through."""
        since = self._clock() - self._period_s
        times = sorted(self._times(client, since))
        if len(times) >= self._queries:
            raise OverBudget(
                f"This Client key has used its budget of {self._queries:,} in "
                f"{units.duration(self._period_s)}. Query again in "
                f"{units.duration(times[-self._queries] - since)}."
            )

    def spend(self, client: str) -> None:
        """If this cannot be written down, it raises, and the query is not answered."""
        with self._lock:
            with self._transaction(_LOCK_WAIT_S) as ledger:
                self._check_format(ledger)
                self._reconcile(ledger, client)
                self.check(client)
                self._write(ledger, client, now := self._clock())
            self._seen[client] = self._seen[client] + Counter([now])

    def restore(self) -> None:
        """Make the ledger if there is none, and give it every count that this Server knows."""
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            # It says who asked and when, so it is private.
            if not self._path.exists():
                os.close(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600))
        except OSError as error:
            raise self._unusable(error.strerror) from None
        with self._lock, self._transaction(_LOCK_WAIT_S) as ledger:
            if not ledger.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in _NEW_LEDGER:
                    ledger.execute(statement)
            self._check_format(ledger)
            self._check_pages(ledger)
            self._claim_period(ledger)
            filed = ledger.execute("SELECT DISTINCT client FROM queries").fetchall()
            for client in {client for (client,) in filed} | self._seen.keys():
                self._reconcile(ledger, client)

    def try_out(self) -> None:
        """Raise if `spend` would fail for some key, or if the file is damaged. Nothing is spent."""
        with self._transaction(_TRIAL_WAIT_S) as ledger:
            self._check_format(ledger)
            self._check_pages(ledger)
            self._write(ledger, "", self._clock())
            ledger.rollback()

    def _times(self, client: str, since: float) -> list[float]:
        return [at for at in self._seen.get(client, Counter()).elements() if at > since]

    def _reconcile(self, ledger: sqlite3.Connection, client: str) -> None:
        since = self._clock() - self._longest_s
        rows = ledger.execute("SELECT at FROM queries WHERE client = ? AND at > ?", [client, since])
        filed: Counter[float] = Counter(at for (at,) in rows)
        seen = Counter(self._times(client, since))
        lost = [(client, at) for at in (seen - filed).elements()]
        ledger.executemany("INSERT INTO queries VALUES (?, ?)", lost)
        self._seen[client] = seen | filed

    def _write(self, ledger: sqlite3.Connection, client: str, now: float) -> None:
        self._claim_period(ledger)
        ledger.execute("INSERT INTO queries VALUES (?, ?)", [client, now])
        ledger.execute(f"DELETE FROM queries WHERE at <= ? - {_KEPT_S}", [now])

    def _claim_period(self, ledger: sqlite3.Connection) -> None:
        for statement in _RETENTION:
            ledger.execute(statement)
        ledger.execute("INSERT OR IGNORE INTO periods VALUES (?)", [self._longest_s])
        self._longest_s = ledger.execute("SELECT max(seconds) FROM periods").fetchone()[0]

    def _check_format(self, ledger: sqlite3.Connection) -> None:
        if not ledger.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise self._unusable("it has been emptied", "SIGHUP makes it again.")
        if ledger.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise self._unusable("it is another program's database")
        if (found := ledger.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
            raise self._unusable(f"it has format {found}, and this release reads {FORMAT}")

    def _check_pages(self, ledger: sqlite3.Connection) -> None:
        file = self._path.stat()
        stamp = file.st_ino, file.st_size, file.st_mtime_ns, file.st_ctime_ns
        if stamp == self._sound_as:
            return
        deadline = time.monotonic() + _CHECK_S
        ledger.set_progress_handler(lambda: time.monotonic() > deadline, 10_000)
        try:
            if ledger.execute("PRAGMA integrity_check(1)").fetchone()[0] != "ok":
                raise self._unusable("it is damaged")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_INTERRUPT:
                raise
        ledger.set_progress_handler(None, 0)
        self._sound_as = stamp

    @contextmanager
    def _transaction(self, wait_s: float) -> Iterator[sqlite3.Connection]:
        address = f"{self._path.as_uri()}?mode=rw"
        try:
            ledger = sqlite3.connect(address, timeout=wait_s, isolation_level=None, uri=True)
            with closing(ledger), ledger:
                ledger.execute("BEGIN EXCLUSIVE")
                yield ledger
        except (sqlite3.Error, OSError, UnicodeError) as error:
            if not os.path.exists(self._path):
                raise self._unusable("it has been removed", "SIGHUP makes it again.") from None
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise self._unusable("it is locked", "End the program that holds it.") from None
            raise self._unusable(error) from None

    def _unusable(
        self, cause: object, remedy: str = "Restore it, move it away or give another --budget-file."
    ) -> InputError:
        return InputError(f"Cannot keep the budget in {self._path}: {cause}. {remedy}")
