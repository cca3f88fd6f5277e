"""What else a Server tells anyone who asks: its health, and why it refuses a request."""

from collections.abc import Iterator
from dataclasses import replace

from sim.audits import searches, transcripts
from sim.audits.checks import Check
from sim.audits.evidence import Place
from sim.bench.transcript import HEALTH_CHECK, Sent
from sim.examining.inquiry import Inquiry

_LOAD = {
    f"the field `{name}`"
    for name in ("uptime_s", "running", "waiting", "between_rounds", "connections", "answered")
}
"""The fields of a health check that follow the traffic, and so are no constants."""


def audit(inquiry: Inquiry, ask: Sent, model: int) -> None:
    """`ask` began a query that this model has answered."""
    weights = list(searches.of_weights(inquiry.scene.models[model], inquiry.scenario.declared))
    for what, request in requests(ask, spoilt_payloads=inquiry.scheme is not None):
        [response] = inquiry.bench.replay([request], model).responses
        place = Place("server", f"the response to {what}")
        fields = {name: value for name, value in response.envelope.items() if name not in _LOAD}
        inquiry.envelope(replace(response, envelope=fields), what, place)
        transcripts.search(Check.INPUT_SEARCH, iter(weights), response, inquiry.evidence, place)


def requests(ask: Sent, spoilt_payloads: bool) -> Iterator[tuple[str, Sent]]:
    """A plug-in's payloads are left whole, as nothing says what it should make of others."""
    yield "a health check", HEALTH_CHECK
    bare = ask.changed(keys=[], ciphertexts=[])
    yield "a query for another descriptor", bare.changed(digest=bytes(32))
    yield "a query for another offer", bare.changed(choice={"protocol": "", "scheme": ""})
    if not spoilt_payloads:
        return
    for name, parts in ("keys", ask.payload.keys), ("ciphertexts", ask.payload.ciphertexts):
        first, *rest = parts
        # No refusal may depend on her own coins, as that of a key of nearly full length would.
        spoilt = {"missing": [], "cut short": [first[:16]], "out of range": [b"\xff" * len(first)]}
        for how, part in spoilt.items():
            yield f"a query with one of its {name} {how}", ask.changed(**{name: [*part, *rest]})
