"""Paillier's simulator, distinguishers and broken variants."""

import json
import math
import secrets
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import count
from typing import cast

import gmpy2
from phe import EncodedNumber, PaillierPublicKey

from protocols.descriptor import Descriptor
from protocols.he.paillier import ciphertexts
from protocols.he.paillier.ciphertexts import Ciphertext
from protocols.he.paillier.halves import PaillierClient
from protocols.he.paillier.packing import Packing
from protocols.interface import ClientHalf, Evaluated, Protocol, Query
from sim.controls.variants import (
    KEY_REUSE,
    LEARNED,
    BrokenClient,
    BrokenServer,
    in_query_games,
    in_reply_games,
)
from sim.games.messages import History
from sim.games.views import Encryption, KeyPair, Reading, Request
from sim.schemes.base import Scheme

_SHORT_BITS = 128
_CHANCE_BITS = 40
"""A uniform number is this many bits shorter than its modulus once in 2^40."""


class _Opened:
    def __init__(self, half: ClientHalf, parts: Sequence[bytes]) -> None:
        client = cast(PaillierClient, half)
        self.secret, self.packing = client.private_key, client.packing
        self.n: int = client.public_key.n
        self.ciphertexts = [int.from_bytes(part) for part in parts[: len(self.packing.blocks)]]

    @cached_property
    def randomisers(self) -> list[gmpy2.mpz]:
        """The `r` of each `(1 + x n) r^n`."""
        root = gmpy2.invert(self.n, (self.secret.p - 1) * (self.secret.q - 1))
        return [gmpy2.powmod(c, root, self.n) for c in self.ciphertexts]

    @cached_property
    def unused(self) -> list[int]:
        """What each plaintext holds above its last slot."""
        return [
            self.secret.raw_decrypt(c) >> len(block) * self.packing.slot_bits
            for c, block in zip(self.ciphertexts, self.packing.blocks, strict=True)
        ]


class Paillier(Scheme[_Opened]):
    def __init__(self, protocol: Protocol, descriptor: Descriptor, packing: Packing) -> None:
        super().__init__(protocol, descriptor)
        self._packing = packing
        self.query_distinguishers = {"jacobi-symbols": _jacobi_symbols}
        self.reply_distinguishers = {
            "re-evaluation": _re_evaluation,
            "randomiser": _randomiser,
            "unused-bits": _unused_bits,
        }
        self.broken_clients = _BROKEN_CLIENTS
        exact = ("re-evaluation", "randomiser", LEARNED)
        self.broken_servers = (
            BrokenServer(
                "no-rerandomising",
                "the reply is not re-randomised",
                in_reply_games(*exact, two_models=exact),
                descriptor,
                lambda _, evaluated: evaluated.raw,
            ),
            BrokenServer(
                "short-randomiser",
                f"the reply's randomiser has {_SHORT_BITS} bits",
                in_reply_games("randomiser", two_models=("randomiser",)),
                descriptor,
                _short_randomiser,
            ),
            BrokenServer(
                "dirty-bits",
                "a count that depends on the weights is left in unused plaintext bits",
                in_reply_games("unused-bits"),
                descriptor,
                self._dirty_bits,
            ),
            BrokenServer(
                "counts-attached",
                "operation counts, which depend on the weights, follow the reply in clear",
                in_reply_games("reply-lengths", "reply-bytes"),
                descriptor,
                _counts_attached,
            ),
        )

    def simulate(
        self, descriptor: Descriptor, public_key: bytes, values: Sequence[int]
    ) -> list[bytes]:
        # `phe`'s own encryption, so that a fault in this project's is not mirrored here.
        key = _key(public_key)
        fresh = [gmpy2.mpz(key.raw_encrypt(x)) for x in self._packing.pack(values)]
        return ciphertexts.encode(key, fresh)

    def open_reply(
        self, half: ClientHalf, descriptor: Descriptor, ciphertexts: Sequence[bytes]
    ) -> _Opened:
        return _Opened(half, ciphertexts)

    def open_evaluation(self, half: ClientHalf, raw: Sequence[bytes]) -> _Opened:
        return _Opened(half, raw)

    def _dirty_bits(self, _: Descriptor, evaluated: Evaluated) -> list[bytes]:
        used = len(self._packing.blocks[-1]) * self._packing.slot_bits
        dirt = sum(evaluated.operations.values()) << used
        *rest, last = _each(evaluated, ciphertexts.rerandomise)
        key = _key(evaluated.public_key)
        dirty = ciphertexts.add_plain(key, gmpy2.mpz.from_bytes(last, "big"), dirt)
        return rest + ciphertexts.encode(key, [dirty])


def _key(encoded: bytes) -> PaillierPublicKey:
    return PaillierPublicKey(int.from_bytes(encoded))


# Distinguishers


def _jacobi_symbols(request: Request, history: History) -> Reading:
    """Anyone can compute them. Are they those of an earlier encryption of the known input?"""

    def symbols(query: Query) -> list[int]:
        n = int.from_bytes(query.keys[0])
        return [gmpy2.jacobi(int.from_bytes(c), n) for c in query.ciphertexts]

    seen, known = symbols(request.query), symbols(history.samples[0].query)
    agreement = sum(a * b for a, b in zip(seen, known, strict=False)) / len(seen)
    return Reading(agreement > 0.9, [agreement, sum(seen) / len(seen)])


