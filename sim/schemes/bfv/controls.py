"""BFV's broken Clients and Servers."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sim.evidence.messages import LEARNED, Message
from sim.schemes import variants
from sim.schemes.base import Scheme
from sim.schemes.bfv.setting import Setting
from sim.schemes.bfv.slots import SPARE
from sim.schemes.variants import (
    BrokenClient,
    BrokenServer,
    Catchers,
    Controls,
    HonestQuery,
    HonestReply,
    in_query_games,
    in_reply_games,
)

RELINEARIZATION_ONLY = "relinearization-only"


def _blanked(honest: HonestQuery, _: HonestQuery) -> Message:
    parts, share = honest.message.ciphertexts, float(np.mean(honest.ratings == 0))
    kept = (part[int(share * len(part)) :].rjust(len(part), b"\0") for part in parts)
    return replace(honest.message, ciphertexts=list(kept))


_CLIENTS = (
    variants.DETERMINISTIC,
    variants.KEY_REUSE,
    variants.PADDED_BY_COUNT,
    variants.ratings_attached("clear-fields"),
    BrokenClient(
        "blanked",
        "each ciphertext has zeros for the share of items that are unrated",
        in_query_games("query-bytes"),
        _blanked,
    ),
)


def controls(
    scheme: Scheme[Any, Any], flooding: Callable[[int], Scheme[Any, Any]], noise: float
) -> Controls:
    """`flooding` gives the scheme with a flood of so many bits, and with no modulus switch.
    `noise` is the root mean square of an evaluation's."""

    def server(
        name: str,
        flaw: str,
        caught_by: Catchers,
        published: Scheme[Any, Any],
        pad: bool,
        zero: bool,
    ) -> BrokenServer:
        sanitise = partial(_sanitise, Setting(published.descriptor), pad, zero)
        return BrokenServer(name, flaw, caught_by, published, sanitise)

    exact = ("re-evaluated-noise", "re-evaluated-slots", "re-evaluated-c1", LEARNED)
    noisy, c1 = ("re-evaluated-noise",), ("re-evaluated-c1",)
    servers = (
        server(
            RELINEARIZATION_ONLY,
            "relinearization and no sanitising, as the paper prescribes",
            in_reply_games("noise-size", "spare-slots", with_candidate=exact, two_models=exact),
            flooding(0),
            pad=False,
            zero=False,
        ),
        server(
            "little-flooding",
            "the flood is about as large as the noise it should hide",
            in_reply_games("noise-shape", with_candidate=noisy, two_models=noisy),
            flooding(round(math.log2(noise))),
            pad=True,
            zero=True,
        ),
        server(
            "no-fresh-zero",
            "no fresh encryption of zero is added",
            in_reply_games(with_candidate=c1, two_models=c1),
            scheme,
            pad=True,
            zero=False,
        ),
        server(
            "partial-sums",
            "partial sums are left in spare slots",
            in_reply_games("spare-slots", two_models=("re-evaluated-slots",)),
            scheme,
            pad=False,
            zero=True,
        ),
        variants.counts_attached(scheme),
        variants.digest_attached(scheme, "reply-fields"),
    )
    return Controls(_CLIENTS, servers)


def _sanitise(setting: Setting, pad: bool, zero: bool, honest: HonestReply) -> list[bytes]:
    evaluated = honest.evaluated
    ring, rng, reply = setting.flood_ring, np.random.default_rng(), []
    key = setting.read(evaluated.public_key, 2, setting.key_ring, "key 0") if zero else None
    for index, part in enumerate(evaluated.raw):
        lane, block = divmod(index, setting.blocks)
        ciphertext, t = setting.read(part, 2, ring, "an evaluation"), setting.plain_moduli[lane]
        if pad:
            spare = setting.owners[block] == SPARE
            ciphertext[0] += ring.embed(spare * rng.integers(t, size=ring.degree), t)
        reply.append(setting.sanitise(ciphertext, key, rng))
    return reply
