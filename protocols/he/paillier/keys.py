"""Paillier keys: making them, writing them and checking a stranger's."""

import math
import secrets
from dataclasses import dataclass, field

import gmpy2
from phe import PaillierPrivateKey, PaillierPublicKey

from protocols.errors import InsecureParameters, InvalidMessage

MIN_KEY_BITS = 2048
MAX_KEY_BITS = 4096
"""The cap keeps one party from ordering unbounded work from the other."""

_COFACTOR_BITS = 24
_SMALL_PRIMES = gmpy2.primorial(2**16)


@dataclass(frozen=True)
class SecretKey:
    private: PaillierPrivateKey = field(repr=False)
    roots: dict[int, int] = field(repr=False)
    """A primitive root modulo each of the two primes."""


def check_key_bits(bits: int) -> None:
    if bits < MIN_KEY_BITS:
        raise InsecureParameters(
            f"A {bits}-bit Paillier key is too weak. Use at least {MIN_KEY_BITS} bits."
        )
    if bits > MAX_KEY_BITS or bits % 8:
        raise InvalidMessage(
            f"A Paillier key must have a whole number of bytes and at most {MAX_KEY_BITS} bits."
        )


def generate(bits: int) -> SecretKey:
    """A fresh key whose modulus has exactly this many bits."""
    check_key_bits(bits)
    roots: dict[int, int] = {}
    while len(roots) < 2:
        prime, root = _prime_with_root(bits // 2)
        roots[prime] = root
    p, q = roots
    return SecretKey(PaillierPrivateKey(PaillierPublicKey(p * q), p, q), roots)


def encode_public_key(key: PaillierPublicKey) -> bytes:
    n: int = key.n
    return n.to_bytes((n.bit_length() + 7) // 8)


def parse_public_key(encoded: bytes) -> PaillierPublicKey:
    """Refuses what is plainly no product of two large primes. It cannot prove that one is."""
    n = int.from_bytes(encoded)
    check_key_bits(n.bit_length())
    if 8 * len(encoded) != n.bit_length():
        raise InvalidMessage("The Paillier key is padded with zeros.")
    if n % 2 == 0:
        raise InvalidMessage("The Paillier modulus is even.")
    if gmpy2.gcd(n, _SMALL_PRIMES) != 1:
        raise InsecureParameters("The Paillier modulus has a small factor. Make a new key.")
    if gmpy2.is_power(n):
        raise InsecureParameters("The Paillier modulus is a perfect power. Make a new key.")
    if gmpy2.is_strong_prp(n, 2):
        raise InsecureParameters("The Paillier modulus is prime. Make a new key.")
    return PaillierPublicKey(n)


def _prime_with_root(bits: int) -> tuple[int, int]:
    """A prime `p = k s + 1`, with `s` a large prime and `k` small, and a primitive root of it.

    Recognising a primitive root takes the factors of `p - 1`, which `phe`'s own primes hide.
    """
    large_bits = bits - _COFACTOR_BITS
    s = int(gmpy2.next_prime(secrets.randbits(large_bits) | 1 << large_bits - 1))
    # With the top two bits of both primes set, their product has the full length.
    first, last = (3 << bits - 2) // (2 * s) + 1, (1 << bits) // (2 * s)
    while True:
        k = 2 * (first + secrets.randbelow(last - first))
        p = k * s + 1
        if gmpy2.gcd(p, _SMALL_PRIMES) == 1 and gmpy2.is_prime(p):
            break
    factors = {s, *_prime_factors(k)}
    while True:
        root = 2 + secrets.randbelow(p - 2)
        if all(gmpy2.powmod(root, (p - 1) // factor, p) != 1 for factor in sorted(factors)):
            return p, root


def _prime_factors(k: int) -> set[int]:
    factors = set()
    for divisor in range(2, math.isqrt(k) + 1):
        while k % divisor == 0:
            factors.add(divisor)
            k //= divisor
    return (factors | {k}) - {1}
