import pytest
from msgspec.structs import replace

from reports.layout import Timeline
from reports.run.record import Distance, RamCheck, Recommendation
from reports.run.screen import render
from tests.reports.samples import ML1M, record, shown


def screen(**changes):
    return shown(render(record(**changes)))


def line_with(text, start):
    return next(" ".join(line.split()) for line in text.splitlines() if start in line)


def test_costs_stand_beside_the_paper_s():
    text = screen()
    assert line_with(text, "Cost of").endswith("Measured Paper (8 cores) Ratio")
    assert line_with(text, "Server time").endswith("21.8 s 10.9 s 2.00x more")
    assert line_with(text, "Server CPU").endswith("43.6 s at most 87.2 s")
    assert line_with(text, "Client time").endswith("580 ms 5.80 s 10.0x less")
    assert line_with(text, "Bytes, keys").endswith("2.02 MB 4.05 MB 2.00x less")
    assert line_with(text, "Client to Server").endswith("10 B 256 B 1.87 MB 486 B 1.87 MB")


@pytest.mark.parametrize(
    "changes", [{"dim": 64}, {"dataset": replace(ML1M, items=100)}, {"paper": None}]
)
def test_there_is_no_ratio_to_a_different_experiment(changes):
    text = screen(**changes)
    assert not any(word in text for word in ("Ratio", "x less", "x more"))
    assert "No ratio" in text or "no figures" in text


def test_failed_checks_show():
    assert "FAIL" not in screen(ram_check=RamCheck(limit_bytes=2 * 10**9, passed=True))
    text = screen(exact=False, mismatches=3, ram_check=RamCheck(limit_bytes=10**8, passed=False))
    assert line_with(text, "ideal").startswith("FAIL")
    assert "3 of 3,952" in text
    assert line_with(text, "workers summed").startswith("FAIL")
    assert "not under the limit of 100 MB" in text


def test_synthetic_data_is_labelled_wherever_it_shows():
    assert "synthetic" not in screen().lower()
    text = screen(dataset=replace(ML1M, synthetic=True, notes=("Supply the real one.",)))
    assert "SYNTHETIC DATA. Supply the real one." in text
    for place in ("d = 500", "RMSE", "top unrated"):
        assert "synthetic" in line_with(text, place)


def test_foreign_text_is_inert():
    title = "[bold]x[/nope] :smile: \x1b[2J\x9b\r\n\u202e"
    text = screen(user=title, top=(Recommendation(item="[/]", title=title, score=1.0),))
    assert line_with(text, "[/]").endswith(r"[bold]x[/nope] :smile: \x1b[2J\x9b\r\n\u202e")
    assert not set(text) & set("\x1b\x9b\r\u202e")


@pytest.mark.parametrize("encoding", ["ascii", "utf-8"])
def test_it_fits_80_columns_and_loses_no_text(encoding):
    top = (Recommendation(item="9" * 90, title="Z" * 200, score=1.0),)
    text = shown(render(record(top=top)), encoding)
    assert max(map(len, text.splitlines())) <= 80
    assert text.count("Z") == 200


def test_the_timeline_keeps_a_spike_of_one_sample():
    samples = [(t / 10, 800 if t == 55 else 0) for t in range(101)]
    assert shown(Timeline(samples, width=10)).startswith("▁▁▁▁▁█▁▁▁▁ 0 to 800 B over 10.0 s")


@pytest.mark.parametrize(("samples", "expected"), [([], "no samples"), ([(1.0, 5)], "████")])
def test_the_timeline_of_a_very_short_run(samples, expected):
    assert shown(Timeline(samples, width=4)).startswith(expected)


@pytest.mark.parametrize(
    ("scores", "wanted"),
    [
        ((4.321, 0.5), ["4.32", "0.50"]),
        ((0.0001234, -0.00005), ["0.000123", "-0.000050"]),
        ((0.0, 0.0), ["0.00", "0.00"]),
    ],
)
def test_small_scores_keep_their_figures(scores, wanted):
    top = [Recommendation(item=f"i{at}", title="", score=x) for at, x in enumerate(scores)]
    text = screen(top=tuple(top))
    assert [line_with(text, f" i{at}").split()[1] for at in range(2)] == wanted


def test_a_small_distance_is_not_shown_as_zero():
    assert "mean 1.2e-06, max 3.0e-05" in screen(float_distance=Distance(mean=1.2e-6, max=3e-5))
