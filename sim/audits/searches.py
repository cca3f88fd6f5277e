"""Look in each message for its sender's secrets."""

from data.ratings import Row
from sim.audits.seen import Payload
from sim.evidence import needs, searches
from sim.evidence.audit import Audit
from sim.evidence.findings import Log
from sim.testbed.transcript import Sent

_SEARCHED_WHOLE_BYTES = 2_000_000


@Audit(
    "key-search",
    "bytes",
    "client",
    claim="No message holds its sender's secret key, or a simple function of it",
    cause="the secret key is serialised with the public one, or a part of it serves as a name",
    remedy="Send public keys alone. In TenSEAL, serialise with `save_secret_key=False`",
    needs=(needs.SECRET_KEY,),
)
def key_search(seen: Payload, log: Log) -> None:
    if forms := seen.scenario.scheme.secret_forms(seen.sender):
        _search(searches.of_secrets(forms), seen, log)


@Audit(
    "input-search",
    "bytes",
    "both",
    claim="No message holds its sender's ratings or weights in a common encoding",
    cause="they are sent without encryption",
    remedy="Encrypt them, or mask them with fresh uniform values",
)
def input_search(seen: Payload, log: Log) -> None:
    secret, declared = seen.secret_input, seen.scenario.declared
    if isinstance(secret, Row):
        _search(searches.of_ratings(secret, declared), seen, log)
    else:
        _search(searches.of_weights(secret, declared), seen, log)


def _search(needles: searches.Needles, seen: Payload, log: Log) -> None:
    sent, scheme, every = seen.sent, seen.scenario.scheme, list(needles)
    haystack, inside = sent.stream, scheme.unpacked(seen.opened, log) if seen.opened else ()
    if seen.opened and seen.sender.party == "client" and len(haystack) >= _SEARCHED_WHOLE_BYTES:
        # All else in the payload is accounted for.
        values = (x if isinstance(x, bytes) else repr(x).encode() for x in sent.envelope.values())
        haystack = b"".join([*values, scheme.free_bytes(sent.payload)])
    name, needle = searches.first_found(iter(every), haystack) or ("", b"")
    at = sent.stream.find(needle)
    where = f"{_part_holding(sent, needle)}bytes {at:,} to {at + len(needle):,} sent"
    if not needle and (found := searches.first_found(iter(every), b"".join(x for _, x in inside))):
        name, needle = found
        where = next((path for path, data in inside if needle in data), "across its pieces")
    log.at(where).require(not needle, f"they hold {name}")


def _part_holding(sent: Sent, needle: bytes) -> str:
    parts = {"key": sent.payload.keys, "ciphertext": sent.payload.ciphertexts}
    holding = (f"{kind} {i}, " for kind in parts for i, x in enumerate(parts[kind]) if needle in x)
    return next(holding, "")
