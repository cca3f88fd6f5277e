import io
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from rich.console import Console

from harness.cli import dispatch
from harness.studies.claims import audit, evidence, experiments
from harness.studies.claims.evidence import Evidence, QueryCost, Steps
from harness.studies.claims.experiments import Attempt, CiphertextSize, RingTrial
from harness.studies.costs.printed.algorithm3 import Projection, Validation, smallest_ring
from harness.studies.costs.shapes import QueryShape
from protocols.printed import compression as weights
from protocols.printed.algorithm3_bfv import RingSize, default_size
from protocols.printed.compression import Compression
from protocols.retrain_once import RetrainOnce
from reports import paper
from reports.claims import screen as claims_screen
from reports.claims.record import DOES_NOT_HOLD, HOLDS, UNCHECKED, ClaimsRecord
from reports.records import from_json, to_json
from sim.games.results import Score
from tests.samples import random_model

SIZES = [(16, 16), (64, 16), (16, 64), (64, 64)]
QUERY = QueryCost(3_000_000, 5.0, 9.0, 2, 900_000_000, 4.0)
COMPRESSION = Compression(0.3, 0.92, 0.8, 0.87, 0.87, 1000)
RING = RingSize(4096, (2**47 + 1, 2**47 + 1, 3))
"""Its ciphertexts take 96 KiB on the wire."""
VALIDATION = Validation(40, 2, 5.0, 5.1, 1000, 1050)
PROJECTION = Projection(4768, 500, 1e5, 1_900_000_000, {}, 20_074, RING, 6, VALIDATION)
TRIAL = RingTrial(2, 2, (Attempt(72, 0, 0), Attempt(92, 2, 3)), 6, True)
STEPS = Steps(4, QueryShape("small", 16, 4), True, QUERY, 3_000_000_000)


def made_up(query=QUERY, compression=COMPRESSION, **changes):
    """Evidence on which every claim holds, but for the changes."""
    agreeable = {
        "shape": QueryShape("netflix", 4768, 500),
        "failures": [],
        "query": lambda _: query,
        "compression": lambda _: compression,
        "accuracy": lambda *_: "No cells.",
        "working_ring": RING,
        "projection": PROJECTION,
        "ring_trial": TRIAL,
        "two_models": Score("", 11, 20),
        "four_steps": STEPS,
        "paillier_ciphertext_bytes": 512,
        "bfv_ciphertext": CiphertextSize(96 * 1024, 96 * 1024),
        "algorithm2_cpu_s": {(m, d): m * d / 1e4 for m, d in SIZES},
    }
    return SimpleNamespace(**agreeable | changes)


def verdicts_other_than_holds(given):
    """The accuracy claims have tests of their own."""
    ids = [name for name in audit.select(None) if name not in audit.select("accuracy")]
    claims = audit.study(ids, given).claims
    return {claim.id: claim.verdict for claim in claims if claim.verdict != HOLDS}


def test_agreeable_evidence_upholds_everything():
    assert verdicts_other_than_holds(made_up()) == {}


@pytest.mark.parametrize(
    ("changes", "flipped"),
    [
        ({"query": replace(QUERY, server_peak_rss_bytes=2_000_000_000)}, "ram-engine"),
        ({"query": replace(QUERY, total_bytes=6_000_000)}, "traffic-pretrained-engine"),
        (
            {"query": replace(QUERY, total_bytes=2 * 10**9)},
            "traffic-pretrained-engine,traffic-retrain-engine",
        ),
        ({"query": replace(QUERY, server_wall_s=60, server_cpu_s=119)}, "few-seconds"),
        ({"query": replace(QUERY, server_wall_s=15, server_workers=8)}, "few-seconds"),
        ({"shape": QueryShape("netflix", 6000, 500)}, "ram-arithmetic"),
        ({"projection": replace(PROJECTION, peak_rss_bytes=2**31)}, "ram-algorithm3"),
        ({"ring_trial": replace(TRIAL, attempts=(Attempt(92, 1, 0),))}, "ring-decrypts"),
        ({"two_models": Score("", 20, 20)}, "circuit-privacy"),
        ({"four_steps": replace(STEPS, exact=False)}, "encrypted-steps"),
        ({"four_steps": replace(STEPS, full_size_ram_bytes=2**36)}, "encrypted-steps"),
        ({"paillier_ciphertext_bytes": 768}, "ciphertext-paillier,traffic-pretrained-table"),
        ({"bfv_ciphertext": CiphertextSize(2**17, 2**17)}, "ciphertext-bfv"),
        ({"bfv_ciphertext": CiphertextSize(2**16, 2**16)}, "encrypted-q"),
        ({"working_ring": default_size(8192)}, "traffic-retrain-algorithm3"),
        ({"algorithm2_cpu_s": {(m, d): m * m * d for m, d in SIZES}}, "cost-growth"),
        ({"algorithm2_cpu_s": {(m, d): m for m, d in SIZES}}, "cost-growth"),
        ({"compression": replace(COMPRESSION, pruning_ratio=0.1)}, "pruning-yahoo"),
        ({"compression": replace(COMPRESSION, reuse_ratio=0.8)}, "reuse"),
        ({"compression": replace(COMPRESSION, rmse_after=0.872)}, "no-loss"),
    ],
)
def test_a_measurement_flips_its_own_verdicts_and_no_others(changes, flipped):
    expected = dict.fromkeys(audit.select(flipped), DOES_NOT_HOLD)
    assert verdicts_other_than_holds(made_up(**changes)) == expected


