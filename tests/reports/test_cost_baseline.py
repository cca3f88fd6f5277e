from pathlib import Path

import pytest
from msgspec.structs import replace
from rich.console import Console

from harness.studies.costs import gate as cost_baseline
from harness.studies.costs import targets as cost_targets
from reports.costs.record import Bytes, CostRecord, CostRow, PaperFigures, Scaling, Speedups, Usage
from reports.costs.screen import FORMATS
from reports.records import Machine, RecordError

FORMAT_1 = (Path(__file__).parent / "costs_format1.json").read_bytes()
USAGE = Usage(
    workers=2,
    wall_s=4.0,
    cpu_s=7.0,
    keygen_wall_s=0.0,
    keygen_cpu_s=0.0,
    preparation_wall_s=1.0,
    preparation_cpu_s=1.0,
    peak_rss_bytes=1_000_000_000,
    rotation_s=0.01,
)
ROW = CostRow(
    protocol="retrain-once",
    scheme="bfv",
    dataset="ml1m",
    items=3952,
    dim=500,
    workers=2,
    mismatches=0,
    bytes=Bytes(setup=1000, client_to_server=1000, server_to_client=1000, total=3000, keys=500),
    rounds=1,
    operations={"rotate": 10},
    client=USAGE,
    server=USAGE,
    paper=PaperFigures(server_wall_s=7.8 * 3600),
)


def stored(row):
    return cost_baseline.merged({}, [row], "a processor")[row.key]


def failed(row, old=ROW, time_margin=None):
    differences = cost_baseline.compare(row, old and stored(old), time_margin)
    return [found.figure for found in differences if found.passed is False]


def server(**changes):
    return replace(ROW, server=replace(USAGE, **changes))


def test_format_1_always_opens():
    baseline = cost_baseline.decode(FORMAT_1)
    row = baseline["retrain-once", "bfv", "tiny", 40, 8, 0, "seal"]
    assert (row.workers, row.rounds, row.operations["rotate"]) == (2, 1, 120)
    assert cost_baseline.decode(cost_baseline.encode(baseline)) == baseline


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\xff",
        FORMAT_1[:200],
        FORMAT_1.replace(b'"format": 1', b'"format": 2'),
        FORMAT_1.replace(b'"workers": 2', b'"workers": 0'),
    ],
    ids=["empty", "binary", "cut", "newer", "no workers"],
)
def test_what_is_not_a_baseline(content):
    with pytest.raises(RecordError):
        cost_baseline.decode(content)


@pytest.mark.parametrize(
    ("row", "figures"),
    [
        (ROW, []),
        (replace(ROW, rounds=2), ["rounds"]),
        (replace(ROW, operations={"rotate": 9}), ["rotate"]),
        (replace(ROW, operations={"ntt": 1}), ["ntt", "rotate"]),
        (replace(ROW, bytes=replace(ROW.bytes, server_to_client=1010)), []),
        (replace(ROW, bytes=replace(ROW.bytes, server_to_client=1011)), ["bytes to Client"]),
        (replace(ROW, bytes=replace(ROW.bytes, setup=989)), ["set-up bytes"]),
        (server(peak_rss_bytes=1_179_000_000), []),
        (server(peak_rss_bytes=1_181_000_000), ["Server RAM"]),
        (server(cpu_s=700.0), []),
    ],
)
def test_the_margins(row, figures):
    assert failed(row) == figures


def test_ram_stays_under_2_gb_whatever_the_baseline_says():
    row = server(peak_rss_bytes=2_000_000_000)
    assert failed(row, old=row) == failed(row, old=None) == ["Server RAM"]


def test_time_is_gated_on_request_as_a_ratio():
    assert failed(server(cpu_s=9.0), time_margin=0.25) == ["Server CPU in rotations"]
    assert failed(server(cpu_s=14.0, rotation_s=0.02), time_margin=0.25) == []


def test_missed_targets_show_beside_the_paper_and_fail_nothing():
    ratios = Speedups(
        dataset="ml1m",
        dim=500,
        paillier_server=None,
        paillier_client=None,
        retrain_once_server=10_000,
        projected_baseline_cpu_s={"retrain_once_server": 70_000},
    )
    scaling = Scaling(small=ROW, large=ROW, wall_ratio=12.1, cpu_ratio=9)
    targets = (*cost_targets.of_speed([ROW], ratios), *cost_targets.of_scaling(scaling))
    missed = [target.name for target in targets if not target.met]
    assert missed == [
        "retrain-once CPU in rotations",
        "retrain-once Server RAM",
        "Ten times the items: Server time",
    ]
    record = CostRecord(
        machine=Machine(system="Linux", architecture="x86_64", cpu="any", cores=2, ram_bytes=1),
        versions={},
        rows=(ROW,),
        speedups=ratios,
        targets=targets,
        scaling=scaling,
        differences=tuple(cost_baseline.compare(ROW, stored(ROW))),
    )
    assert record.failures == []
    console = Console(width=80, record=True)
    console.print(FORMATS["rich"](record))
    shown = console.export_text()
    assert shown.count("missed") == len(missed)
    assert all(text in shown for text in ("7.80 h", "synthetic", "Against the baseline"))
