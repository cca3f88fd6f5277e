"""What the Client decrypts, against the ideal function and the noise that was declared."""

import hashlib
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sim.audits import coins
from sim.audits.checks import Check
from sim.audits.distributions import Sample
from sim.audits.evidence import Place
from sim.bench.bench import Exchange
from sim.examining.asked import Asked, reply_place
from sim.examining.inquiry import Inquiry, Stopped


def audit_noise(inquiry: Inquiry, exchange: Exchange, name: str) -> None:
    reach, place = _reach(inquiry), Place("server", f"a reply to {name}")
    for noise in exchange.server.noises if reach else ():
        within = noise is not None and max(map(abs, noise)) <= reach
        text = "its noise is missing, or beyond what was declared"
        if inquiry.evidence.require(Check.OUTPUT_NOISE, within, place, text) and noise:
            sample = Sample(inquiry.evidence, Check.OUTPUT_NOISE, "the output noise", place)
            sample.long_below([e + reach for e in noise], 2 * reach + 1)
            sample.fresh(np.array([e % 2**16 for e in noise]), min(16, reach.bit_length() / 2))


def audit_noise_coins(inquiry: Inquiry) -> None:
    if reach := _reach(inquiry):
        what, needed = "the output noise", inquiry.scenario.declared.items * reach.bit_length()
        coins.used({what: inquiry.bench.noise_coins_used()}, {what: needed}, inquiry.evidence)


def _reach(inquiry: Inquiry) -> int:
    declared = inquiry.scenario.declared
    return int(Fraction(declared.output_noise) * inquiry.scenario.protocol.denominator(declared))


def audit(
    inquiry: Inquiry, asked: Asked, output: list[int], model: int, noise: Sequence[int] | None
) -> None:
    protocol, declared = inquiry.scenario.protocol, inquiry.scenario.declared
    evidence, place = inquiry.evidence, Place("both", asked.name)
    ideal = protocol.ideal(inquiry.scene.models[model], declared, asked.row)
    if noise:
        text = "the output is the ideal function's, without the noise that was declared"
        if not evidence.require(Check.OUTPUT_NOISE, output != ideal, place, text):
            raise Stopped
        ideal = [x + e for x, e in zip(ideal, noise, strict=True)]
    reach = (protocol.tolerance or 0) * protocol.denominator(declared)
    wrong = [i for i, (a, b) in enumerate(zip(output, ideal, strict=False)) if abs(a - b) > reach]
    text = f"{len(wrong):,} outputs are not the ideal function's, the first at {wrong[:1]}"
    if not evidence.require(Check.COMPLETION, len(output) == len(ideal) and not wrong, place, text):
        raise Stopped
    if not inquiry.scheme:
        return
    # She may add a term of her own to every output. It must not follow the model.
    row = hashlib.sha256(asked.row.items.tobytes() + asked.row.values.tobytes()).digest()
    for index, answer in enumerate(asked.answers):
        own, place = output[index * len(answer.values) :], reply_place(asked, index)
        gaps = {value - x for value, x in zip(answer.values, own, strict=False)}
        text = "its plaintext is not the output plus one constant"
        evidence.require(Check.PLAINTEXT, len(gaps) == 1, place, text)
        what, role = "the plaintext less the output", (inquiry.scenario.name, row, index)
        if index == 0:
            evidence.constant(Check.PLAINTEXT, what, role, str(min(gaps)).encode(), place)
