"""BFV's broken Clients and Servers."""

import math
from functools import partial

import numpy as np

from protocols.interface import Evaluated
from sim.controls.variants import (
    KEY_REUSE,
    LEARNED,
    BrokenClient,
    BrokenServer,
    Catchers,
    Controls,
    in_query_games,
    in_reply_games,
)
from sim.schemes.bfv.scheme import Bfv
from sim.schemes.bfv.setting import Setting
from sim.schemes.bfv.slots import SPARE

RELINEARIZATION_ONLY = "relinearization-only"

_DETERMINISTIC = BrokenClient(
    "deterministic",
    "the same ratings always give the same keys and ciphertexts",
    in_query_games("repeated-ciphertexts"),
    lambda honest, first: (first if (honest.ratings == first.ratings).all() else honest).message,
    keeps_keys=True,
)


def controls(scheme: Bfv, noise: float) -> Controls:
    """`noise` is the root mean square of an evaluation's."""

    def server(
        name: str, flaw: str, caught_by: Catchers, published: Bfv, pad: bool, zero: bool
    ) -> BrokenServer:
        sanitise = partial(_sanitise, published.setting, pad, zero)
        return BrokenServer(name, flaw, caught_by, published, sanitise)

    def flooding(bits: int) -> Bfv:
        return Bfv(scheme.unswitched(bits), scheme.outputs)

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
    )
    return Controls((_DETERMINISTIC, KEY_REUSE), servers)


def _sanitise(setting: Setting, pad: bool, zero: bool, evaluated: Evaluated) -> list[bytes]:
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
