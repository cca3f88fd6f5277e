"""The comparison for other programs: Markdown, LaTeX and JUnit's XML."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

from jinja2 import Environment, PackageLoader, StrictUndefined

from reports.comparison.record import Check
from reports.comparison.table import Grid
from reports.sheets import markdown_text
from reports.text import escaped

_LATEX = {c: f"\\{c}" for c in "#$%&_{}"} | {c: f"{{{c}}}" for c in "[]*-`'"}
_LATEX |= {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "{''}",
}
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0304\u0307\u0308\u030a-\u030c]|[Cc]\u0327|[ßæÆøØłŁ]")


def latex_text(text: str) -> str:
    """A character that pdfLaTeX's default fonts lack is spelled out by its code point."""

    def plain(character: str) -> str:
        latin = character < "\u0180" and _ACCENTED.fullmatch(
            unicodedata.normalize("NFD", character)
        )
        if character.isascii() or latin:
            return _LATEX.get(character, character)
        return f"{{[}}U+{ord(character):04X}{{]}}"

    # A lone hyphen starts no ligature.
    spelled = "".join(map(plain, unicodedata.normalize("NFC", escaped(text))))
    return re.sub(r"\{-\}(?!\{-\})", "-", spelled)


def templates(**options: Any) -> Environment:
    settings: dict[str, Any] = {
        "trim_blocks": True,
        "lstrip_blocks": True,
        "keep_trailing_newline": True,
    }
    loader = PackageLoader("reports.comparison")
    return Environment(loader=loader, undefined=StrictUndefined, **settings | options)


def markdown(grids: Sequence[Grid], failed: Sequence[str] = ()) -> str:
    template = templates(finalize=markdown_text).get_template("table.md.jinja")
    return template.render(grids=grids, failed=failed).rstrip() + "\n"


def latex(grids: Sequence[Grid], failed: Sequence[str] = ()) -> str:
    environment = templates(
        finalize=lambda value: latex_text(str(value)),
        block_start_string="<%",
        block_end_string="%>",
        variable_start_string="<<",
        variable_end_string=">>",
    )
    return environment.get_template("table.tex.jinja").render(grids=grids, failed=failed)


def junit(checks: Sequence[Check]) -> str:
    """What was not established is skipped, and so is never counted as a pass."""

    def text(value: str) -> str:
        return re.sub("[\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], escaped(value))

    def counts(some: Sequence[Check]) -> dict[str, str]:
        results = Counter(each.passed for each in some)
        found = {"tests": len(some), "failures": results[False], "skipped": results[None]}
        return {name: str(count) for name, count in found.items()} | {"errors": "0"}

    root = ElementTree.Element("testsuites", counts(checks), name="cryptorec")
    seen: Counter[tuple[str, str]] = Counter()
    for group in dict.fromkeys(each.group for each in checks):
        members = [each for each in checks if each.group == group]
        suite = ElementTree.SubElement(root, "testsuite", counts(members), name=group)
        for each in members:
            # Some readers keep only the first of two cases with one name.
            key = text(f"{group}: {each.subject}"), text(each.name)
            seen[key] += 1
            name = key[1] + f" ({seen[key]})" * (seen[key] > 1)
            case = ElementTree.SubElement(suite, "testcase", classname=key[0], name=name)
            tag = {True: "system-out", False: "failure", None: "skipped"}[each.passed]
            message = {} if each.passed else {"message": text(each.message)}
            ElementTree.SubElement(case, tag, message).text = text(each.message)
    ElementTree.indent(root)
    content: bytes = ElementTree.tostring(root, "us-ascii")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{content.decode()}\n'
