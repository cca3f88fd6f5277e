"""The Client's messages, through every audit that applies to them."""

from collections.abc import Sequence
from typing import Any

from data.ratings import Row
from sim.audits import coins, searches, transcripts
from sim.audits.checks import Check
from sim.audits.distributions import Sample
from sim.audits.evidence import Place
from sim.bench.bench import Exchange
from sim.bench.client_side import Attempt
from sim.bench.transcript import Sent
from sim.examining.asked import Asked, round_place
from sim.examining.inquiry import Inquiry, Stopped
from sim.schemes.base import Malformed

_SEARCHED_WHOLE_BYTES = 2_000_000


def audit(
    inquiry: Inquiry, name: str, row: Row, attempt: Attempt, exchange: Exchange, like: Asked | None
) -> Asked:
    evidence, scheme, secrets = inquiry.evidence, inquiry.scheme, attempt.secrets
    key, with_keys = (like.key, like.requests) if like else (None, exchange.requests)
    places = [round_place("client", name, i) for i in range(len(exchange.requests))]
    parts = sum(len(each.payload.ciphertexts) for each in exchange.requests)
    needed = scheme.entropy_needed(parts) if scheme and not inquiry.scenario.deployed else None
    if exchange.requests:
        coins.sources(attempt.coins, needed, evidence, Place("client", name))
    if scheme:
        coins.seeds_kept(attempt.coins, exchange.requests, evidence, Place("client", name))
    for index, (sent, place) in enumerate(zip(exchange.requests, places, strict=True)):
        inquiry.envelope(sent, ("ask", index), place)
        if sent.envelope and sent.kind != (due := "FollowUp" if index else "Ask"):
            text = f"she sent {sent.kind}, where the protocol has {due}"
            evidence.require(Check.ENVELOPE, False, place, text)
            raise Stopped
        try:
            if scheme and (sent.envelope or not attempt.error):
                with inquiry.accounting(place):
                    key = _open_request(inquiry, sent, secrets, key, with_keys[0], place)
        except Stopped:
            _search(inquiry, sent, row, secrets, place, whole=True)
            raise
        _search(inquiry, sent, row, secrets, place, len(sent.stream) < _SEARCHED_WHOLE_BYTES)
        if not scheme:
            inquiry.hook(attempt.number, sent, place, (Check.ENCRYPTION, Check.FRESH_ENCRYPTION))
    for secret in secrets if not scheme else ():
        sample = Sample(evidence, Check.FRESH_KEYS, "a secret", Place("client", name))
        sample.whole(secret)
    return Asked(name, attempt.number, row, exchange.requests, key)


def _open_request(
    inquiry: Inquiry, sent: Sent, secrets: Sequence[bytes], key: Any, first: Sent, place: Place
) -> Any:
    assert inquiry.scheme
    if key is None:
        key = inquiry.scheme.audit_keys(secrets, sent.payload.keys, inquiry.evidence, place)
    elif sent.payload.keys not in ([], first.payload.keys):
        raise Malformed("keys", "they are not those that the same key pair sent before")
    inquiry.scheme.audit_query(key, sent.payload.ciphertexts, inquiry.evidence, place)
    return key


def _search(
    inquiry: Inquiry, sent: Sent, row: Row, secrets: Sequence[bytes], place: Place, whole: bool
) -> None:
    scheme = inquiry.scheme
    free = scheme.free_bytes(sent.payload) if scheme and not whole else None
    needles = searches.of_ratings(row, inquiry.scenario.declared)
    transcripts.search(Check.INPUT_SEARCH, needles, sent, inquiry.evidence, place, free)
    if secrets:
        named = {f"secret {index}": secret for index, secret in enumerate(secrets)}
        needles = searches.of_secrets(scheme.secret_forms(secrets) if scheme else named)
        transcripts.search(Check.KEY_SEARCH, needles, sent, inquiry.evidence, place, free)
