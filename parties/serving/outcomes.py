"""How a request ends: what its Client is told, and what is logged.

An outcome is `answered`, `continued` (a round but the last), `described`, `fetched` (a catalogue),
`listed`, `probed`, `abandoned` (the Client left), `expired` (her next round never came), `denied`
(her key is not allowed), `over budget`, `unhealthy`, one of a closed connection's, or a refusal's
reason.

Any outcome but an answer gets ten lines in ten seconds, and then one line that counts the rest.
With `--log-format json` each line is an object with `time`, `event`, `message` and the figures.

The Prometheus counters, by `outcome`, are `cryptorec_requests_total` and the bytes and seconds of
the Server's record. The gauges are those of `status`.
"""

from dataclasses import dataclass
from typing import Literal

from data.errors import InputError
from parties.errors import NotAllowed, OverBudget, Reason, Refused, WorkerDied
from parties.net import wire
from parties.net.connections import Trouble
from protocols.errors import InsecureParameters, PluginError, Refusal

Outcome = (
    Reason
    | Trouble
    | Literal["answered", "continued", "described", "fetched", "listed", "probed"]
    | Literal["abandoned", "expired", "over budget", "unhealthy"]
)
_OUTCOMES: dict[type[Refused], Outcome] = {OverBudget: "over budget", NotAllowed: "denied"}


@dataclass(frozen=True)
class Entry:
    """All that is logged of a request: nothing of who sent it, what she chose or what it held."""

    outcome: Outcome
    request_bytes: int = 0
    response_bytes: int = 0
    waited_s: float = 0.0
    worked_s: float = 0.0
    fault: str = ""
    """If the Server failed: how its worker ended, or the type of the exception."""


def refusal(error: BaseException) -> tuple[wire.Refuse, Outcome, str]:
    """What to tell the Client, the outcome to log, and the fault if it is the Server's own."""
    if isinstance(error, Refused):
        outcome = _OUTCOMES.get(type(error), error.reason)
        return wire.Refuse(error.reason, wire.printable(error.message)), outcome, ""
    if isinstance(error, Refusal):
        return wire.Refuse(_reason(error), wire.printable(error)), _reason(error), ""
    if isinstance(error, PluginError):
        told = "The Server's side of the plug-in failed."
        return wire.Refuse("failed", told), "failed", error.summary
    # Any other text may describe the model or the query.
    fault = str(error) if isinstance(error, WorkerDied | InputError) else type(error).__name__
    return wire.Refuse("failed", "The Server failed while working on the query."), "failed", fault


def _reason(refusal: Refusal) -> Reason:
    if isinstance(refusal, wire.WrongVersion):
        return "version"
    return "insecure" if isinstance(refusal, InsecureParameters) else "invalid"
