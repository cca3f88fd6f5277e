"""Stages, state, repeats, curves, the process tree, emulated links and top-k outputs."""

import json
import math
import socket
import time
from itertools import combinations

import msgspec
import numpy as np
import pytest
from scipy import stats

from harness import api
from harness.cli import dispatch
from harness.metering.link import parse_link
from harness.metering.relay import Relay
from harness.studies.costs import study, summaries
from protocols import built_in, registry
from protocols.plugins import outputs
from reports.costs import tables
from reports.costs.record import CostRecord
from reports.records import from_json
from tests.harness import staged
from tests.released.releases import RELEASES

pytestmark = pytest.mark.filterwarnings("ignore:These ratings are synthetic")
PLUGINS = "tests.harness.staged"


def costs(capsys, *words):
    assert dispatch(["costs", "--dim=2", *words, "--json=-"]) == 0
    return from_json(capsys.readouterr().out.encode(), CostRecord)


def cells(record, label):
    return [row[1:] for sheet in tables.sheets(record) for row in sheet.rows if row[0] == label]


@pytest.mark.slow
def test_stages_divide_a_query_and_a_returning_client_pays_for_set_up_once(capsys):
    record = costs(capsys, f"--protocol={PLUGINS}:Staged", "--items=10", "--amortise=100")
    [row] = record.rows
    counts = {s.name: (s.client_to_server, s.server_to_client, s.rounds) for s in row.stages}
    assert counts == {"set-up": (1000, 300, 1), "offline": (7, 0, 0), "online": (80, 80, 1)}
    assert (row.key_bytes, row.rounds, row.mismatches) == (1000, 2, 0)
    assert row.stages[0].server.cpu_s == pytest.approx(staged.SET_UP_S, abs=0.05)
    assert sum(s.server.cpu_s for s in row.stages) == pytest.approx(row.server.cpu_s)
    each = row.amortised
    assert (each.queries, each.measured_queries, each.rounds) == (100, 10, pytest.approx(1.01))
    assert [s.client_to_server for s in each.stages] == pytest.approx([10, 7, 80])
    assert each.stages[0].server.cpu_s == pytest.approx(row.stages[0].server.cpu_s / 100)
    assert any("Projected: 10 were measured" in sheet.note for sheet in tables.sheets(record))


@pytest.mark.slow
def test_a_process_that_lives_on_is_metered_and_nothing_unknown_is_zero(capsys):
    record = costs(capsys, "--protocol", f"{PLUGINS}:Daemon", f"{PLUGINS}:Plain", "--items=10")
    daemon, plain = record.rows
    assert daemon.server.cpu_s == pytest.approx(staged.CHILD_S, abs=0.06)
    extra = daemon.server.peak_rss_bytes - plain.server.peak_rss_bytes
    assert extra == pytest.approx(staged.CHILD_BYTES, abs=25e6)
    assert plain.server.preparation_cpu_s < 0.02 < plain.server.start_wall_s
    assert (plain.bytes.keys, plain.client.keygen_wall_s) == (None, None)
    assert cells(record, "Bytes of keys") == [["unknown"]] * 2
    assert cells(record, "Key generation time") == [["unknown"]] * 2


def test_repeats_take_turns_and_give_medians_and_curves(monkeypatch, capsys):
    old = RELEASES[-1].fixtures / "records/costs-baseline.json"
    template, order = from_json(old.read_bytes(), CostRecord).rows[0], []

    def measure(protocol, model, shape, workers, method):
        order.append((protocol.name, shape.items))
        wall_s = shape.items**2 * (1.0, 50.0, 2.0)[order.count(order[-1]) - 1]
        server = msgspec.structs.replace(template.server, wall_s=wall_s)
        named = {"protocol": protocol.name, "items": shape.items, "dataset": shape.name}
        return msgspec.structs.replace(template, server=server, **named)

    monkeypatch.setattr(study, "measure", measure)
    names = "retrain-once", "retrain"
    record = costs(capsys, "--protocol", *names, "--items", "40", "10", "20", "--repeats=3")
    assert order == [(name, items) for items in (10, 20, 40) for name in names] * 3
    first = record.rows[0]
    assert (first.repeats, first.server.wall_s) == (3, 200)
    assert first.intervals["server.wall_s"].samples == (100, 5000, 200)
    assert [curve.protocol for curve in record.curves] == list(names)
    assert record.curves[0].fits["server.wall_s"].exponent == pytest.approx(2)
    assert record.curves[0].fits["bytes.total"].exponent == pytest.approx(0)

    order.clear()
    record = costs(capsys, "--protocol=item-knn", "--items=9", "--scaling=8")
    assert order == [("item-knn", 9), ("item-knn", 8), ("item-knn", 80)]


