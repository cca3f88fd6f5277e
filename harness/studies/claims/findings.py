"""Build the finding on a claim, judged or unchecked."""

from reports.claims.record import DOES_NOT_HOLD, HOLDS, UNCHECKED, Basis, ClaimFinding

TOLERANCE = 0.05
"""The paper rounds its figures, and calls some of them approximate."""


def judged(
    holds: bool,
    *,
    paper: str,
    measured: str,
    rule: str,
    reason: str,
    figures: dict[str, float],
    basis: Basis = "measured",
) -> ClaimFinding:
    return ClaimFinding(
        paper=paper,
        measured=measured,
        verdict=HOLDS if holds else DOES_NOT_HOLD,
        basis=basis,
        rule=rule,
        reason=reason,
        figures=figures,
    )


def unchecked(paper: str, why: str) -> ClaimFinding:
    return ClaimFinding(
        paper=paper, measured=None, verdict=UNCHECKED, basis=None, rule=None, reason=why
    )
