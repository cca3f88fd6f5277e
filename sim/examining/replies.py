"""The Server's messages, through every audit that applies to them."""

import itertools

from sim.audits import coins, searches, transcripts
from sim.audits.checks import Check
from sim.bench.bench import Exchange
from sim.examining.asked import Answer, Asked, reply_place
from sim.examining.inquiry import Inquiry, Stopped
from sim.schemes.base import Malformed


def audit(inquiry: Inquiry, asked: Asked, exchange: Exchange, model: int) -> list[Answer]:
    evidence, scheme, work = inquiry.evidence, inquiry.scheme, exchange.server
    needed = None
    if scheme and not inquiry.scenario.deployed:
        each = scheme.entropy_needed(0)["sanitising"]
        needed = {"sanitising": each * len(work.evaluations)}
    coins.sources(work.coins, needed, evidence, reply_place(asked, 0))
    if scheme:
        coins.seeds_kept(work.coins, exchange.responses, evidence, reply_place(asked, 0))
    transcripts.token(exchange, evidence, asked.name)
    answers = []
    pairs = itertools.zip_longest(exchange.responses, work.evaluations)
    for index, (sent, evaluated) in enumerate(pairs):
        place = reply_place(asked, index)
        if not evaluated:
            text = "it came with no evaluation, so it is an earlier reply"
            evidence.require(Check.REPEATED_QUERY, False, place, text)
            raise Stopped
        inquiry.envelope(sent, ("answer", index), place)
        needles = searches.of_weights(inquiry.scene.models[model], inquiry.scenario.declared)
        transcripts.search(Check.INPUT_SEARCH, needles, sent, evidence, place)
        if not scheme:
            if asked.name in inquiry.own:
                inquiry.hook(asked.number, sent, place, (Check.RERANDOMISING,) * 2)
            answers.append(Answer(sent.payload, evaluated))
            continue
        with inquiry.accounting(place):
            if sent.payload.keys:
                raise Malformed("keys", "a reply has none")
            opened = scheme.open_reply(asked.key, sent.payload.ciphertexts)
            if (which := (asked.name, model, index)) not in inquiry.evaluations:
                inquiry.evaluations[which] = scheme.open_evaluation(asked.key, evaluated.raw)
            evaluation = inquiry.evaluations[which]
            scheme.audit_reply(opened, evaluation, evidence, place)
        values = scheme.values(opened, evidence, place)
        answers.append(Answer(sent.payload, evaluated, opened, evaluation, values))
    return answers
