"""Paillier's broken Clients and Servers."""

import math
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count, cycle
from typing import Any

import gmpy2

from protocols.interface import Evaluated
from sim.evidence.messages import LEARNED, Message
from sim.schemes.base import Scheme
from sim.schemes.paillier.arithmetic import encode, mask
from sim.schemes.variants import (
    KEY_REUSE,
    BrokenClient,
    BrokenServer,
    Catchers,
    Controls,
    HonestQuery,
    counts_attached,
    in_query_games,
    in_reply_games,
)

_SHORT_BITS = 128

_Pairs = list[tuple[float, int]]
"""Each ciphertext, after the rating at its place."""


def controls(scheme: Scheme[Any, Any], used_bits: int) -> Controls:
    """`used_bits` are those that hold outputs in a reply's last plaintext."""

    def server(
        name: str, flaw: str, caught_by: Catchers, sanitise: Callable[[Evaluated], Sequence[bytes]]
    ) -> BrokenServer:
        return BrokenServer(name, flaw, caught_by, scheme, lambda x: sanitise(x.evaluated))

    exact = ("re-evaluation", "randomiser", LEARNED)
    servers = (
        server(
            "no-rerandomising",
            "the reply is not re-randomised",
            in_reply_games(with_candidate=exact, two_models=(*exact, "reply-fields")),
            lambda evaluated: evaluated.raw,
        ),
        server(
            "short-randomiser",
            f"the reply's randomiser has {_SHORT_BITS} bits",
            in_reply_games(with_candidate=("randomiser",), two_models=("randomiser",)),
            partial(_times, lambda n: mask(n, 1 + secrets.randbits(_SHORT_BITS))),
        ),
        server(
            "dirty-bits",
            "a count that depends on the weights is left in unused plaintext bits",
            in_reply_games("unused-bits"),
            partial(_dirty_bits, used_bits),
        ),
        counts_attached(scheme),
    )
    return Controls(_CLIENTS, servers)


def _times(factor: Callable[[int], int], evaluated: Evaluated) -> list[bytes]:
    n = int.from_bytes(evaluated.public_key)
    return encode(n, [int.from_bytes(part) * factor(n) for part in evaluated.raw])


def _dirty_bits(used: int, evaluated: Evaluated) -> list[bytes]:
    n, dirt = int.from_bytes(evaluated.public_key), sum(evaluated.operations.values()) << used
    *rest, last = _times(mask, evaluated)
    return rest + encode(n, [int.from_bytes(last) * (1 + dirt * n)])


def _client(
    name: str, flaw: str, catchers: tuple[str, ...], change: Callable[[int, _Pairs], list[bytes]]
) -> BrokenClient:
    def send(honest: HonestQuery, _: HonestQuery) -> Message:
        message = honest.message
        pairs = zip(cycle(honest.ratings), map(int.from_bytes, message.ciphertexts), strict=False)
        return replace(message, ciphertexts=change(int.from_bytes(message.keys[0]), list(pairs)))

    return BrokenClient(name, flaw, in_query_games(*catchers), send)


def _deterministic(n: int, pairs: _Pairs) -> list[bytes]:
    zero = mask(n, 2)
    return encode(n, [(1 + round(2 * x) * n) * zero for x, _ in pairs])


def _float_encoding(n: int, pairs: _Pairs) -> list[bytes]:
    exponents = (math.frexp(x)[1].to_bytes(4, signed=True) for x, _ in pairs)
    return [c + e for c, e in zip(encode(n, [c for _, c in pairs]), exponents, strict=True)]


def _signed_randomisers(n: int, pairs: _Pairs) -> list[bytes]:
    flip = mask(n, next(r for r in count(2) if gmpy2.jacobi(r, n) < 0))
    return encode(n, [c if (gmpy2.jacobi(c, n) > 0) == (x == 0) else c * flip for x, c in pairs])


_CLIENTS = (
    _client(
        "deterministic",
        "every ciphertext has the same randomiser",
        ("repeated-ciphertexts",),
        _deterministic,
    ),
    _client(
        "rated-only",
        "only the rated items are sent",
        ("query-lengths", LEARNED),
        lambda n, pairs: encode(n, [c for x, c in pairs if x]),
    ),
    _client(
        "float-encoding",
        "a float encoding like phe's, with its exponents in clear",
        ("clear-fields",),
        _float_encoding,
    ),
    _client(
        "bare-zeros",
        "unrated items are encrypted without a randomiser",
        ("query-bytes",),
        lambda n, pairs: encode(n, [c if x else 1 for x, c in pairs]),
    ),
    _client(
        "signed-randomisers",
        "a randomiser's Jacobi symbol says whether the item is rated",
        ("jacobi-symbols",),
        _signed_randomisers,
    ),
    KEY_REUSE,
)
