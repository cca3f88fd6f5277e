"""The structure in a prime that would let a stranger factor the modulus."""

from functools import lru_cache

import gmpy2

_SMALL_PRIMES = gmpy2.primorial(1 << 16)
_RHO_ROUNDS, _RHO_STEPS = 512, 256
"""Enough for most factors of up to 34 bits."""


def without_small_factors(number: int) -> int:
    while (common := gmpy2.gcd(number, _SMALL_PRIMES)) > 1:
        number //= common
    return int(number)


@lru_cache(maxsize=64)
def order_core(prime: int) -> int:
    """`prime - 1`, less the factors that trial division and a short run of Pollard's rho find."""
    rest = gmpy2.mpz(without_small_factors(prime - 1))
    slow = fast = gmpy2.mpz(2)
    for _ in range(_RHO_ROUNDS):
        if rest == 1 or gmpy2.is_strong_prp(rest, 2):
            break
        product = gmpy2.mpz(1)
        for _ in range(_RHO_STEPS):
            slow, fast = (slow * slow + 1) % rest, (((fast * fast + 1) % rest) ** 2 + 1) % rest
            product = product * (fast - slow) % rest
        rest //= gmpy2.gcd(product, rest)
    return int(rest)


def largest_quotient(a: int, b: int) -> int:
    """In the continued fraction of `a / b`. Lehman's method factors `a b` if one is huge."""
    largest = 0
    while b:
        largest, a, b = max(largest, a // b), b, a % b
    return largest
