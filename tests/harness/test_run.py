import json
import math
import os
from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs

from data.datasets import load
from data.split import split
from harness.cli import dispatch
from harness.metering.launch import run_query
from harness.studies import run
from parties.errors import PartyError
from protocols.models import storage
from protocols.models.cache import cached_model
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.cryptorec.model import predict
from protocols.models.kind import Options
from reports.records import from_json
from reports.run.record import RunRecord

TINY = ["run", "--dataset", "tiny", "--dim", "4", "--workers", "1", "--protocol"]


@pytest.fixture(scope="module")
def parts():
    return split(load("tiny").ratings, 0)


@pytest.fixture(scope="module")
def outcomes():
    return {}


@pytest.fixture
def query(monkeypatch, outcomes):
    """Each protocol's real query runs once. A test may tamper with what it gave."""

    def tampered(tamper=lambda outcome: outcome):
        def once(protocol, *arguments, **options):
            if protocol.name not in outcomes:
                outcomes[protocol.name] = run_query(protocol, *arguments, **options)
            return tamper(outcomes[protocol.name])

        monkeypatch.setattr(run, "run_query", once)

    tampered()
    return tampered


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["pretrained", "retrain-once"])
def test_json_alone_goes_to_standard_output(protocol, query, capsys, tmp_path_factory):
    assert dispatch([*TINY, protocol, "--json", "-"]) == 0
    out = capsys.readouterr().out
    result = json.loads(out)
    assert (result["protocol"], result["dim"], result["exact"]) == (protocol, 4, True)
    assert result["dataset"].items() >= {"name": "tiny", "synthetic": True, "items": 40}.items()
    assert result["float_distance"]["mean"] < 0.005
    sent = result["bytes"]
    assert sent["setup"] + sent["client_to_server"] + sent["server_to_client"] == sent["total"]
    assert len({result["client"]["pid"], result["server"]["pid"], os.getpid()}) == 3
    for party in ("client", "server"):
        assert min(result[party][key] for key in ("wall_s", "cpu_s", "peak_rss_bytes")) > 0
    assert (result["ram_check"] is not None) == (protocol == "retrain-once")
    assert {"python", "cryptorec", "phe", "tenseal"} <= result["versions"].keys()
    assert str(tmp_path_factory.getbasetemp()) not in out


def test_the_report_agrees_with_the_model(query, parts, capsys, tmp_path):
    assert dispatch([*TINY, "pretrained", "--top", "99", "--json", str(tmp_path / "r.json")]) == 0
    record = from_json((tmp_path / "r.json").read_bytes(), RunRecord)
    model = storage.load(cached_model(CRYPTOREC, parts.server, Options(dim=4), synthetic=True))
    row = parts.fed.row(parts.fed.user_ids.index(record.user))
    floats = dict(zip(model.catalogue.item_ids, predict(model, row), strict=True))
    for item in row.items:
        del floats[model.catalogue.item_ids[item]]
    assert {item.item: item.score for item in record.top} == pytest.approx(floats, abs=0.02)
    assert list(record.top) == sorted(record.top, key=lambda item: -item.score)
    assert record.top[0].title in capsys.readouterr().out

    everything = np.array([predict(model, parts.fed.row(u)) for u in range(12)])
    errors = everything[parts.held_out.users, parts.held_out.items] - parts.held_out.values
    assert record.held_out.rmse == pytest.approx(math.sqrt(np.mean(errors**2)))


@pytest.mark.parametrize("error", [1, 2**2000], ids=["least", "huge"])
def test_one_wrong_integer_fails_the_run(error, query, capsys):
    query(lambda outcome: replace(outcome, output=[outcome.output[0] + error, *outcome.output[1:]]))
    assert dispatch([*TINY, "pretrained"]) == 1
    out, err = capsys.readouterr()
    assert "FAIL" in out
    assert "on 1 of 40 items" in err


@pytest.mark.parametrize(
    ("peak", "flags", "code"),
    [(2 * 10**9 - 1, [], 0), (2 * 10**9, [], 1), (2 * 10**9, ["--max-ram", "3GB"], 0)],
)
def test_the_server_must_stay_under_the_limit(peak, flags, code, query, capsys):
    query(
        lambda outcome: replace(
            outcome, server=structs.replace(outcome.server, peak_rss_bytes=peak)
        )
    )
    assert dispatch([*TINY, "retrain-once", *flags]) == code
    assert ("is not under the limit" in capsys.readouterr().err) == bool(code)


