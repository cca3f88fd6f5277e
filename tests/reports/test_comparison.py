"""`report`, on the records that releases wrote and on invented ones."""

import csv
import json
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt
from msgspec.structs import replace

from harness.cli import dispatch
from harness.commands.report import FORMATS
from reports.accuracy.record import AccuracyRecord
from reports.comparison.documents import latex_text
from reports.costs.record import CostRecord, Curve, Fit, Interval
from reports.costs.screen import FORMATS as COST_FORMATS
from reports.records import from_json, to_json
from reports.security.record import Privacy, SecurityRecord
from reports.sweep.record import SweepRecord
from tests.reports import samples

ROOT = Path(__file__).parents[2]
FIRST, SECOND = (ROOT / f"tests/released/fixtures/{c}/records" for c in ("61528bd", "c68ad48"))
KINDS = "run", "costs", "security", "accuracy", "sweep"
HTML = pytest.param("html", marks=pytest.mark.slow)
MARKUP = (
    r"<script>x</script> [a](b) *c* _d_ `e` | $f$ &amp; \input{g} ~~h~~ [red]% #1 {{ 7*7 }} "
    "http://i.example www.j.example 中"
)


def stored(name, kind, folder=SECOND):
    return from_json((folder / f"{name}.json").read_bytes(), kind)


OLD_SECURITY = stored("security", SecurityRecord)
COSTS = replace(stored("costs-beside-the-paper", CostRecord), machine=samples.MACHINE)
(ROW,) = COSTS.rows


def costs(*changes, **fields):
    return replace(COSTS, rows=tuple(replace(ROW, **change) for change in changes), **fields)


def security(ratings, model, protocol="pretrained", scheme="bfv", reason="A reason.", **fields):
    privacy = tuple(
        Privacy(protocol=protocol, scheme=scheme, secret=secret, verdict=v, reasons=(reason,))
        for secret, v in (("ratings", ratings), ("model", model))
    )
    games = tuple(replace(e, protocol=protocol, scheme=scheme) for e in OLD_SECURITY.experiments)
    noise = tuple(replace(h, protocol=protocol) for h in OLD_SECURITY.histograms)
    made = {"privacy": privacy, "experiments": games, "histograms": noise, "audits": ()}
    return replace(OLD_SECURITY, **made | fields)


PASSED = security("no leak found", "no leak found")


@pytest.fixture
def report(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def report(*records, form="json"):
        files = []
        for number, record in enumerate(records):
            files.append(record if isinstance(record, Path) else tmp_path / f"{number}.json")
            if not isinstance(record, Path):
                files[-1].write_bytes(to_json(record))
        flags = ["--json", "-"] if form == "json" else ["--format", form]
        code = dispatch(["report", *map(str, files), *flags])
        out, err = capsys.readouterr()
        assert code == 0, err
        return json.loads(out) if form == "json" else out

    return report


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def cells(markdown):
    """Each line of the first table, by its name and then by heading."""
    table = markdown.split("\n\n")[1].splitlines()
    headings, _, *lines = ([c.strip(" *") for c in line[1:-1].split("|")] for line in table)
    return {line[0]: dict(zip(headings, line, strict=True)) for line in lines}


def verdicts(comparison):
    return [[found["verdict"] for found in row["privacy"].values()] for row in comparison["rows"]]


def cases(junit, group):
    suite = ElementTree.fromstring(junit).find(f"testsuite[@name='{group}']")
    return [(case.get("name"), case[0].tag) for case in suite]


@pytest.mark.parametrize("form", [HTML, *(form for form in FORMATS if form != "html")])
def test_every_released_record_is_read(form, report):
    files = [p for folder in (FIRST, SECOND) for kind in KINDS for p in folder.glob(f"{kind}*")]
    assert len(files) > 25
    shown = report(*files, form=form)
    assert "retrain-once (bfv)" in shown and "synthetic" in shown
    assert "no leak found" not in shown
    if form == "rich":
        assert max(map(len, shown.splitlines())) <= 80


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("name", ["accuracy-ranking", "security-copying"])
def test_a_record_without_costs_is_enough(name, form, report):
    shown = report(SECOND / f"{name}.json", form=form)
    assert ("ease" if name == "accuracy-ranking" else "not established") in shown or form == "junit"


def test_a_row_has_its_records_figures(report):
    shown = cells(
        report(
            samples.record(), security("leak", "no leak found", scheme="paillier"), form="markdown"
        )
    )
    assert next(iter(shown)) == "ml1m: 3,952 items, real ratings, d = 500"
    assert list(shown["pretrained (paillier)"].values())[1:] == [
        *("21.8 s", "580 ms", "5.00 s", "2.02 MB", "1", "500 MB"),
        *("exact", "0.900", "leak", "no leak found"),
    ]


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        ([], ["not established"] * 2),
        ([PASSED], ["no leak found"] * 2),
        ([OLD_SECURITY], ["not established"] * 2),
        ([OLD_SECURITY, PASSED], ["no leak found"] * 2),
        ([PASSED, security("not established", "leak")], ["not established", "leak"]),
        ([PASSED, security(*["not established"] * 2, experiments=())], ["no leak found"] * 2),
        ([security(*["no leak found"] * 2, scheme="paillier")], ["not established"] * 2),
        ([replace(PASSED, model="ease")], ["not established"] * 2),
        (
            [PASSED, replace(security("leak", "no leak found"), model="ease")],
            ["leak", "no leak found"],
        ),
    ],
)
def test_only_a_verdict_on_the_same_protocol_is_a_pass(others, expected, report):
    assert verdicts(report(COSTS, *others))[0] == expected


