"""The screen of `claims`: each claim with its evidence, and then all verdicts at a glance."""

from collections import Counter

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from reports import layout
from reports.claims.record import DOES_NOT_HOLD, HOLDS, UNCHECKED, Claim, ClaimsRecord
from reports.text import inert

_STYLES = {HOLDS: "bold green", DOES_NOT_HOLD: "bold red", UNCHECKED: "yellow"}
_LABEL_WIDTH = len("Arithmetic")


def render(record: ClaimsRecord) -> RenderableType:
    summary = layout.table("Claim", "Verdict", "Basis", left=(0, 1, 2))
    for claim in record.claims:
        summary.add_row(inert(claim.id), _verdict(claim), claim.basis or "")
    counts = Counter(claim.verdict for claim in record.claims)
    return Group(
        *map(_details, record.claims),
        summary,
        "",
        Text(
            f"Hold: {counts[HOLDS]}. Do not hold: {counts[DOES_NOT_HOLD]}. "
            f"Cannot be checked here: {counts[UNCHECKED]}."
        ),
        *(Text.assemble(layout.verdict(False), " ", inert(line)) for line in record.failures),
        layout.note("The paper's KB, MB and GB are binary, and are shown as KiB, MiB and GiB."),
        layout.measured_on(record),
    )


def _verdict(claim: Claim) -> Text:
    return Text(claim.verdict, _STYLES[claim.verdict])


def _details(claim: Claim) -> RenderableType:
    rows = [("Paper".ljust(_LABEL_WIDTH), inert(claim.paper))]
    if claim.basis and claim.measured and claim.rule:
        rows += [(claim.basis.title(), inert(claim.measured)), ("Holds if", inert(claim.rule))]
    rows.append(("Note" if claim.basis else "Why", layout.note(claim.reason)))
    heading = Text.assemble(inert(claim.id, "bold"), ": ", _verdict(claim))
    return Group(heading, Padding(layout.labelled(*rows), (0, 0, 1, 2)))
