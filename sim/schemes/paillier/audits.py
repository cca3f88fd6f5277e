"""The primes of each key, and each randomiser modulo both of them."""

import itertools
import math
from collections.abc import Sequence

import gmpy2
import numpy as np

from sim.evidence.findings import Log
from sim.evidence.judge import LARGE_FACTOR_BITS
from sim.evidence.samples import Sample, bits_of, marks_of
from sim.schemes.paillier.arithmetic import KeyPrimes, powers
from sim.schemes.paillier.factors import largest_quotient, order_core, without_small_factors

LEAST_KEY_BITS = 2048
CHANCE_BITS = 64
"""A uniform number is this many bits shorter than its modulus once in 2^64."""
FIXED_BITS = 64
"""What a key or a randomiser may lack of its length in entropy."""
_CLOSEST_BITS = 100
"""FIPS 186 wants the primes to differ within their top 100 bits."""
RATIO_BITS = 80
"""A random ratio has a partial quotient this long with a chance under 2^-70."""
_ORDERS = (3, 5, 7, 11, 13)
_CHARACTER_SAMPLE = 16
_SEARCHED_PRIMES = 4


def key(secret: KeyPrimes, log: Log) -> None:
    p, q, bits = secret.p, secret.q, secret.n.bit_length()
    sizes = p.bit_length(), q.bit_length()
    log.require(min(sizes) >= bits // 2, f"the primes have {sizes[0]} and {sizes[1]} bits")
    gap = (p - q).bit_length()
    text = f"the primes differ by a number of only {gap} bits"
    log.require(gap > bits // 2 - _CLOSEST_BITS, text)
    common = math.gcd(p - 1, q - 1).bit_length()
    log.require(common <= LARGE_FACTOR_BITS, f"p - 1 and q - 1 share a factor of {common:,} bits")
    log.require(largest_quotient(p, q) < 1 << RATIO_BITS, "p / q is very near a simple fraction")
    _against_last_key(secret, log.of_repeats)
    log.coprime("the modulus", secret.n)
    log.coprime("(p - 1)(q - 1)", (p - 1) * (q - 1))
    for name, prime in {"p": p, "q": q}.items():
        log.require(gmpy2.is_prime(prime), f"{name} is not prime")
        for sign, part in ("-", _core(prime, log)), ("+", without_small_factors(prime + 1)):
            rough = part.bit_length()
            text = f"{name} {sign} 1 is a product of small primes and only {rough} other bits"
            log.require(rough > prime.bit_length() // 2, text)
        # The top and bottom bits are fixed or uneven by design.
        middle = prime.to_bytes((prime.bit_length() + 7) // 8)[2:-2]
        Sample(log.at(name), "a prime").random_bytes(middle)


def _core(prime: int, log: Log) -> int:
    """`prime - 1` without its small factors. A search for middling ones takes most of a second."""
    searched = log.among_first(_SEARCHED_PRIMES, "a Paillier prime", prime)
    return order_core(prime) if searched else without_small_factors(prime - 1)


def _against_last_key(secret: KeyPrimes, log: Log) -> None:
    """A search that goes on from the last key's prime leaves the two in a simple ratio."""
    primes = secret.p, secret.q
    before = log.swap_latest("the primes", np.array(primes, object))
    text = "one of its primes is very near a simple fraction of one of the last key's"
    for pair in itertools.product(primes, () if before is None else before):
        log.require(largest_quotient(*pair) < 1 << RATIO_BITS, text)


def secret_forms(secret: KeyPrimes) -> dict[str, bytes | int]:
    p, q = secret.p, secret.q
    low = 1 << max(min(p, q).bit_length() - FIXED_BITS, 2 * FIXED_BITS)
    return {
        "the prime p": p,
        "the prime q": q,
        "p + q": p + q,
        "p - q": abs(p - q),
        "p xor q": p ^ q,
        "p squared": p * p,
        "q squared": q * q,
        # Their top halves are nearly those of the public modulus.
        "(p - 1)(q - 1)": (p - 1) * (q - 1) % low,
        "lcm(p - 1, q - 1)": math.lcm(p - 1, q - 1) % (low >> FIXED_BITS),
    }


def fresh(secret: KeyPrimes, every: Sequence[int], log: Log) -> None:
    """No randomiser repeats, modulo `n` or either prime, and nor does a step between two."""
    for modulus in secret.n, secret.p, secret.q:
        residues = [r % modulus for r in every]
        log.unique("a randomiser", marks_of(residues))
        # A counter, or a running product, repeats its step.
        steps = list(itertools.pairwise(residues))
        differences = [(b - a) % modulus for a, b in steps]
        ratios = [int(b * gmpy2.invert(a, modulus) % modulus) for a, b in steps]
        log.unique("the step between randomisers", marks_of(differences + ratios))


def randomisers(
    secret: KeyPrimes, found: Sequence[tuple[str, int]], log: Log, group: str = ""
) -> None:
    """Each randomiser, which comes with its ciphertext's name, is fresh and uniform."""
    n, every = secret.n, [r for _, r in found]
    for label, modulus in {"": n, " modulo p": secret.p, " modulo q": secret.q}.items():
        what, residues = f"the randomiser{label}", [r % modulus for r in every]
        sample = Sample(log, what, group)
        for (name, _), r in zip(found, residues, strict=True):
            size = min(r, modulus - r).bit_length()
            long = size > modulus.bit_length() - CHANCE_BITS
            log.at(name).require(long, f"{what} has only {size:,} bits")
        sample.fractions(np.array([r / modulus for r in residues]))
        sample.bits(bits_of((r % (1 << 64) for r in residues), 64))
    fresh(secret, every, log)
    for name, prime in {"p": secret.p, "q": secret.q}.items():
        small = powers(every[:_CHARACTER_SAMPLE], (prime - 1) // _core(prime, log), prime)
        log.require(1 not in small, f"modulo {name}, a randomiser lies in a small subgroup")
    _characters(secret, every, Sample(log, "the randomiser", group))


def _characters(secret: KeyPrimes, every: Sequence[int], sample: Sample) -> None:
    """A base that generates only a subgroup shows as powers that are too common."""
    symbols = np.array([[gmpy2.jacobi(r, prime) for r in every] for prime in (secret.p, secret.q)])
    squares = {"p": symbols[0], "q": symbols[1], "both primes or neither": symbols.prod(axis=0)}
    for name, signs in squares.items():
        sample.coins(f"modulo {name}, the randomiser", "is a square", np.sum(signs > 0), len(every))
    some = every[:_CHARACTER_SAMPLE]
    for prime in secret.p, secret.q:
        if orders := [order for order in _ORDERS if (prime - 1) % order == 0]:
            roots = powers(some, (prime - 1) // math.prod(orders), prime)
            for order in orders:
                hits = powers(roots, math.prod(orders) // order, prime).count(1)
                name = f"modulo a prime with {order} dividing p - 1, the randomiser"
                sample.coins(name, f"is a power to the {order}", hits, len(some), 1 / order)
