"""What a Server may say of its weights. The table is from the manual, not from the protocols."""

import msgspec

from protocols.descriptor import NO_BOUND, Bounds
from protocols.interface import Protocol
from protocols.plugins.protocol import SCHEME
from sim.audits.checks import Check
from sim.audits.evidence import Evidence, Place

_PUBLIC_BOUNDS = {
    "pretrained": {"column", "bias"},
    "retrain-once": {"a", "q", "aq", "column", "bias"},
    "retrain": {"q", "aq", "column", "bias"},
    "retrain-interactive": {"q", "column", "bias"},
    "item-knn": set[str](),
}


def bounds(protocol: Protocol, declared: Bounds, evidence: Evidence, place: Place) -> None:
    public = set() if protocol.scheme == SCHEME else _PUBLIC_BOUNDS.get(protocol.name)
    if public is None:
        evidence.skip("the audits do not know which bounds this protocol needs", Check.DECLARATION)
        return
    stated = {name for name, value in msgspec.structs.asdict(declared).items() if value != NO_BOUND}
    text = f"it bounds {', '.join(sorted(stated - public))}, which {protocol.name} does not need"
    evidence.require(Check.DECLARATION, stated <= public, place.at("`bounds`"), text)
