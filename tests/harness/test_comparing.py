"""The guide to comparing protocols, followed from its first command to its page."""

import json

import pytest

from docs.results.comparison import GUIDE, follow
from tests.harness.programs import require_gmp

SMALLER = {
    "--items 16 64 256 --dim 8 --repeats 3": "--items 4 8 --dim 2 --workers 1",
    "--dataset tiny --dim 8": "--dataset tiny --dim 2 --workers 1",
    "--trials 4 ": "",
    "--queries 0": "--queries 0 --trials 1 --control-trials 0 --shape-seed 0",
}


@pytest.mark.slow
def test_three_protocols_reach_one_page(tmp_path):
    require_gmp()
    guide = GUIDE.read_text()
    for flags, smaller in SMALLER.items():
        assert flags in guide
        guide = guide.replace(flags, smaller)
    assert list(follow(guide, tmp_path)) == [0, 0, 0, 0, 1, 0, 0]

    page, table = ((tmp_path / name).read_text() for name in ("report.html", "table.tex"))
    lines = [line.removesuffix(r" \\").split(" & ") for line in table.splitlines()]
    assert {line[0]: line[-2:] for line in lines if line[0].endswith(")")} == {
        "pretrained (bfv)": ["not established"] * 2,
        "clear (plugin)": [r"\textbf{leak}", "not established"],
        "paillier-gmp (plugin)": ["not established"] * 2,
    }
    # Three costs against items, bytes against time, each party's RAM, and the noise.
    assert page.count("<svg") == 7
    for curve in json.loads((tmp_path / "costs.json").read_text())["curves"]:
        exponent = curve["fits"]["bytes.total"]["exponent"]
        assert f"{curve['protocol']} ({curve['scheme']}): exponent {exponent:z.2f}" in page
    assert "clear (plugin) fails" in page
