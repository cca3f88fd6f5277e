"""The audits on the screen: a verdict for each protocol and property, then what lies behind."""

import math
from collections.abc import Iterator

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from reports.layout import labelled, note, verdict
from reports.security.record import PROPERTIES, SPARSE_SAVING, Cell, Property, SecurityRecord
from reports.text import inert

_WORDS = {
    "pass": Text("PASS", "bold green"),
    "fail": Text("FAIL", "bold red"),
    "partly checked": Text("part", "yellow"),
    "not checked": Text("-", "yellow"),
}


def verdicts(record: SecurityRecord) -> Iterator[RenderableType]:
    if not record.audited:
        return
    rows = Table(box=None, padding=(0, 1, 0, 0), header_style="bold")
    rows.add_column("", overflow="fold")
    for topic in PROPERTIES:
        rows.add_column(topic.capitalize(), justify="right", width=6)
    for protocol in record.audited:
        cells = {topic: record.cell(protocol, topic) for topic in PROPERTIES}
        rows.add_row(inert(protocol[0], "bold"), *(_WORDS[c.verdict] for c in cells.values()))
        rows.add_row(
            note(f" {protocol[1]}"), *(note(smallest_fault(*pair)) for pair in cells.items())
        )
    yield rows
    yield note(
        "Under each verdict is the smallest fault that the run could have seen: a bias in the "
        "pooled values, or a difference in time. 'one' is a single occurrence. Under Games is the "
        "bound on each distinguisher's advantage. '-' is not checked, and 'part' is checked in "
        "part, with no fault found."
    )


def smallest_fault(topic: Property, cell: Cell) -> str:
    if cell.verdict in ("fail", "not checked"):
        return ""
    if cell.detectable is None:
        return "one"
    if topic == "games":
        return f"<{math.ceil(round(cell.detectable * 100, 9)) / 100:.2f}"
    tenths = math.ceil(round(cell.detectable * 1000, 9))
    return f"{tenths / 10:.1f}%" if tenths < 100 else f"{math.ceil(tenths / 10)}%"


def findings(record: SecurityRecord) -> Iterator[RenderableType]:
    for audit in (each for each in record.audits if each.verdict == "fail"):
        lines = [inert(f"{audit.protocol} ({audit.scheme}): {audit.name}", "bold")]
        lines.append(note(f"Required: {audit.claim}."))
        lines += [inert(f"Found: {finding}.") for finding in audit.findings]
        lines.append(inert(f"Likely cause: {audit.findings[0].cause}."))
        yield labelled((verdict(False), Text("\n").join(lines)))


def unchecked(record: SecurityRecord) -> Iterator[RenderableType]:
    groups: dict[str, dict[str, dict[str, None]]] = {}
    for audit in (each for each in record.audits if each.verdict == "not checked"):
        whose = groups.setdefault(audit.reason or "", {})
        whose.setdefault(f"{audit.protocol} ({audit.scheme})", {})[audit.name] = None
    for reason, whose in groups.items():
        for names in dict.fromkeys(map(tuple, whose.values())):
            protocols = ", ".join(name for name, own in whose.items() if tuple(own) == names)
            text = inert(f"{', '.join(names)}, for {protocols}: {reason}.")
            yield labelled((Text("Not checked", "yellow"), text))


def limits(record: SecurityRecord) -> Iterator[RenderableType]:
    savings = [
        f"{audit.measured[SPARSE_SAVING]:.0%} in {audit.protocol} ({audit.scheme})"
        for audit in record.audits
        if SPARSE_SAVING in audit.measured
    ]
    if savings:
        text = (
            "These Servers skip zeros, so their time shows how dense the model is. Their Time "
            "verdict compares two dense models. Emptying half the rows saved "
            f"{' and '.join(savings)}, and would save more at full size."
        )
        yield labelled((Text("Known limit", "yellow"), inert(text)))


def cheating(record: SecurityRecord) -> Iterator[RenderableType]:
    if not record.cheating:
        return
    yield Text("What a cheating Client gains, on a small synthetic model", "bold")
    for each in record.cheating:
        yield labelled(("-", inert(f"{each.protocol} ({each.scheme}), {each.name}: {each.result}")))
    yield note("These are measured. She is outside the threat model, so they fail no run.")
