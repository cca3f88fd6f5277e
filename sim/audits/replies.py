"""What a reply holds, and the randomness that hides the rest."""

import hashlib
from typing import Any

from sim.audits.randomness import alike
from sim.audits.seen import AskedAgain, Output
from sim.audits.stages import SecondProcesses
from sim.evidence import needs
from sim.evidence.audit import Audit
from sim.evidence.findings import Log
from sim.schemes.base import Repeats, Sanitised, SanitisingProbe


@Audit(
    "plaintext",
    "reply",
    "server",
    claim="A reply's plaintext holds the output and nothing else of the model",
    cause="intermediate values are left in the plaintext, where the Client's decoding skips them",
    remedy="Clear or mask everything that is not an output",
    applies=lambda scenario: scenario.traits.known_format,
)
def plaintext(seen: Sanitised[Any], log: Log) -> None:
    seen.scheme.audit_plaintext(seen.reply, log)


@plaintext.also
def _in_probe(probe: SanitisingProbe, log: Log) -> None:
    probe.audit_plaintext(log)


@plaintext.also
def _is_the_output(seen: Output, log: Log) -> None:
    """The Client may add a term of her own to every output. It must not follow the model."""
    asked = seen.asked
    row = hashlib.sha256(asked.row.items.tobytes() + asked.row.values.tobytes()).digest()
    for index, answer in enumerate(asked.answers):
        own, here = seen.output[index * len(answer.values) :], log.moved(*asked.reply_place(index))
        gaps = {value - x for value, x in zip(answer.values, own, strict=False)}
        here.require(len(gaps) == 1, "its plaintext is not the output plus one constant")
        if index == 0:
            role = seen.scenario.name, row
            here.constant("the plaintext less the output", role, str(min(gaps)).encode())


@plaintext.also
def _is_the_twins(seen: AskedAgain, log: Log) -> None:
    if not seen.scenario.declared.output_noise:
        for answer, first in zip(seen.answers or (), seen.asked.answers, strict=False):
            text = "its plaintext differs between two models that give the same output"
            log.require(answer.values == first.values, text)


@Audit(
    "rerandomising",
    "reply",
    "server",
    claim="Each reply ciphertext gets fresh randomness of full size",
    cause="re-randomising is skipped for some ciphertexts, or its randomness is small or reused",
    remedy="Add a new public-key encryption of zero to each ciphertext. In phe, send "
    "`ciphertext()`, which does that",
    needs=(needs.VIEW,),
)
def rerandomising(seen: Sanitised[Any], log: Log) -> None:
    seen.scheme.audit_rerandomising(seen.reply, seen.evaluation, log)


@rerandomising.also
def _of_probe(probe: SanitisingProbe, log: Log) -> None:
    probe.audit_rerandomising(log)


@rerandomising.also
def _of_repeats(repeats: Repeats[Any], log: Log) -> None:
    repeats.scheme.audit_repeats(repeats, log)


@Audit(
    "repeated-query",
    "reply",
    "server",
    claim="One query asked twice gets two different replies",
    cause="the reply is not sanitised, so a Client can compute it for any model that she suspects",
    remedy="Sanitise every reply with fresh randomness, and never send an earlier one",
)
def repeated_query(seen: AskedAgain, log: Log) -> None:
    if not seen.evaluated:
        log.require(False, "it came with no evaluation, so it is an earlier reply")
    elif seen.same_model:
        require_other_replies(seen, "the first reply to the same query", log)


def require_other_replies(seen: AskedAgain, whose: str, log: Log) -> None:
    """A reply that holds no ciphertext may be a public constant, or the output itself."""
    if seen.answers is None:
        remedy = "Let no later round echo a nonce of the Server's"
        log.incomplete("its later rounds cannot be asked again", remedy)
        return
    pairs = list(zip(seen.answers, seen.asked.answers, strict=False))
    texts = [alike(answer.message, first.message, whose) for answer, first in pairs]
    sealed = [seen.scenario.scheme.holds_ciphertexts(first.opened) for _, first in pairs]
    for text, holds_ciphertexts in zip(texts, sealed, strict=True):
        log.require(not (text and holds_ciphertexts), text)
    if all(texts) and not any(sealed):
        log.incomplete(
            "the replies are the same each time, and hold no ciphertext that could be opened",
            "Re-randomise them, if they are encrypted",
        )


@Audit(
    "server-processes",
    "coins",
    "server",
    claim="Servers with the same clock, process id, global seeds and query reply differently",
    cause="nothing is sanitised, or the coins come from the clock, the process id or a fixed seed",
    remedy="Sanitise with randomness from `secrets` or `os.urandom`",
    needs=(needs.THOROUGH_RUN, needs.HELD_COINS),
)
def server_processes(stage: SecondProcesses, log: Log) -> None:
    again = AskedAgain(stage.examiner.scenario, stage.asked, stage.answers or None, True)
    require_other_replies(again, "another process's reply", log.moved(*stage.asked.reply_place()))