@pytest.mark.parametrize("error", [PartyError("The Server died."), KeyError("died")])
def test_a_breakdown_is_exit_3_and_writes_nothing(error, monkeypatch, capsys, tmp_path):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(run, "run_query", fail)
    assert dispatch([*TINY, "pretrained", "--json", str(tmp_path / "r.json")]) == 3
    out, err = capsys.readouterr()
    assert "died" in err
    assert not out and not list(tmp_path.iterdir())


def test_the_default_client_is_the_median_one(parts):
    counts = parts.fed.counts
    assert counts[run.choose_client(parts, None)] == sorted(counts)[len(counts) // 2]
    assert run.choose_client(parts, parts.fed.user_ids[3]) == 3


def test_a_user_of_the_server_is_refused_with_suggestions(parts, capsys):
    assert dispatch([*TINY, "pretrained", "--user", parts.server.user_ids[0]]) == 2
    err = capsys.readouterr().err
    assert "one of the Server's users" in err
    assert f"such as {parts.fed.user_ids[0]}, " in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nope"], "pretrained, retrain-once"),
        (["pretrained", "--scheme", "nope"], "paillier"),
        (["pretrained", "--dataset", "nope"], "ml1m"),
        (["pretrained", "--user", "nobody"], "no user 'nobody'"),
        (["pretrained", "--dim", "5000"], "at most 1,024"),
        (["item-knn", "--output-noise", "0.1"], "takes no output noise"),
        (["pretrained", "--dataset", "yahoo", "--data-dir", "."], "does not hold yahoo"),
    ],
)
def test_bad_input_is_refused_before_training(words, message, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert dispatch([*TINY, *words]) == 2
    err = capsys.readouterr().err
    assert message in err
    assert "Training" not in err


def test_output_noise_is_shown_and_the_check_stays_exact(capsys, tmp_path):
    flags = ["--output-noise", "0.5", "--json", str(tmp_path / "r.json")]
    assert dispatch([*TINY, "pretrained", *flags]) == 0
    record = from_json((tmp_path / "r.json").read_bytes(), RunRecord)
    assert (record.exact, record.output_noise) == (True, 0.5)
    assert 0.25 < record.float_distance.max < 0.52
    assert "up to 0.5 stars" in capsys.readouterr().out


@pytest.mark.parametrize("stars", ["-1", "nan", "1001", "some"])
def test_output_noise_must_be_a_number_of_stars(stars, capsys):
    with pytest.raises(SystemExit, match="2"):
        dispatch([*TINY, "pretrained", "--output-noise", stars])
    assert "stars from 0 to 1000" in capsys.readouterr().err


@pytest.mark.slow
def test_item_knn_is_exact_and_states_its_density(query, capsys, tmp_path):
    assert dispatch([*TINY, "item-knn", "--json", str(tmp_path / "r.json")]) == 0
    record = from_json((tmp_path / "r.json").read_bytes(), RunRecord)
    assert (record.exact, record.dim, record.latency) == (True, 39, None)
    assert record.float_distance.max < 0.02
    out = " ".join(capsys.readouterr().out.split())
    assert f"keeps {record.density:.1%}" in out and "not like for like" in out


def test_a_wrong_fraction_counts_as_one_item(query, capsys):
    def tamper(outcome):
        return replace(outcome, output=[v + (i % 40 == 7) for i, v in enumerate(outcome.output)])

    query(tamper)
    assert dispatch([*TINY, "item-knn"]) == 1
    assert "on 1 of 40 items" in capsys.readouterr().err


def test_a_link_gives_a_projected_latency(query, capsys, tmp_path):
    flags = ["--link", "8kbit,1s", "--json", str(tmp_path / "r.json")]
    assert dispatch([*TINY, "pretrained", *flags]) == 0
    result = json.loads((tmp_path / "r.json").read_bytes())
    parties = result["client"]["wall_s"] + result["server"]["wall_s"]
    expected = parties + result["bytes"]["total"] / 1000 + 5
    assert result["latency"]["total_s"] == pytest.approx(expected)
    assert result["latency"]["basis"] == "projected"
    assert "Projected" in capsys.readouterr().out


def test_a_bad_link_is_a_usage_error(capsys):
    with pytest.raises(SystemExit, match="2"):
        dispatch([*TINY, "pretrained", "--link", "50,20"])
    assert "not a rate in bits" in capsys.readouterr().err
