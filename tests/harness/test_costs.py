import csv
import hashlib
import io
import json
import shutil

import numpy as np
import pytest

from harness.cli import dispatch
from harness.metering import machine
from harness.metering.link import parse_link, project
from harness.studies.costs import baseline_file, study
from harness.studies.costs.shapes import QueryShape, model_for, row_for
from protocols import registry
from protocols.descriptor import Bounds
from reports import paper
from reports.costs import tables
from reports.costs.record import Bytes, CostRecord, CostRow, Usage
from reports.records import from_json
from tests.harness import cost_variants

TINY = ["costs", "--dataset", "tiny", "--dim", "4"]
BFV = [*TINY, "--protocol", "pretrained", "--scheme", "bfv", "--no-speedups"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("costs") / "baseline.json"
    assert dispatch([*BFV, "--workers", "3", "--update", "--baseline", str(path)]) == 0
    return path


@pytest.fixture
def baseline(written, tmp_path):
    return shutil.copy(written, tmp_path / "baseline.json")


def costs(capsys, *words):
    code = dispatch([*map(str, words), "--json", "-"])
    return code, from_json(capsys.readouterr().out.encode(), CostRecord)


@pytest.mark.slow
def test_the_gate_passes_with_the_baselines_workers_on_any_machine(baseline, capsys, monkeypatch):
    monkeypatch.setattr(study, "available_cores", lambda: 64)
    code, record = costs(capsys, *BFV, "--check", "--baseline", baseline)
    assert code == 0
    assert [row.workers for row in record.rows] == [3]
    passed = {found.figure for found in record.differences if found.passed}
    assert passed >= {"rounds", "rotate", "bytes to Server", "Server RAM", "Client RAM"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "figure"),
    [
        (cost_variants.AddedRotation, "rotate"),
        (cost_variants.LargerMessage, "bytes to Server"),
        (cost_variants.MemorySpike, "Server RAM"),
    ],
)
def test_the_gate_trips_on_a_regression(variant, figure, baseline, capsys, monkeypatch):
    monkeypatch.setattr(registry, "PROTOCOLS", (variant(),))
    code, record = costs(capsys, *BFV, "--check", "--baseline", baseline)
    assert code == 1
    assert not record.inexact
    assert [found.figure for found in record.differences if found.passed is False] == [figure]


@pytest.mark.slow
def test_a_row_missing_from_the_baseline_fails(baseline, capsys):
    assert dispatch([*BFV, "--dim", "5", "--check", "--baseline", str(baseline)]) == 1
    assert "the baseline has no such row" in capsys.readouterr().err


@pytest.mark.slow
def test_a_wrong_output_fails_and_is_never_written(baseline, capsys, monkeypatch):
    monkeypatch.setattr(registry, "PROTOCOLS", (cost_variants.WrongOutput(),))
    before = baseline.read_bytes()
    code, record = costs(capsys, *BFV, "--dim", "5", "--update", "--baseline", baseline)
    assert (code, record.rows[0].mismatches) == (1, 1)
    assert baseline.read_bytes() == before


def test_an_update_merges_and_the_table_is_csv(baseline, capsys):
    before = baseline_file.read(baseline)
    words = [*TINY, "--protocol", "item-knn", "--link", "4g", "--format", "csv"]
    assert dispatch([*words, "--update", "--baseline", str(baseline)]) == 0
    (line,) = csv.DictReader(io.StringIO(capsys.readouterr().out))
    after = baseline_file.read(baseline)
    assert before.items() < after.items()
    (added,) = (row for key, row in after.items() if key not in before)
    assert int(line["operations.additions"]) == added.operations["additions"]
    assert (line["weights"], line["latency.basis"]) == ("synthetic", "projected")