def test_a_pass_holds_for_the_steps_that_were_tested(report):
    tested = security(*["no leak found"] * 2, "retrain", iterations=2)
    steps = costs(*({"protocol": "retrain", "iterations": count} for count in (2, 3)))
    assert verdicts(report(steps, tested)) == [["no leak found"] * 2, ["not established"] * 2]


def test_a_leak_in_an_old_record_is_still_a_leak(report):
    assert verdicts(report(SECOND / "security-plugin.json")) == [["leak", "leak"]]
    old = stored("security", SecurityRecord, FIRST)
    lost = tuple(replace(game, leak=game.name == "ind-cpa") for game in old.experiments)
    assert verdicts(report(replace(old, experiments=lost))) == [["leak", "not established"]]


def test_unknown_is_not_zero(report):
    unmarked = {
        "client": replace(ROW.client, keygen_wall_s=0.0),
        "bytes": replace(ROW.bytes, keys=0),
    }
    records = costs({"protocol": "mine", "scheme": "plugin"} | unmarked), PASSED
    shown = cells(report(*records, form="markdown"))
    assert shown["mine (plugin)"]["Keygen time"] == "unknown"
    assert shown["pretrained (bfv)"]["Bytes"] == shown["pretrained (bfv)"]["Output"] == "unknown"
    assert report(*records)["rows"][0]["query"]["key_bytes"] is None


def test_an_interval_is_shown_by_its_farther_end(report):
    interval = Interval(low=1.9, high=2.3, confidence=0.75, samples=(1.9, 2.0, 2.3))
    server = replace(ROW.server, wall_s=2.0)
    record = costs({"server": server, "repeats": 3, "intervals": {"server.wall_s": interval}})
    shown = report(record, form="markdown")
    assert cells(shown)["pretrained (bfv)"]["Server time"] == "2.00 s ±15%"
    assert "3 repeats" in shown and "75% confidence" in shown
    (line,) = csv.DictReader(samples.shown(COST_FORMATS["csv"](record)).splitlines())
    assert line["intervals.server.wall_s.samples.3"] == "2.3"


def test_a_run_joins_its_row_of_costs_unless_its_output_is_wrong(report):
    run = samples.record(scheme="bfv", backend="vector", parameters={})
    same = costs({"dataset": "ml1m", "items": 3952, "server": replace(ROW.server, workers=2)})
    (row,) = report(same, run, run)["rows"]
    assert (row["query"]["total_bytes"], row["quality"]["rmse"]) == (ROW.bytes.total, 0.9)
    rows = report(same, replace(run, mismatches=1))["rows"]
    assert [row["query"]["correct"] for row in rows] == [True, False]


