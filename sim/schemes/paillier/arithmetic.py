"""Keys, encryption, and all that the two primes show of a ciphertext."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import gmpy2

_mpz = gmpy2.mpz


@dataclass(frozen=True)
class KeyPrimes:
    p: int
    q: int

    @classmethod
    def generate(cls, bits: int) -> Self:
        starts = (secrets.randbits(bits // 2) | 3 << bits // 2 - 2 for _ in range(2))
        return cls(*(int(gmpy2.next_prime(start)) for start in starts))

    @property
    def n(self) -> int:
        return self.p * self.q

    def join(self, at_p: Sequence[int], at_q: Sequence[int]) -> list[int]:
        lift = pow(self.p, -1, self.q)
        return [a + (b - a) * lift % self.q * self.p for a, b in zip(at_p, at_q, strict=True)]

    def plaintexts_at(self, prime: int, ciphertexts: Sequence[int]) -> list[int]:
        """`c^(p-1) = 1 + m (p - 1) n` modulo `p^2`."""
        scale = pow(-(self.n // prime), -1, prime)
        return [(x - 1) // prime * scale % prime for x in powers(ciphertexts, prime - 1, prime**2)]

    def small_plaintexts(self, ciphertexts: Sequence[int], bits: int) -> list[int] | None:
        """Several, each signed and of under `bits` bits, for one decryption. None if one is far
        larger. All of them together must be well shorter than `p`."""
        packed, square = _mpz(1), _mpz(self.p) ** 2
        for c in reversed(ciphertexts):
            packed = gmpy2.powmod(packed, 1 << bits, square) * c % square
        [plaintext], count = self.plaintexts_at(self.p, [packed]), len(ciphertexts)
        *digits, rest = signed_digits(centred(plaintext, self.p), bits, count + 1)
        return None if rest else digits

    def randomisers_at(self, prime: int, ciphertexts: Sequence[int]) -> list[int]:
        return powers(ciphertexts, pow(self.n, -1, prime - 1), prime)


@dataclass(frozen=True, eq=False)
class Opened:
    key: KeyPrimes
    ciphertexts: Sequence[int]

    @cached_property
    def plaintexts(self) -> list[int]:
        key = self.key
        return key.join(*(key.plaintexts_at(prime, self.ciphertexts) for prime in (key.p, key.q)))

    @cached_property
    def randomisers(self) -> list[int]:
        key = self.key
        return key.join(*(key.randomisers_at(prime, self.ciphertexts) for prime in (key.p, key.q)))

    def quotients(self, other: Opened) -> list[int]:
        """The randomisers by which these ciphertexts differ from the other's."""
        n, pairs = self.key.n, zip(self.randomisers, other.randomisers, strict=True)
        return [int(r * gmpy2.invert(own, n) % n) for r, own in pairs]


def powers(bases: Sequence[int], exponent: int, modulus: int) -> list[int]:
    reduced = [_mpz(base) % modulus for base in bases]
    return list(map(int, gmpy2.powmod_base_list(reduced, _mpz(exponent), _mpz(modulus))))


def centred(x: int, modulus: int) -> int:
    return (x + modulus // 2) % modulus - modulus // 2


def signed_digits(number: int, bits: int, count: int) -> list[int]:
    """The lowest, in base `2^bits`."""
    digits = []
    for _ in range(count):
        digits.append(centred(number, 1 << bits))
        number = number - digits[-1] >> bits
    return digits


def mask(n: int, r: int | None = None) -> int:
    """`r^n`, by default for a uniform `r`."""
    return int(gmpy2.powmod(1 + secrets.randbelow(n - 1) if r is None else r, n, n * n))


def encode(n: int, ciphertexts: Sequence[int]) -> list[bytes]:
    return [(c % (n * n)).to_bytes((2 * n.bit_length() + 7) // 8) for c in ciphertexts]
