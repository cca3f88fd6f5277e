"""The verdicts on the screen: one for each secret, and then the audits behind them."""

import math
from collections.abc import Iterator, Sequence

from rich.console import RenderableType
from rich.padding import Padding
from rich.text import Text

from reports import units
from reports.layout import labelled, note, table, verdict
from reports.security.record import (
    PROPERTIES,
    SECRET_NAMES,
    SPARSE_SAVING,
    Cell,
    Property,
    SecurityRecord,
)
from reports.text import inert

_STYLES = {"leak": "bold red", "not established": "bold yellow", "no leak found": "bold green"}
_SUBJECTS: dict[Property, str] = {
    "output": "Right answers",
    "keys": "Keys",
    "query": "Her queries",
    "reply": "Its replies",
    "coins": "Randomness",
    "bytes": "Other bytes",
    "time": "Timing",
    "games": "Guessing games",
}
_RESULTS = {
    "fail": Text("FAIL", "bold red"),
    "not checked": Text("not checked", "yellow"),
    "partly checked": Text("partly checked", "yellow"),
    "pass": Text("no fault", "green"),
}
_MOST_REASONS = 3


def privacy(record: SecurityRecord) -> Iterator[RenderableType]:
    for each in record.privacy:
        subject = inert(f"{each.protocol} ({each.scheme}), {SECRET_NAMES[each.secret]}: ", "bold")
        yield subject + Text(each.verdict, _STYLES[each.verdict])
        lines = list(each.reasons[:_MOST_REASONS])
        if more := len(each.reasons) - len(lines):
            lines.append(f"{units.counted(more, 'more reason')}: see below.")
        lines += [f"Outside the threat model: {limit}" for limit in each.limits]
        yield from (Padding(note(line), (0, 0, 0, 2), expand=False) for line in lines)


def by_subject(record: SecurityRecord) -> Iterator[RenderableType]:
    if not (protocols := record.audited):
        return
    several = len(protocols) > 1
    rows = table("Audits of", "Result", "Smallest fault that would show", left=(0, 1, 2, 3))
    if several:
        rows.add_column("Protocols", overflow="fold")
    for topic in PROPERTIES:
        cells, label = {each: record.cell(each, topic) for each in protocols}, _SUBJECTS[topic]
        for result, word in _RESULTS.items():
            if same := {each: cell for each, cell in cells.items() if cell.verdict == result}:
                names = ", ".join(f"{name} ({scheme})" for name, scheme in same)
                which = [inert("all" if len(same) == len(cells) else names)] * several
                rows.add_row(label, word, smallest_fault(topic, list(same.values())), *which)
                label = ""
    yield rows


def smallest_fault(topic: Property, cells: Sequence[Cell]) -> str:
    """The least that would show in every one of these cells."""
    if any(cell.verdict in ("fail", "not checked") for cell in cells):
        return ""
    sizes = [cell.detectable for cell in cells if cell.detectable is not None]
    if not sizes:
        return "any (exact checks)"
    if topic == "games":
        return f"an advantage of {math.ceil(round(max(sizes) * 100, 9)) / 100:.2f}"
    tenths = math.ceil(round(max(sizes) * 1000, 9))
    share = f"{tenths / 10:.1f}%" if tenths < 100 else f"{math.ceil(tenths / 10)}%"
    return f"a difference of {share}" if topic == "time" else f"a bias of {share}"


def findings(record: SecurityRecord) -> Iterator[RenderableType]:
    for audit in (each for each in record.audits if each.verdict == "fail"):
        lines = [inert(f"{audit.protocol} ({audit.scheme}): {audit.name}", "bold")]
        lines.append(note(f"Required: {audit.claim}."))
        lines += [inert(f"Found: {finding}.") for finding in audit.findings]
        lines.append(inert(f"Likely cause: {audit.findings[0].cause}."))
        lines += [inert(f"To mend it: {audit.remedy}.")] * bool(audit.remedy)
        yield labelled((verdict(False), Text("\n").join(lines)))


def unchecked(record: SecurityRecord) -> Iterator[RenderableType]:
    groups: dict[str, dict[str, dict[str, None]]] = {}
    for audit in (each for each in record.audits if each.verdict == "not checked"):
        whose = groups.setdefault(". ".join(filter(None, (audit.reason, audit.remedy))), {})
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
            "These Servers skip zeros, so their time shows how dense the model is. The audit of "
            "time compares two dense models. Emptying half the rows saved "
            f"{' and '.join(savings)}, and would save more at full size."
        )
        yield labelled((Text("Known limit", "yellow"), inert(text)))


def shapes(record: SecurityRecord) -> Iterator[RenderableType]:
    if record.shapes:
        count, seed = units.counted(len(record.shapes.drawn), "shape"), record.shapes.seed
        yield note(f"It also drew {count} at random. --shape-seed {seed} draws the same again.")


def cheating(record: SecurityRecord) -> Iterator[RenderableType]:
    if not record.cheating:
        return
    yield Text("What a cheating Client gains, on a small synthetic model", "bold")
    for each in record.cheating:
        yield labelled(("-", inert(f"{each.protocol} ({each.scheme}), {each.name}: {each.result}")))
    yield note("These are measured. She is outside the threat model, so they fail no run.")
