"""What a Server may say of its weights. The tables are from the manual, not from the protocols."""

import json

import msgspec
import numpy as np

from protocols.descriptor import NO_BOUND, Bounds, Declaration, Descriptor
from protocols.interface import Protocol
from protocols.models.kind import AnyModel
from protocols.plugins.protocol import SCHEME
from sim.audits.checks import Check
from sim.audits.evidence import Evidence, Place
from sim.bench.transcript import Sent, unpacked
from sim.bench.weights import scaled

_PUBLIC_BOUNDS = {
    "pretrained": {"column", "bias"},
    "retrain-once": {"a", "q", "aq", "column", "bias"},
    "retrain": {"q", "aq", "column", "bias"},
    "retrain-interactive": {"q", "column", "bias"},
    "item-knn": set[str](),
}
_OWN_FIXED_POINT = ("imported-ranking", "imported-rating")
_SHRINKING = np.linspace(1, 0.9, 8)


def as_declared(sent: Sent, descriptor: Descriptor, evidence: Evidence, place: Place) -> bool:
    """Every other audit goes by `descriptor`, so the Client must be told the same."""
    told = json.loads(unpacked(sent.envelope["the field `packed`"]))
    meant = json.loads(msgspec.json.encode(descriptor))
    odd = [
        f"`{name}`"
        for ours, theirs in ((meant["declared"], told["declared"]), (meant, told))
        for name in ours | theirs
        if ours.get(name) != theirs.get(name)
    ]
    text = f"it is not the one that the Server was given to offer, first in {''.join(odd[:1])}"
    return evidence.require(Check.ENVELOPE, not odd, place, text)


def constants(protocol: Protocol, declared: Declaration) -> dict[str, object]:
    """The fields that may not follow the weights at all. `coarse` tests the others."""
    rough = {"bounds", "weight_bits"} if protocol.kind in _OWN_FIXED_POINT else {"bounds"}
    return {k: value for k, value in msgspec.structs.asdict(declared).items() if k not in rough}


def bounds(protocol: Protocol, declared: Bounds, evidence: Evidence, place: Place) -> None:
    public = set() if protocol.scheme == SCHEME else _PUBLIC_BOUNDS.get(protocol.name)
    if public is None:
        evidence.skip("the audits do not know which bounds this protocol needs", Check.DECLARATION)
        return
    stated = {name for name, value in msgspec.structs.asdict(declared).items() if value != NO_BOUND}
    text = f"it bounds {', '.join(sorted(stated - public))}, which {protocol.name} does not need"
    evidence.require(Check.DECLARATION, stated <= public, place.at("`bounds`"), text)


def coarse(protocol: Protocol, model: AnyModel, evidence: Evidence, place: Place) -> None:
    """A figure that is known only to a power of two steps at most once as the weights shrink."""
    if protocol.scheme != SCHEME and protocol.name not in _PUBLIC_BOUNDS:
        return
    each = [msgspec.to_builtins(protocol.declare(scaled(model, x))) for x in _SHRINKING]
    for fields in each, [declared.pop("bounds") for declared in each]:
        for name in fields[0]:
            count = len({repr(one.get(name)) for one in fields})
            text = f"it takes {count} values as the weights shrink by a tenth"
            evidence.require(Check.DECLARATION, count <= 2, place.at(f"`{name}`"), text)