def test_error_comes_from_the_same_data_and_the_protocols_own_model(report):
    accuracy = stored("accuracy", AccuracyRecord, ROOT / "docs/results/records")
    ml1m = {"dataset": "ml1m", "items": 3952}
    changes = {}, {"protocol": "retrain-once"}, {"dim": 8}, {"protocol": "mine"}, {"items": 9}
    rows = report(costs(*(ml1m | each for each in changes)), accuracy)["rows"]
    expected = [accuracy.result(f"cryptorec{name}-fixed").rmse for name in ("", "-retrain-once")]
    assert [row["quality"] and row["quality"]["rmse"] for row in rows] == [*expected, *[None] * 3]
    assert report(samples.record(protocol="retrain-once"))["rows"][0]["quality"] is None


def test_synthetic_ratings_are_labelled_beside_their_error(report):
    run = samples.record(dataset=replace(samples.ML1M, synthetic=True))
    assert "0.900 (synthetic)" in report(run, form="markdown")


def test_rows_that_look_alike_say_how_they_differ(report):
    shown = cells(report(costs({}, {"backend": "seal"}, {"dim": 8}), form="markdown"))
    assert list(shown)[1:] == [f"pretrained (bfv), {each}" for each in ("vector", "seal", "d = 8")]


@pytest.mark.parametrize("form", ["rich", HTML, "markdown", "latex"])
def test_other_machines_are_not_comparable_in_time(form, report):
    elsewhere = costs({}, machine=replace(samples.MACHINE, cpu="another CPU"))
    shown = report(COSTS, elsewhere, form=form)
    assert "not comparable in time" in shown and "machine 2" in shown and "another CPU" in shown
    assert "not comparable" not in report(
        COSTS, replace(PASSED, machine=elsewhere.machine), form=form
    )


def test_junit_has_a_case_for_each_verdict_and_each_row_of_the_gate(report):
    gate = stored("costs-baseline", CostRecord)
    results = [True, False, None]
    found = tuple(replace(d, passed=p) for d, p in zip(gate.differences, results, strict=False))
    gate = replace(gate, differences=found, unknown_rows=("new",))
    shown = report(gate, security("leak", "no leak found"), form="junit")
    assert [tag for _, tag in cases(shown, "gate")] == [
        "system-out",
        "failure",
        "skipped",
        "failure",
    ]
    assert cases(shown, "privacy") == [
        *[("her ratings", "skipped"), ("the model", "skipped")],
        *[("her ratings", "failure"), ("the model", "system-out")],
    ]
    totals = ElementTree.fromstring(shown).attrib
    assert (totals["tests"], totals["failures"], totals["skipped"]) == ("9", "3", "3")
    strict = security("not established", "no leak found", strict=True)
    assert cases(report(strict, form="junit"), "privacy")[0] == ("her ratings", "failure")


@pytest.mark.parametrize("form", FORMATS)
def test_no_failure_is_lost(form, report):
    sweep = stored("sweep", SweepRecord)
    broken = replace(sweep, jobs=(replace(sweep.jobs[0], record=None, error="Sudden death."),))
    shown = report(broken, SECOND / "run-over-ram.json", SECOND / "costs-check.json", form=form)
    shown = " ".join(shown.split())
    assert all(text in shown for text in ("Sudden death", "peak RAM", "no such row"))


@pytest.mark.slow
def test_the_page_has_each_figure_and_needs_no_network(report):
    fits = {"bytes.total": Fit(exponent=0.875, factor=1, standard_error=None)}
    curve = Curve(protocol="pretrained", scheme="bfv", items=(10, 100), fits=fits)
    sizes = costs(*({"items": n, "dataset": f"{n}-items"} for n in curve.items), curves=(curve,))
    html = report(sizes, samples.record(), SECOND / "security-plugin.json", PASSED, form="html")
    page = Page(html)
    assert page.tags.count("svg") == 3 + 1 + 2 + 1
    assert page.addresses and all(address.startswith("#") for address in page.addresses)
    assert "//" not in html and "exponent 0.88" in page.text
    audits = stored("security-plugin", SecurityRecord).audits
    assert all(str(finding) in page.text for audit in audits for finding in audit.findings)


