import json

import pytest

from reports import paper, units
from reports.datasets.record import ListRecord
from reports.records import SCHEMA, RecordError, from_json, to_json
from reports.run.record import RunRecord
from tests.reports.samples import record


def test_a_record_survives_json():
    assert from_json(to_json(record()), RunRecord) == record()


def test_a_record_cannot_be_changed():
    with pytest.raises(AttributeError):
        record().exact = False


def test_added_keys_are_ignored_but_another_schema_is_refused():
    content = json.loads(to_json(record()))
    assert from_json(json.dumps(content | {"new": 1}).encode(), RunRecord) == record()
    with pytest.raises(RecordError, match=f"schema {SCHEMA + 1}"):
        from_json(json.dumps({"schema": SCHEMA + 1}).encode(), RunRecord)


@pytest.mark.parametrize("content", [b"", b"[]", b"{}", b'{"schema": 1}', b"\xff", b'{"schema"'])
def test_other_json_is_refused(content):
    with pytest.raises(RecordError):
        from_json(content, RunRecord)


def test_one_command_s_record_is_not_another_s():
    with pytest.raises(RecordError, match="kind"):
        from_json(to_json(record()), ListRecord)


@pytest.mark.parametrize("dataset", ["ml1m", "yahoo", "netflix"])
def test_the_paper_s_gigabytes_match_its_ciphertext_count(dataset):
    costs = paper.costs("retrain-once", dataset)
    assert costs.total_bytes == pytest.approx(3 * costs.items * 4096 * 24, rel=0.006)


def test_the_paper_s_megabytes_match_its_ciphertext_count():
    assert paper.costs("pretrained", "ml1m").total_bytes == pytest.approx(2 * 3952 * 512, rel=0.001)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (units.size(0), "0 B"),
        (units.size(999), "999 B"),
        (units.size(1000), "1.00 kB"),
        (units.size(999_600), "1.00 MB"),
        (units.size(9_996_000), "10.0 MB"),
        (units.size(2e12), "2,000 GB"),
        (units.duration(0.0123), "12 ms"),
        (units.duration(0.9999), "1.00 s"),
        (units.duration(87.2), "87.2 s"),
        (units.duration(900), "15.0 min"),
        (units.duration(28_080), "7.80 h"),
        (units.ratio(20, 28_080), "1,404x less"),
        (units.ratio(3, 2), "1.50x more"),
        (units.ratio(1.001, 1), "the same"),
        (units.ratio(0, 1), ""),
    ],
)
def test_units(text, expected):
    assert text == expected
