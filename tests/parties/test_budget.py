"""Budgets, and a ledger that is shared, damaged, locked or lost."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from data.errors import InputError
from parties.client import browse, probe
from parties.errors import OverBudget, Refused
from parties.net.transport import Route
from parties.offer import Offer
from parties.serving import budget as budgets
from parties.serving.budget import Budget
from tests.parties.loads import eventually
from tests.parties.servers import ANN, BOB, BOTH, IDEAL, MODEL, SERVER, query_as, running
from tests.parties.toy import Toy

DAY = 86_400


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a ledger?#%.sqlite"


def refusal(budget, client="ann"):
    try:
        budget.spend(client)
    except OverBudget as error:
        return error.message
    return None


def sql(path, statement, *values):
    with closing(sqlite3.connect(path)) as ledger, ledger:
        return ledger.execute(statement, values).fetchall()


def test_a_budget_holds_in_every_window_and_survives_a_restart(path):
    def spend(at, client="ann"):
        return refusal(Budget(2, 100, path, lambda: at), client)

    assert [spend(0), spend(60), spend(61, "bob")] == [None] * 3
    assert "again in 30" in spend(70)
    assert spend(101) is None and spend(102) and spend(161) is None
    assert spend(5), "a clock that is set back gives nothing away"
    assert path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("period", [30 * DAY, 900 * DAY])
def test_a_shorter_period_erases_no_count_that_a_longer_one_needs(path, period):
    assert refusal(Budget(1, period, path, lambda: 0)) is None
    assert refusal(Budget(1, 1, path, lambda: period - 5), "bob") is None
    # This is how a Server of an earlier release makes room.
    sql(path, "DELETE FROM queries WHERE at <= ?", period - 6)
    assert refusal(Budget(1, period, path, lambda: period - 4))
    assert refusal(Budget(1, 1, path, lambda: 2000 * DAY)) is None
    assert sql(path, "SELECT at FROM queries") == [(2000 * DAY,)], "old rows do go in the end"


def test_a_period_that_comes_later_still_sees_the_earlier_queries(path):
    for at in (0, DAY):
        assert refusal(Budget(1, 60, path, lambda at=at: at)) is None
    assert refusal(Budget(2, 30 * DAY, path, lambda: 2 * DAY))


def test_servers_that_share_a_ledger_never_overspend_it(path):
    servers = [Budget(10, DAY, path) for _ in range(3)]
    with ThreadPoolExecutor(6) as threads:
        assert list(threads.map(refusal, servers * 8)).count(None) == 10


@pytest.mark.parametrize("loss", ["removed", "emptied", "older copy"])
def test_a_running_server_writes_back_the_counts_that_a_ledger_has_lost(path, loss, tmp_path):
    budget = Budget(2, DAY, path, lambda: 7)
    shutil.copy(path, tmp_path / "copy")
    assert [refusal(budget), refusal(budget), refusal(budget, "bob")] == [None] * 3
    if loss == "older copy":
        (tmp_path / "copy").replace(path)
    else:
        path.unlink() if loss == "removed" else path.write_bytes(b"")
        with pytest.raises(InputError, match=f"{loss}. SIGHUP"):
            budget.spend("bob")
    with pytest.raises(OverBudget):
        budget.check("ann")
    budget.restore()
    budget.restore()
    budget.try_out()
    assert sorted(sql(path, "SELECT client FROM queries")) == [("ann",), ("ann",), ("bob",)]
    assert path.stat().st_mode & 0o077 == 0


def test_a_short_period_writes_back_the_counts_that_a_longer_one_needs(path):
    now = [0]
    daily, brief = (Budget(2, period, path, lambda: now[0]) for period in (DAY, 1))
    for now[0] in (0, 100):
        brief.spend("ann")
    path.unlink()
    brief.restore()
    assert refusal(daily)


def test_a_ledger_too_large_to_check_in_time_is_still_used(path, monkeypatch):
    Budget(1, DAY, path)
    with closing(sqlite3.connect(path)) as ledger, ledger:
        ledger.executemany("INSERT INTO queries VALUES ('ann', ?)", zip(range(5000)))
    monkeypatch.setattr(budgets, "_CHECK_S", -1)
    budget = Budget(1, DAY, path, lambda: 5000)
    assert refusal(budget) and refusal(budget, "bob") is None
    budget.try_out()
    assert sql(path, "SELECT count(*) FROM queries") == [(5001,)]


@pytest.mark.parametrize(
    ("statement", "text"),
    [("PRAGMA user_version = 2", "format 2"), ("PRAGMA application_id = 7", "another program")],
)
def test_a_foreign_or_damaged_ledger_is_refused_and_left_alone(path, statement, text):
    Budget(1, DAY, path).spend("ann")
    one_letter_off = path.read_bytes().replace(b"ann", b"anm", 1)
    sql(path, statement)
    for content, cause in (
        (path.read_bytes(), text),
        (b"user,item\n" * 200, "not a database"),
        (one_letter_off, "damaged"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            Budget(1, 1, path)
        assert path.read_bytes() == content


def test_each_key_has_its_own_budget(path):
    with running([Offer(Toy(), MODEL)], access=BOTH, budget=Budget(1, 3600, path)) as server:
        assert query_as(ANN, server) == IDEAL
        with pytest.raises(Refused, match="used its budget of 1") as refused:
            query_as(ANN, server)
        assert refused.value.reason == "busy" and server.entries[-1].outcome == "over budget"
        assert query_as(BOB, server) == IDEAL


@pytest.mark.parametrize("fault", ["garbled", "cut short", "removed", "written to", "being read"])
def test_health_fails_while_the_ledger_fails_queries_and_no_longer(path, fault, monkeypatch):
    monkeypatch.setattr(budgets, "_LOCK_WAIT_S", 0.1)
    with running([Offer(Toy(), MODEL)], access=BOTH, budget=Budget(9, DAY, path)) as server:
        route, sound = Route(server.endpoint, SERVER.public, ANN), path.read_bytes()
        assert not probe(route, 60).faults
        with ExitStack() as until_mended:
            if fault in ("written to", "being read"):
                other = until_mended.enter_context(closing(sqlite3.connect(path)))
                other.execute("BEGIN IMMEDIATE" if fault == "written to" else "BEGIN")
                other.execute("SELECT * FROM queries").fetchall()
            else:
                until_mended.callback(path.write_bytes, sound)
                path.write_bytes(sound[::-1] if fault == "garbled" else sound[:5000])
                if fault == "removed":
                    path.unlink()
            [told] = probe(route, 60).faults
            with pytest.raises(Refused, match="failed"):
                query_as(ANN, server)
            assert path.name not in told and path.name in server.entries[-1].fault
        assert not probe(route, 60).faults and query_as(ANN, server) == IDEAL


def test_a_query_that_waits_for_the_ledger_holds_up_no_other_request(path, monkeypatch):
    monkeypatch.setattr(budgets, "_LOCK_WAIT_S", 120)
    with (
        running([Offer(Toy(), MODEL)], access=BOTH, budget=Budget(9, DAY, path)) as server,
        ThreadPoolExecutor(1) as threads,
        closing(sqlite3.connect(path)) as other,
    ):
        other.execute("BEGIN EXCLUSIVE")
        asked = threads.submit(query_as, ANN, server)
        assert eventually(lambda: server.health().running)
        route = Route(server.endpoint, SERVER.public, BOB)
        assert browse(route, 30)[0].offers and probe(route, 30).faults and not asked.done()
        other.rollback()
        assert asked.result() == IDEAL