@pytest.mark.slow
def test_speedups_targets_and_floors_follow_from_the_run(capsys, tmp_path):
    path = tmp_path / "costs.json"
    words = [*TINY, "--protocol", "pretrained", "--format", "markdown", "--json", str(path)]
    assert dispatch(words) == 0, "a missed target fails nothing"
    record = from_json(path.read_bytes(), CostRecord)
    ratios, paillier = record.speedups, record.rows[0]
    theirs = ratios.projected_baseline_cpu_s
    assert ratios.paillier_server == theirs["paillier_server"] / paillier.server.cpu_s
    assert ratios.paillier_client == theirs["paillier_client"] / paillier.client.cpu_s
    assert ratios.retrain_once_server is None
    assert [floor.scheme for floor in record.floors if floor.least_s > 0] == ["paillier", "bfv"]
    shown = capsys.readouterr().out
    assert f"| Count: additions | {paillier.operations['additions']:,} |" in shown
    assert "| Paillier Server CPU, below plain phe |" in shown
    assert "Not the goals' own shapes" in shown


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--dataset", "nowhere"], "no dataset"),
        (["--protocol", "nothing"], "no protocol"),
        (["--protocol", "retrain-once", "--scheme", "paillier"], "Choose from: bfv"),
        (["--dim", "5000"], "at most"),
        (["--scaling", "7000"], "at most"),
        (["--time-margin", "10"], "needs --check"),
        (["--baseline", "BASELINE"], "needs --check or --update"),
        (["--check", "--baseline", "BASELINE", "--workers", "2"], "--workers 3"),
        (["--check", "--baseline", "MISSING"], "Cannot read the baseline"),
        (["--update", "--baseline", "OTHER"], "not a cost baseline"),
        (["--update", "--baseline", "FOLDER"], "Cannot write the baseline"),
    ],
)
def test_bad_input_is_refused_before_any_work(words, cause, baseline, capsys, monkeypatch):
    monkeypatch.delattr(study, "measure")
    folder = baseline.parent
    (folder / "other.json").write_text(json.dumps({"mine": 1}))
    paths = {
        "BASELINE": baseline,
        "MISSING": folder / "missing.json",
        "OTHER": folder / "other.json",
        "FOLDER": folder,
    }
    assert dispatch([*TINY, *(str(paths.get(word, word)) for word in words)]) == 2
    assert cause in capsys.readouterr().err


def test_an_installed_package_is_not_updated(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(baseline_file, "PACKAGED", tmp_path / "reports" / "costs.json")
    assert dispatch([*BFV, "--update"]) == 2
    assert "--baseline FILE" in capsys.readouterr().err


def test_the_packaged_baseline_has_every_protocol_at_the_shape_that_ci_checks():
    stored = {key[:4] for key in baseline_file.read(None)}
    assert stored >= {(p.name, p.scheme, "yahoo", paper.ITEMS["yahoo"]) for p in registry.PROTOCOLS}


def test_the_synthetic_inputs_are_the_same_everywhere():
    shape = QueryShape("any", 300, 20)
    model, row = model_for(registry.find("pretrained"), shape), row_for(shape)
    arrays = model.A, model.Q, model.item_bias, row.items, row.values
    digest = hashlib.sha256(b"".join(np.asarray(a, "<f8").tobytes() for a in arrays))
    assert digest.hexdigest()[:16] == "9b9f7046351eb5d9"


def test_the_synthetic_model_declares_a_trained_ones_bounds():
    protocol = registry.find("retrain-once")
    model = model_for(protocol, QueryShape("ml1m", paper.ITEMS["ml1m"], paper.DIM))
    assert protocol.declare(model).bounds == Bounds(a=2, q=1, aq=2, column=-2, bias=1)


@pytest.mark.parametrize(
    ("link", "pays", "even"), [("8Mbit,29s", "yes", "30.0 s"), ("8Mbit,31s", "no", "30.0 s")]
)
def test_the_table_says_up_to_what_round_trip_the_extra_rounds_pay(link, pays, even):
    def row(protocol, rounds, megabytes):
        usage = Usage(workers=1, **dict.fromkeys(Usage.__struct_fields__[1:], 1))
        latency = project(
            parse_link(link),
            total_bytes=megabytes * 10**6,
            rounds=rounds,
            client_wall_s=1,
            server_wall_s=1,
        )
        subject = {"scheme": "bfv", "dataset": "tiny", "items": 4, "dim": 2, "workers": 1}
        costs = {"bytes": Bytes(**dict.fromkeys(Bytes.__struct_fields__, 1)), "operations": {}}
        rest = {"mismatches": 0, "client": usage, "server": usage, "paper": None}
        return CostRow(
            protocol=protocol, rounds=rounds, latency=latency, **subject, **costs, **rest
        )

    rows = row("retrain-once", 1, 34), row("retrain-interactive", 2, 4)
    record = CostRecord(machine=machine.describe(), versions={}, rows=rows)
    [found] = [sheet for sheet in tables.sheets(record) if "extra rounds" in sheet.title]
    assert found.rows[0][-2:] == [pays, even]
