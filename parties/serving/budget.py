"""How many queries each Client key may make in a period. The count survives a restart.

The ledger is an SQLite file with a row for each query of the last period, so several Servers on
one machine can share it.
"""

import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from data.errors import InputError
from parties.errors import OverBudget
from reports import units

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"CREC")
_LOCK_WAIT_S = 2.0


class Budget:
    """In no stretch of `period_s` seconds does one key get more than `queries`."""

    def __init__(
        self, queries: int, period_s: float, path: Path, clock: Callable[[], float] = time.time
    ) -> None:
        self._queries, self._period_s, self._path, self._clock = queries, period_s, path, clock
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            # It says who asked and when, so it is private.
            os.close(os.open(path, os.O_RDWR | os.O_CREAT, 0o600))
        except OSError as error:
            raise self._unusable(error.strerror) from None
        self._database = sqlite3.connect(
            path, _LOCK_WAIT_S, isolation_level=None, check_same_thread=False
        )
        try:
            self._set_up()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()

    def check(self, client: str) -> None:
        with self._transaction("BEGIN"):
            self._check(client)

    def spend(self, client: str) -> None:
        """If this cannot be written down, it raises, and the query is not answered."""
        with self._transaction("BEGIN IMMEDIATE") as ledger:
            self._check(client)
            now = self._clock()
            ledger.execute("DELETE FROM queries WHERE at <= ?", [now - self._period_s])
            ledger.execute("INSERT INTO queries VALUES (?, ?)", [client, now])

    def _check(self, client: str) -> None:
        since = self._clock() - self._period_s
        oldest = self._database.execute(
            "SELECT at FROM queries WHERE client = ? AND at > ? ORDER BY at DESC LIMIT 1 OFFSET ?",
            [client, since, self._queries - 1],
        ).fetchone()
        if oldest:
            raise OverBudget(
                f"This Client key has used its budget of {self._queries:,} in "
                f"{units.duration(self._period_s)}. Query again in "
                f"{units.duration(oldest[0] - since)}."
            )

    def _set_up(self) -> None:
        with self._transaction("BEGIN IMMEDIATE") as ledger:
            if not ledger.execute("SELECT 1 FROM sqlite_master").fetchone():
                ledger.execute("CREATE TABLE queries (client TEXT NOT NULL, at REAL NOT NULL)")
                ledger.execute("CREATE INDEX by_client ON queries (client, at)")
                ledger.execute("CREATE INDEX by_time ON queries (at)")
                ledger.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                ledger.execute(f"PRAGMA user_version = {FORMAT}")
            if ledger.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise self._unusable("it is another program's database")
            if (found := ledger.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
                raise self._unusable(f"it has format {found}, and this release reads {FORMAT}")

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[sqlite3.Connection]:
        try:
            with self._database:
                self._database.execute(begin)
                yield self._database
        except sqlite3.Error as error:
            raise self._unusable(error) from None

    def _unusable(self, cause: object) -> InputError:
        return InputError(
            f"Cannot keep the budget in {self._path}: {cause}. Give --budget-file another path."
        )
