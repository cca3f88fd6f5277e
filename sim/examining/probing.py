"""What sanitising adds to an evaluation, seen under a key that hides none of it."""

from dataclasses import replace
from typing import Any

from sim.audits.evidence import Place
from sim.examining.asked import Answer
from sim.examining.inquiry import Inquiry


def audit(inquiry: Inquiry, key: Any, answer: Answer, query: str, vary: bool) -> None:
    """`vary` also follows where each of its coins goes."""
    scheme, bench, evidence = inquiry.scheme, inquiry.bench, inquiry.evidence
    assert scheme, "a plug-in's sanitising is its own"
    probe, served = scheme.probe(key), inquiry.scenario.descriptor
    evaluated = replace(answer.evaluated, public_key=probe.public_key)
    for count, parts in enumerate(bench.probe(probe, evaluated), 1):
        with inquiry.accounting(place := Place("server", f"sanitising {count} of {query}")):
            scheme.audit_probe(parts, answer.evaluation, evidence, place)
    with inquiry.accounting(place := Place("server", f"sanitising of {query}")):
        if scheme.switches(answer.evaluation):
            [parts] = bench.probe(replace(probe, descriptor=served, repeats=1), evaluated)
            reply = scheme.open_reply(key, parts)
            scheme.audit_switching(reply, answer.evaluation, evidence, place)
        if vary and probe.variations:
            varied = bench.variations(probe, evaluated)
            scheme.audit_variations(varied, answer.evaluation, evidence, place)