@pytest.mark.parametrize("count", [2, 5, 6, 9, 30, 101])
def test_an_interval_is_the_narrowest_of_its_confidence(count):
    found = summaries.interval([float(x) for x in reversed(range(count))])
    below, tosses = int(found.low), stats.binom(count, 0.5)
    assert found.high == count - 1 - below
    assert found.confidence == pytest.approx(1 - 2 * tosses.cdf(below))
    assert (found.confidence >= 0.95) == (count >= 6) and 1 - 2 * tosses.cdf(below + 1) < 0.95


def test_a_fit_agrees_with_scipy():
    items, figures = [10, 30, 200, 1000], [3.0, 11.0, 60.0, 700.0]
    ours, theirs = summaries.fit(items, figures), stats.linregress(np.log(items), np.log(figures))
    expected = theirs.slope, math.exp(theirs.intercept), theirs.stderr
    assert (ours.exponent, ours.factor, ours.standard_error) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("costs --items 9 --dataset ml1m", "Give one of them"),
        ("costs --items 70000 --protocol retrain-once", "takes at most 65,536"),
        ("costs --scaling 7000", "at most 6,553"),
        ("costs --emulate", "needs --link"),
        ("run --protocol pretrained --dataset tiny --emulate --link 1Mbit,9s", "up to 2 s"),
    ],
)
def test_flags_that_do_not_fit_are_bad_input(words, text, capsys):
    assert dispatch(words.split()) == 2 and text in capsys.readouterr().err


def test_the_relay_holds_every_byte_for_as_long_as_the_link_would():
    """A busy machine can only make it slower, so only the least time is required."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        endpoint = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        with Relay(parse_link("8Mbit,100ms"), endpoint) as relay:
            began, sent = time.monotonic(), np.random.default_rng(0).bytes(60_000)
            address = "127.0.0.1", int(relay.endpoint.rpartition(":")[2])
            with socket.create_connection(address) as client, listener.accept()[0] as server:
                client.sendall(sent)
                server.sendall(server.recv(len(sent), socket.MSG_WAITALL))
                assert client.recv(len(sent), socket.MSG_WAITALL) == sent
    assert time.monotonic() - began >= 2 * 0.1 + 2 * 0.06


@pytest.mark.slow
def test_a_query_of_two_rounds_takes_six_round_trips():
    latency = api.run(staged.Staged, "tiny", dim=2, link="1Gbit,300ms", emulate=True).latency
    assert latency.round_trips == 6 and latency.measured_s >= latency.round_trips_s


@pytest.mark.slow
def test_a_top_k_is_held_to_the_references_order(capsys):
    found = api.run(staged.TopThree, "tiny", dim=2)
    assert (found.top_k, found.float_distance, found.scores) == (3, None, "ranks")
    assert not found.failures and 0 < len(found.top) <= 3
    words = ["run", f"--protocol={PLUGINS}:Worst", "--dataset=tiny", "--dim=2", "--json=-"]
    assert dispatch(words) == 1
    assert json.loads(capsys.readouterr().out)["mismatches"] == 3


def test_only_items_within_the_tolerance_may_change_places():
    scores = np.array([5.0, 4.995, 4.0, 3.995, 3.988, 1.0])
    every = [(a, b, c) for a, b in combinations(range(6), 2) for c in range(6) if c not in (a, b)]
    every += [(b, a, c) for a, b, c in every]
    right = {listed for listed in every if not outputs.misplaced(listed, scores, 0.01)}
    assert right == {(0, 1, 2), (0, 1, 3), (1, 0, 2), (1, 0, 3)}


@pytest.mark.parametrize(
    ("value", "text"),
    [([1, 2], "shape"), ([1, 1, 2], "twice"), ([0, 1, 9], "9, which"), ([0, 1, 2.5], "2.5, which")],
)
def test_a_malformed_top_k_is_explained(value, text):
    with pytest.raises(outputs.WrongOutput, match=text):
        outputs.checked(value, 9, 3)


def test_the_list_that_help_reads_has_each_protocols_own_name():
    names = [name for name, specs in built_in.CLASSES.items() for _ in specs]
    assert names == [protocol.name for protocol in registry.PROTOCOLS]
