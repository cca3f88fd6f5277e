"""How a plug-in's Server hides its model in many answers to one query."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from reports.security.record import LEAST_DISTANCE_BITS
from sim.evidence import needs
from sim.evidence.audit import Audit
from sim.evidence.findings import Evidence, Log
from sim.schemes.base import Repeats
from sim.schemes.plugin import hooks
from sim.schemes.plugin.messages import Round
from sim.schemes.plugin.reader import Ciphertext, Hiding

LEAK_BITS = 20
"""A flood or a mask that leaves a distance above 2^-20 is a leak."""
_SEE_EXAMPLE = "as examples/plugins/sanitised_bfv.py does"


def _places(repeats: Repeats[Round]) -> Iterator[tuple[int, str]]:
    """The round and the name of each ciphertext that the Server computed for the Client."""
    echoes = {each.identity for sent in repeats.query for _, each in sent.ciphertexts}
    for round_, reply in enumerate(repeats.first):
        for name, ciphertext in reply.owned_by("client"):
            if ciphertext.identity not in echoes:
                yield round_, name


def _across(answers: Sequence[Sequence[Round]], round_: int, name: str) -> list[Ciphertext] | None:
    """The same ciphertext in each answer, if each has it."""
    found = [dict(each[round_].ciphertexts).get(name) for each in answers if round_ < len(each)]
    every = [each for each in found if each]
    return every if len(every) == len(answers) else None


def _not_repeated(log: Log) -> None:
    log.incomplete(
        "the Server does not answer a recorded query again in the same form",
        "Let no later round echo a nonce of the Server's, and send a fixed number of ciphertexts",
    )


def _unlocated(repeats: Repeats[Round], log: Log) -> None:
    """The Client may decrypt what she computes from the replies, but not what only she can find."""
    decrypted = repeats.first[0].keyring.decrypted("client")
    if decrypted and not any(reply.owned_by("client") for reply in repeats.first):
        log.incomplete(
            "the ciphertexts that the Client decrypts were not found in the replies",
            "Send them as bytes, Base64, hexadecimal, decimal, JSON, MessagePack or protobuf",
        )


def rerandomising(repeats: Repeats[Round], log: Log) -> None:
    _unlocated(repeats, log)
    for round_, name in (places := list(_places(repeats))):
        if not (each := _across([*repeats.one_server, *repeats.new_servers], round_, name)):
            return _not_repeated(log)
        each[0].audit_repeats(each[1:], log.at(f"round {round_ + 1}, {name}"))
        strength = Log(Evidence(), "", log.place)
        each[0].key.audit_parameters(strength)
        # The Client can solve for a lattice encryption's randomness if its ring is weak.
        weak = each[0].noisy and any(strength.evidence.faults.values())
        log.require(not weak, "an encryption of zero hides nothing under parameters this weak")
    if places:
        return None
    # Whatever else it sends, the audit of twin models examines.
    keyring = repeats.first[0].keyring
    if keyring.client.view is None and not keyring.keys:
        return log.incomplete(needs.VIEW.lack, needs.VIEW.remedy)
    log.require(True, "")
    return None


@Audit(
    "fresh-masks",
    "reply",
    "server",
    claim="A mask on a decrypted value is drawn anew for each query",
    cause="the mask is drawn in `prepare`, so two queries show the difference of what it hides",
    remedy="Draw every mask inside `server`",
    needs=(needs.THOROUGH_RUN, needs.VIEW),
)
def fresh_masks(repeats: Repeats[Round], log: Log) -> None:
    log.require(True, "")
    for round_, name in _places(repeats):
        one, new = (_across(x, round_, name) for x in (repeats.one_server, repeats.new_servers))
        if not one or not new:
            return _not_repeated(log)
        for field in one[0].plaintext_fields():
            same, other = (
                np.array([x.plaintext_fields()[field].values for x in each]) for each in (one, new)
            )
            # A value of few bits is the same in every answer of one Server by chance.
            distinct = (np.diff(np.sort(other, axis=0), axis=0) != 0).all(axis=0)
            kept = np.flatnonzero((same == same[0]).all(axis=0) & distinct)
            text = (
                f"entry {kept[0] if len(kept) else 0} is the same in {len(same)} answers of one "
                f"Server, and differs between all of {len(other)} that were prepared apart"
            )
            log.at(f"round {round_ + 1}, {name}, {field}").require(not len(kept), text)
    return None


@Audit(
    "flood-width",
    "reply",
    "server",
    claim="The noise, and each masked value, hides the model to within 2^-40",
    cause="the noise is not flooded, or the flood or the mask is too narrow for what it hides",
    remedy=f"Add uniform noise, or a mask, that is 2^40 times all that it hides, {_SEE_EXAMPLE}",
    needs=(needs.THOROUGH_RUN, needs.WATCHED_COINS, needs.VIEW),
)
def flood_width(repeats: Repeats[Round], log: Log) -> None:
    """Twin models answer on the same coins, so whatever differs is what the coins must hide."""
    log.require(True, "")
    _unlocated(repeats, log)
    if len(repeats.same_coins) < 3:
        return log.incomplete("no twin model gave the same output", "See the audit twin-models")
    found: list[tuple[str, Hiding]] = []
    for round_, name in _places(repeats):
        fresh, same = (_across(x, round_, name) for x in (repeats.new_servers, repeats.same_coins))
        if not fresh or not same:
            _not_repeated(log)
            continue
        each = same[0].hiding(fresh, same[1], same[2:])
        found += [(f"round {round_ + 1}, {name}", hiding) for hiding in each]
    for where, hiding in found:
        _judge(hiding, log.at(where))
    unread = list(hooks.hiding(*repeats.views)) if repeats.views and not found else []
    distance = sum(_distance(hiding) for hiding in [*(each for _, each in found), *unread])
    if distance:
        log.measure("distance_bits", -math.log2(min(distance, 1)))
    if distance > 2.0**-LEAST_DISTANCE_BITS:
        reach = f"2^{math.log2(distance):.0f}" if distance < 1 / 4 else "nothing"
        remedy = "Return residues from `view` as numbers from 0 up. " * bool(unread)
        log.incomplete(
            f"its flood or mask is shown to hide the model only to within {reach}",
            f"{remedy}Draw a wider one through `secrets` or `os.urandom`, {_SEE_EXAMPLE}",
        )
    return None


def _distance(hiding: Hiding) -> float:
    """The statistical distance that a uniform flood leaves, which is the most of the usual ones."""
    return float(np.abs(hiding.shifts).sum()) / math.sqrt(12)


def _judge(hiding: Hiding, log: Log) -> None:
    shift, unrepeated = (float(np.sqrt(np.mean(x**2))) for x in hiding[1:])
    # Independent coins move a value by about 1.4 deviations, and then the shift shows nothing.
    followed = shift > 4 * unrepeated and not 1 / 8 < shift < 8
    # A normal flood leaves the least distance.
    least = min(1.0, float(np.linalg.norm(hiding.shifts)) / math.sqrt(2 * math.pi))
    beside = "and next to no fresh randomness hides that"
    if shift < 1:
        beside = f"and its fresh randomness is only 2^{-math.log2(shift or 1):.0f} times as large"
    text = f"its {hiding.what} differs between two models with the same output, {beside}"
    log.require(not followed or least <= 2.0**-LEAK_BITS, text)
