"""The manual's links lead somewhere, and its index is whole."""

import re
from pathlib import Path

import pytest

from docs.results import build
from harness.cli import COMMANDS, dispatch

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_and_every_named_file_exists(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
    packages = "benchmarks|data|examples|harness|parties|protocols|reports|sim|tests"
    for path in re.findall(rf"`((?:{packages})/[\w/]+(?:\.\w+)?)`", prose(page)):
        assert (ROOT / path).exists(), path


def test_the_index_lists_every_page():
    index = (ROOT / "docs/README.md").read_text()
    for page in ROOT.glob("docs/*/*.md"):
        assert f"({page.relative_to(ROOT / 'docs')})" in index


@pytest.mark.parametrize("page", build.PAGES, ids=lambda page: page.name)
def test_the_measured_tables_are_those_of_the_records(page):
    assert page.read_text() == build.rebuilt(page), "run python -m docs.results.build"


@pytest.mark.parametrize("command", [*COMMANDS, "data describe"])
def test_a_table_of_flags_has_those_of_the_help(command, tmp_path, capsys):
    with pytest.raises(SystemExit):
        dispatch([*command.split(), "--help"])
    listed = re.findall(r"(?m)^  (--[\w-]+)", capsys.readouterr().out)
    page = tmp_path / "page.md"
    page.write_text(f"<!-- table: flags {command} -->\n<!-- end -->")
    table = build.rebuilt(page)
    names = "".join(re.findall(r"(?m)^\| (.*?) \|", table))
    assert sorted(re.findall(r"`(--[\w-]+)", names)) == sorted(listed)
    assert "| Flag | Meaning |" in table and "%(" not in table
