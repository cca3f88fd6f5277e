"""The reader of Paillier's keys and ciphertexts, as `phe` makes them."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import gmpy2
import numpy as np

from sim.evidence.containers import Claim
from sim.evidence.fields import Field
from sim.evidence.findings import Log
from sim.evidence.samples import marks_of
from sim.schemes.paillier import audits
from sim.schemes.paillier.arithmetic import KeyPrimes, Opened, centred
from sim.schemes.paillier.factors import largest_quotient
from sim.schemes.plugin.reader import Ciphertext, Hiding, PublicPart, ReadKey, octets

_ORDERS: tuple[Literal["big"], Literal["little"]] = ("big", "little")
_OFFSETS = (0, 4, 8, 2, 1, 12, 16)
"""Lengths of a header that may stand before a ciphertext."""
_SHORTER_BITS = 32
"""Other bytes decrypt to a number so much shorter than the modulus once in 2^31."""
_GUESSABLE_BITS = 100
_FULL_MASK_BITS = 10
_COMPARED = 64
_SMALL_POWERS = (-2, -1, *range(2, 18), 65_537)


@dataclass(frozen=True)
class PaillierKey(ReadKey):
    owner: str
    secret: KeyPrimes

    @cached_property
    def width(self) -> int:
        """Of a ciphertext, in bytes."""
        return (2 * self.secret.n.bit_length() + 7) // 8

    def audit_parameters(self, log: Log) -> None:
        bits = self.secret.n.bit_length()
        # Two primes of 1,024 bits may give a modulus of 2,047.
        text = f"its Paillier modulus has {bits:,} bits, where {audits.LEAST_KEY_BITS:,} are needed"
        log.require(bits >= audits.LEAST_KEY_BITS - 1, text)

    def audit_secret(self, log: Log) -> None:
        if self.secret.n.bit_length() >= audits.LEAST_KEY_BITS // 2:
            audits.key(self.secret, log)
        else:
            log.incomplete("the key is too short for its primes to be tested", "Lengthen it")

    def secret_forms(self) -> Mapping[str, bytes | int]:
        return audits.secret_forms(self.secret)

    def claims(self, value: bytes | int, known: Collection[int]) -> Iterator[Claim]:
        """The public key and the ciphertexts in a value. `known` are numbers that either party
        treated as ciphertexts."""
        n = self.secret.n
        public = {n: b"n", n + 1: b"n + 1", n * n: b"n^2", n // 3 - 1: b"n / 3"}
        if isinstance(value, int):
            if value in public:
                yield Claim(0, 0, PublicPart(public[value]))
            elif found := self._ciphertext(value, value in known):
                yield Claim(0, 0, found)
            return
        for order in _ORDERS if len(value) <= self.width + 1 else ():
            if whole := list(self.claims(int.from_bytes(value, order), known)):
                yield Claim(0, len(value), whole[0].what)
                return
        if len(value) < self.width // 2:
            return
        spans = [
            Claim(*span, PublicPart(name))
            for number, name in public.items()
            if (span := _span(number, value, 0, (number.bit_length() + 7) // 8))
        ]
        at = 0
        for number in known if len(value) >= self.width else ():
            if (found := self._ciphertext(number, True)) and (
                span := _span(number, value, at, self.width)
            ):
                spans.append(Claim(*span, found))
                at = span[1]
        spans.sort(key=lambda claim: claim[:2])
        yield from spans
        edges = [0, *(edge for claim in spans for edge in claim[:2]), len(value)]
        for start, end in zip(edges[::2], edges[1::2], strict=True):
            yield from self._guessed(value, start, end)

    def _guessed(self, data: bytes, start: int, end: int) -> Iterator[Claim]:
        """Ciphertexts that no party passed through `phe`: bytes that decrypt to a short number,
        or a stretch that divides into numbers below `n^2`."""
        width, first = self.width, start
        while end - start >= width:
            tries = (
                (at, self._ciphertext(int.from_bytes(data[at : at + width], order), False))
                for at in (*(start + offset for offset in _OFFSETS), end - width)
                for order in _ORDERS
                if at + width <= end
            )
            at, found = next(((at, found) for at, found in tries if found), (0, None))
            if not found:
                break
            yield Claim(at, start := at + width, found)
        if start == first and (end - start) % width == 0:
            cuts = range(start, end, width)
            every = [self._ciphertext(int.from_bytes(data[at : at + width]), True) for at in cuts]
            if all(every):
                yield from map(Claim, cuts, (at + width for at in cuts), every, strict=True)

    def _ciphertext(self, number: int, certain: bool) -> PaillierCiphertext | None:
        n = self.secret.n
        if not n < number < n * n or math.gcd(number, n) > 1:
            return None
        found = PaillierCiphertext(self, number)
        return found if certain or abs(found.plaintext) < n >> _SHORTER_BITS else None


def _related(randomisers: Sequence[int], prime: int) -> bool:
    """Anyone can cancel such randomisers against each other, and be left with plaintexts."""
    residues = {gmpy2.mpz(r % prime) for r in randomisers} - {1, prime - 1}
    powers = (gmpy2.powmod(r, k, prime) for r in residues for k in _SMALL_POWERS)
    products = (a * b % prime for a, b in itertools.combinations(residues, 2))
    return not residues.isdisjoint(itertools.chain(powers, products))


def _span(number: int, data: bytes, hint: int, width: int) -> tuple[int, int] | None:
    """Where a number stands in either byte order, with any zeros that pad it to `width`."""
    for order in _ORDERS:
        for size in dict.fromkeys((width, (number.bit_length() + 7) // 8)):
            encoded = number.to_bytes(size, order)
            at = hint if data.startswith(encoded, hint) else data.find(encoded)
            if at >= 0:
                return at, at + size
    return None


@dataclass(frozen=True, eq=False)
class PaillierCiphertext(Ciphertext):
    key: PaillierKey
    number: int

    @cached_property
    def plaintext(self) -> int:
        return centred(Opened(self.key.secret, [self.number]).plaintexts[0], self.key.secret.n)

    @cached_property
    def randomiser(self) -> int:
        return Opened(self.key.secret, [self.number]).randomisers[0]

    @property
    def identity(self) -> bytes:
        return self.number.to_bytes(self.key.width)

    def public_fields(self) -> dict[str, Field]:
        symbol = gmpy2.jacobi(self.number, self.key.secret.n)
        return {"bytes": octets(self.identity), "Jacobi symbol": octets(bytes([symbol > 0]))}

    def plaintext_fields(self) -> dict[str, Field]:
        m, n = self.plaintext, self.key.secret.n
        size = math.copysign(math.log2(abs(m) + 1), m >= 0 or -1)
        return {
            "plaintext": octets(m.to_bytes(self.key.width // 2 + 1, "little", signed=True)),
            "plaintext's size": Field(np.array([size, m / n])),
        }

    def randomness_fields(self) -> dict[str, Field]:
        primes = self.key.secret.p, self.key.secret.q
        symbols = bytes(gmpy2.jacobi(self.number, prime) > 0 for prime in primes)
        return {"randomiser's Legendre symbols": octets(symbols)}

    @classmethod
    def audit_encryption(cls, each: Sequence[tuple[str, Self]], log: Log) -> None:
        secret = each[0][1].key.secret
        for name, ciphertext in each:
            bits = min(ciphertext.randomiser, secret.n - ciphertext.randomiser).bit_length()
            text = f"its randomiser has only {bits} bits"
            short = bits < secret.n.bit_length() - audits.CHANCE_BITS
            if log.at(name).require(not short or bits >= _GUESSABLE_BITS, text) and short:
                reason = (
                    f"a randomiser has only {bits:,} bits, which Paillier's proof does not cover"
                )
                log.incomplete(reason, "Draw it from the whole range below n")
        every = [ciphertext.randomiser for _, ciphertext in each]
        audits.fresh(secret, every, log)
        text = "one randomiser is a small power of another, or the product of two others"
        log.of_repeats.require(not _related(every[:_COMPARED], secret.p), text)

    def audit_repeats(self, others: Sequence[Self], log: Log) -> None:
        n = self.key.secret.n
        inverse = int(gmpy2.invert(self.randomiser, n))
        quotients = [other.randomiser * inverse % n for other in others]
        text = "it has the same randomiser each time that the query is asked"
        if log.require(1 not in quotients, text):
            short = any(largest_quotient(n, r) >> audits.RATIO_BITS for r in quotients)
            log.require(not short, "the randomiser that is multiplied in is a short number")
            log.unique("the randomiser that is multiplied in", marks_of(quotients))

    def hiding(self, fresh: Sequence[Self], again: Self, twins: Sequence[Self]) -> Iterator[Hiding]:
        n = self.key.secret.n

        def gaps(others: Sequence[Self]) -> list[int]:
            return [centred(other.plaintext - self.plaintext, n) for other in others]

        spread = math.isqrt(sum(gap * gap for gap in gaps(fresh)) // (2 * len(fresh)))
        # A mask that fills the plaintext space hides any shift. With none, the twins' audit judges.
        if 0 < spread < n >> _FULL_MASK_BITS:
            shift, unrepeated = (max(map(abs, gaps(each))) for each in (twins, [again]))
            ratios = (np.array([min(x, spread << 64) / spread]) for x in (shift, unrepeated))
            yield Hiding("plaintext", *ratios)
