"""Account for every byte that a party sent, and look in them for its secrets."""

from collections.abc import Hashable

from sim.audits import searches
from sim.audits.checks import Check
from sim.audits.distributions import Sample
from sim.audits.evidence import Evidence, Place
from sim.bench.bench import Exchange
from sim.bench.transcript import Sent


def envelope(sent: Sent, role: Hashable, sized: bool, evidence: Evidence, place: Place) -> None:
    """Messages of one `role` must agree outside their payloads, whatever the secrets behind them.

    Inputs, keys, models and processes all vary in a run, so what never changes depends on none.
    """
    evidence.require(Check.ENVELOPE, sent.envelope, place, "it is not one frame of the wire")
    fields = dict(sent.envelope)
    if sized:
        fields["the list of its parts' lengths"] = sent.payload.shape
    for name, value in fields.items():
        data = value if isinstance(value, bytes) else repr(value).encode()
        evidence.constant(Check.ENVELOPE, name, role, data, place)


def token(exchange: Exchange, evidence: Evidence, name: str) -> None:
    """The Server draws it once, and both parties then only repeat it."""
    drawn, place = exchange.responses[0].token, Place("server", f"a reply to {name}", "its token")
    if drawn:
        Sample(evidence, Check.ENVELOPE, "the token", place).random_bytes(drawn)
    for party, sent in ("client", exchange.requests), ("server", exchange.responses):
        same = {each.token for each in sent} <= {b"", drawn}
        text = "it is not the one that the Server's first reply gave"
        evidence.require(Check.ENVELOPE, same, Place(party, name, "its token"), text)


def search(
    check: Check,
    needles: searches.Needles,
    sent: Sent,
    evidence: Evidence,
    place: Place,
    free: bytes | None = None,
) -> None:
    """`free` stands for a payload of which all else is accounted for."""
    haystack = sent.stream
    if free is not None:
        values = (x if isinstance(x, bytes) else repr(x).encode() for x in sent.envelope.values())
        haystack = b"".join([*values, free])
    name, needle = searches.first_found(needles, haystack) or ("", b"")
    at = sent.stream.find(needle)
    where = place.at(f"{_part_holding(sent, needle)}bytes {at:,} to {at + len(needle):,} sent")
    evidence.require(check, not needle, where, f"they hold {name}")


def _part_holding(sent: Sent, needle: bytes) -> str:
    parts = {"key": sent.payload.keys, "ciphertext": sent.payload.ciphertexts}
    holding = (f"{kind} {i}, " for kind in parts for i, x in enumerate(parts[kind]) if needle in x)
    return next(holding, "")