@pytest.fixture
def marked_up():
    name = MARKUP + "\x1b[2J\n"
    plugin = {"protocol": name, "scheme": "plugin"}
    machine = replace(samples.MACHINE, cpu=name)
    run = samples.record(dataset=replace(samples.ML1M, name=name), machine=machine, **plugin)
    return run, security("leak", "leak", reason=name + "\uffff", **plugin)


@pytest.mark.parametrize("form", [HTML, "markdown"])
def test_names_stay_text_in_a_browser(form, marked_up, report):
    html = report(*marked_up, form=form)
    if form == "markdown":
        assert "http://" not in html and "www.j" not in html
        html = MarkdownIt().enable(["table", "strikethrough"]).render(html)
    page = Page(html)
    assert page.text.count(MARKUP + r"\x1b[2J\n") >= 3
    assert not {"script", "a", "em", "code", "s"} & set(page.tags)


def test_names_stay_text_elsewhere(marked_up, report):
    root = ElementTree.fromstring(report(*marked_up, form="junit"))
    assert MARKUP in root.find(".//failure").get("message")
    screen = report(*marked_up, form="rich")
    assert "\x1b" not in screen and "[red]%" in screen
    latex = report(*marked_up, form="latex")
    assert r"\input" not in latex and latex_text(MARKUP) in latex


@pytest.mark.parametrize(
    ("text", "spelled"),
    [
        (r"\a{b}", r"\textbackslash{}a\{b\}"),
        ("5% & $_#", r"5\% \& \$\_\#"),
        ("^^5c~", r"\textasciicircum{}\textasciicircum{}5c\textasciitilde{}"),
        ("[a-b--c]", "{[}a-b{-}-c{]}"),
        ("é中", "é{[}U+4E2D{]}"),
    ],
)
def test_latex_spelling(text, spelled):
    assert latex_text(text) == spelled


@pytest.mark.parametrize("form", ["rich", "markdown"])
def test_costs_prints_the_same_table_for_several_protocols(form, report):
    several = costs({}, {"protocol": "retrain-once"})
    assert report(several, form=form) in samples.shown(COST_FORMATS[form](several))
    assert "Protocols compared" not in samples.shown(COST_FORMATS[form](COSTS))


@pytest.mark.parametrize(
    ("name", "start"), [("t.tex", "%"), ("t.md", "###"), ("t.xml", "<?xml"), ("t", "Protocols")]
)
def test_out_gives_the_format_by_its_suffix(name, start, tmp_path, capsys):
    assert dispatch(["report", str(FIRST / "run.json"), "--out", str(tmp_path / name)]) == 0
    assert (tmp_path / name).read_text().startswith(start) and not capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_a_record_that_a_shell_encoded_again_is_read(encoding, saved, report):
    path = saved(to_json(COSTS).decode().encode(encoding))
    assert report(path)["rows"][0]["query"]["total_bytes"] == ROW.bytes.total


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is not JSON"),
        (b"\xff\x00\xfe", "is not JSON"),
        (to_json(COSTS)[:-30], "is not JSON"),
        (b"[1]", "is not a record"),
        (b'{"format": 1, "rows": []}', "is not a record"),
        (b'{"kind": "keys", "schema": 1}', "a record of keys"),
        (b'{"kind": "run", "schema": 1}', "missing required field"),
        (to_json(replace(COSTS, schema=2)), "schema 2"),
    ],
    ids=range(8),
)
def test_a_file_that_is_no_record_is_named(content, cause, saved, tmp_path, capsys):
    path, out = saved(content), tmp_path / "page.html"
    assert dispatch(["report", str(FIRST / "run.json"), str(path), "--out", str(out)]) == 2
    error = capsys.readouterr().err
    assert str(path) in error and cause in error and not out.exists()


@pytest.mark.parametrize("flag", ["--out", "--json"])
def test_a_record_is_never_overwritten(flag, saved):
    path = saved(to_json(COSTS))
    assert dispatch(["report", str(path), flag, str(path)]) == 2
    assert path.read_bytes() == to_json(COSTS)
