"""The result of `claims`."""

from typing import Literal

import msgspec

from reports.records import Record

Verdict = Literal["holds", "does not hold", "cannot be checked here"]
HOLDS: Verdict = "holds"
DOES_NOT_HOLD: Verdict = "does not hold"
UNCHECKED: Verdict = "cannot be checked here"

Basis = Literal["measured", "projected", "arithmetic"]
"""`arithmetic` works the paper's own figures through, and measures nothing."""


class ClaimFinding(msgspec.Struct, frozen=True, kw_only=True):
    paper: str
    """What the paper says. Its KB, MB and GB are binary."""
    measured: str | None
    """None, as are `basis` and `rule`, if the claim cannot be checked here."""
    verdict: Verdict
    basis: Basis | None
    rule: str | None
    """When the claim holds."""
    reason: str
    figures: dict[str, float] = {}
    """The numbers behind `measured`, in bytes, seconds and fractions."""


class Claim(ClaimFinding, frozen=True, kw_only=True):
    id: str


class ClaimsRecord(Record, frozen=True, kw_only=True, tag="claims"):
    claims: tuple[Claim, ...]
    engine_failures: tuple[str, ...]
    """Checks that this project's own code failed. A false claim of the paper is not one."""

    @property
    def failures(self) -> list[str]:
        return list(self.engine_failures)