def test_fewer_cores_than_the_papers_refute_nothing():
    slow = replace(QUERY, server_wall_s=18, server_cpu_s=34)
    found = [audit.CLAIMS["few-seconds"](made_up(query)) for query in (QUERY, slow)]
    assert [(f.verdict, f.basis) for f in found] == [(HOLDS, "measured"), (HOLDS, "projected")]


def test_the_arithmetic_is_worked_and_not_copied(monkeypatch):
    monkeypatch.setattr(paper, "BFV_CIPHERTEXT_BYTES", 2**17)
    assert audit.CLAIMS["traffic-retrain-table"](made_up()).verdict == DOES_NOT_HOLD


@pytest.mark.parametrize(
    ("changes", "unchecked"),
    [
        ({"compression": None}, "pruning,reuse,no-loss"),
        ({"two_models": Score("", 5, 5)}, "circuit-privacy"),
        ({"ring_trial": replace(TRIAL, control_exact=False)}, "ring-decrypts"),
        (
            {
                "projection": replace(
                    PROJECTION, validation=replace(VALIDATION, measured_ram_bytes=500)
                )
            },
            "ram-algorithm3",
        ),
    ],
)
def test_weak_evidence_gives_no_verdict(changes, unchecked):
    expected = dict.fromkeys(audit.select(unchecked), UNCHECKED)
    assert verdicts_other_than_holds(made_up(**changes)) == expected


def test_the_record_survives_json_and_fits_80_ascii_columns():
    record = audit.study(audit.select(None), made_up(compression=None, failures=["It broke."]))
    assert from_json(to_json(record), ClaimsRecord) == record
    console = Console(file=io.StringIO(), width=80)
    console.print(claims_screen.render(record))
    text = console.file.getvalue()
    assert text.isascii() and "FAIL It broke." in text
    assert all(f"{claim.id}: {claim.verdict}" in text for claim in record.claims)


@pytest.mark.slow
def test_a_false_claim_exits_0_and_stand_ins_are_never_used(tmp_path):
    path = tmp_path / "claims.json"
    only = "no-loss-yahoo,ring,ciphertext"
    assert dispatch(["claims", "--only", only, "--json", str(path)]) == 0
    claims = {claim["id"]: claim for claim in json.loads(path.read_text())["claims"]}
    assert {name: claim["verdict"] for name, claim in claims.items()} == {
        "ring-decrypts": DOES_NOT_HOLD,
        "ciphertext-paillier": HOLDS,
        "ciphertext-bfv": HOLDS,
        "no-loss-yahoo": UNCHECKED,
    }
    assert claims["ciphertext-bfv"]["figures"]["ram_bytes"] == default_size(4096).ram_bytes
    assert claims["no-loss-yahoo"]["measured"] is None


@pytest.mark.parametrize("words", [["--only", "ra"], ["--only", ""], ["--data-dir", "/no/such"]])
def test_bad_input_exits_2(words):
    assert dispatch(["claims", *words]) == 2


@pytest.mark.slow
def test_a_wrong_output_of_our_engine_exits_1_and_a_query_is_shared(monkeypatch, capsys):
    tiny = QueryShape("ml1m", 24, 4)
    monkeypatch.setattr(evidence, "Evidence", lambda *given: Evidence(*given, shape=tiny))
    monkeypatch.setattr(RetrainOnce, "ideal", lambda *_: [0] * tiny.items)
    assert dispatch(["claims", "--only=ram-engine,traffic-retrain-engine", "--workers=1"]) == 1
    assert capsys.readouterr().err.count("differs from its ideal function") == 1


def test_a_right_output_is_no_failure():
    given = Evidence(workers=1, shape=QueryShape("tiny", 24, 4))
    assert given.query("pretrained").total_bytes > 24 * 512
    assert given.failures == []


@pytest.mark.slow
def test_relinearization_alone_shows_the_model():
    assert experiments.tell_two_models(smallest_ring(), 6) == Score("re-evaluation", 6, 6)


def test_algorithm2_is_run_at_each_size():
    assert list(experiments.time_algorithm2([(2, 1), (3, 2)])) == [(2, 1), (3, 2)]


def test_compression_prunes_and_shares():
    model = random_model(3000, 4, spread=1.0)
    model.A[0] = [5e-4, -4e-4, 0.5, 0.5001]
    small = weights.compress(model)
    assert len(np.unique(small.Q)) <= 2048 < len(np.unique(model.Q))
    assert np.abs(small.Q - model.Q).max() <= np.abs(model.Q).max() / 2046 + 1e-12
    assert small.A[0, 0] == small.A[0, 1] == 0


def test_reuse_is_counted_along_the_rows_that_share_a_ciphertext():
    A = np.array([[1.0, 1.0], [2.0, 2.0], [3.0, 3.0]])
    model = replace(random_model(3, 2), A=A, Q=A)
    assert weights.reuse_ratio(model) == 1 - (3 + 6) / 12