def _re_evaluation(reply: _Opened, candidate: _Opened) -> Reading:
    equal = sum(a == b for a, b in zip(reply.ciphertexts, candidate.ciphertexts, strict=True))
    return Reading(equal > 0, [equal])


def _randomiser(reply: _Opened, candidate: _Opened) -> Reading:
    """If the candidate is the Server's model, the quotient is what sanitising multiplied in."""
    n, secret = reply.n, reply.secret
    quotients = [
        r * gmpy2.invert(own, n) % n
        for r, own in zip(reply.randomisers, candidate.randomisers, strict=True)
    ]
    shortfall = n.bit_length() - min(r.bit_length() for r in quotients)
    # One bit for each prime: too little to decide a trial, but the learner can add them up.
    symbols = [
        sum(gmpy2.legendre(r, prime) for r in numbers) / len(numbers)
        for numbers in (quotients, reply.randomisers)
        for prime in (secret.p, secret.q)
    ]
    size = min(math.log2(int(r)) for r in reply.randomisers) - math.log2(n)
    return Reading(shortfall > _CHANCE_BITS, [shortfall, size, *symbols])


def _unused_bits(reply: _Opened, candidate: _Opened) -> Reading:
    ones = sum(bits.bit_count() for bits in reply.unused)
    return Reading(ones > 0, [ones])


# Broken Servers


def _each(
    evaluated: Evaluated, change: Callable[[PaillierPublicKey, Ciphertext], Ciphertext]
) -> list[bytes]:
    key = _key(evaluated.public_key)
    raw = ciphertexts.parse(key, evaluated.raw, len(evaluated.raw))
    return ciphertexts.encode(key, [change(key, c) for c in raw])


def _times_power(key: PaillierPublicKey, c: Ciphertext, r: int) -> Ciphertext:
    return c * gmpy2.powmod(r, key.n, key.nsquare) % key.nsquare


def _short_randomiser(_: Descriptor, evaluated: Evaluated) -> list[bytes]:
    return _each(evaluated, lambda key, c: _times_power(key, c, 1 + secrets.randbits(_SHORT_BITS)))


def _counts_attached(_: Descriptor, evaluated: Evaluated) -> list[bytes]:
    return [*_each(evaluated, ciphertexts.rerandomise), json.dumps(evaluated.operations).encode()]


# Broken Clients. Each starts from the honest ciphertexts, which saves making randomisers again.


def _parts(honest: Encryption) -> tuple[PaillierPublicKey, list[tuple[int, Ciphertext]]]:
    half = cast(PaillierClient, honest.half)
    numbers = (gmpy2.mpz.from_bytes(part, "big") for part in honest.query.ciphertexts)
    return half.public_key, list(zip(half.plaintexts(honest.row), numbers, strict=True))


def _deterministic(honest: Encryption, _: KeyPair) -> Query:
    key, pairs = _parts(honest)
    zero = _times_power(key, gmpy2.mpz(1), 2)
    sent = [ciphertexts.add_plain(key, zero, x) for x, _ in pairs]
    return Query(honest.query.keys, ciphertexts.encode(key, sent))


def _rated_only(honest: Encryption, _: KeyPair) -> Query:
    key, pairs = _parts(honest)
    return Query(honest.query.keys, ciphertexts.encode(key, [c for x, c in pairs if x]))


def _bare_zeros(honest: Encryption, _: KeyPair) -> Query:
    key, pairs = _parts(honest)
    sent = [c if x else gmpy2.mpz(1) for x, c in pairs]
    return Query(honest.query.keys, ciphertexts.encode(key, sent))


def _float_encoding(honest: Encryption, _: KeyPair) -> Query:
    key, pairs = _parts(honest)
    sent = []
    for x, c in pairs:
        number = EncodedNumber.encode(key, float(x))
        [mantissa] = ciphertexts.encode(key, [ciphertexts.add_plain(key, c, number.encoding - x)])
        sent.append(mantissa + number.exponent.to_bytes(4, signed=True))
    return Query(honest.query.keys, sent)


def _signed_randomisers(honest: Encryption, _: KeyPair) -> Query:
    key, pairs = _parts(honest)
    flip = _times_power(key, gmpy2.mpz(1), next(r for r in count(2) if gmpy2.jacobi(r, key.n) < 0))
    sent = [
        c if (gmpy2.jacobi(c, key.n) > 0) == (x == 0) else c * flip % key.nsquare for x, c in pairs
    ]
    return Query(honest.query.keys, ciphertexts.encode(key, sent))


_BROKEN_CLIENTS = (
    BrokenClient(
        "deterministic",
        "every ciphertext has the same randomiser",
        in_query_games("repeated-ciphertexts"),
        _deterministic,
    ),
    BrokenClient(
        "rated-only",
        "only the rated items are sent",
        in_query_games("query-lengths", LEARNED),
        _rated_only,
    ),
    BrokenClient(
        "float-encoding",
        "phe's float encoding, with its exponents in clear",
        in_query_games("clear-fields"),
        _float_encoding,
    ),
    BrokenClient(
        "bare-zeros",
        "unrated items are encrypted without a randomiser",
        in_query_games("query-bytes"),
        _bare_zeros,
    ),
    BrokenClient(
        "signed-randomisers",
        "a randomiser's Jacobi symbol says whether the item is rated",
        in_query_games("jacobi-symbols"),
        _signed_randomisers,
    ),
    KEY_REUSE,
)
