"""The primes of each key, and each randomiser modulo both of them."""

import itertools
import math
from collections.abc import Sequence

import gmpy2
import numpy as np

from sim.audits.checks import Check
from sim.audits.distributions import Sample, bits_of, marks_of
from sim.audits.evidence import Evidence, Place
from sim.audits.verdicts import LARGE_FACTOR_BITS
from sim.schemes.paillier.arithmetic import Key, powers
from sim.schemes.paillier.factors import largest_quotient, order_core, without_small_factors

LEAST_KEY_BITS = 2048
CHANCE_BITS = 64
"""A uniform number is this many bits shorter than its modulus once in 2^64."""
_CLOSEST_BITS = 100
"""FIPS 186 wants the primes to differ within their top 100 bits."""
_RATIO_BITS = 80
"""A random ratio has a partial quotient this long with a chance under 2^-70."""
_ORDERS = (3, 5, 7, 11, 13)
_CHARACTER_SAMPLE = 16


def key(secret: Key, declared_bits: int, evidence: Evidence, place: Place) -> None:
    p, q, bits = secret.p, secret.q, secret.n.bit_length()
    text = f"the modulus has {bits} bits, where {declared_bits} are declared"
    evidence.require(Check.PARAMETERS, bits == declared_bits >= LEAST_KEY_BITS, place, text)

    def require(met: bool, otherwise: str) -> None:
        evidence.require(Check.SECRET_KEY, met, place, otherwise)

    sizes = p.bit_length(), q.bit_length()
    require(min(sizes) >= bits // 2, f"the primes have {sizes[0]} and {sizes[1]} bits")
    gap = (p - q).bit_length()
    require(gap > bits // 2 - _CLOSEST_BITS, f"the primes differ by a number of only {gap} bits")
    common = math.gcd(p - 1, q - 1).bit_length()
    require(common <= LARGE_FACTOR_BITS, f"p - 1 and q - 1 share a factor of {common:,} bits")
    require(largest_quotient(p, q) < 1 << _RATIO_BITS, "p / q is very near a simple fraction")
    _against_last_key(secret, evidence, place)
    evidence.coprime(Check.FRESH_KEYS, "the modulus", secret.n, place)
    evidence.coprime(Check.FRESH_KEYS, "(p - 1)(q - 1)", (p - 1) * (q - 1), place)
    for name, prime in {"p": p, "q": q}.items():
        require(gmpy2.is_prime(prime), f"{name} is not prime")
        for sign, part in ("-", order_core(prime)), ("+", without_small_factors(prime + 1)):
            rough = part.bit_length()
            text = f"{name} {sign} 1 is a product of small primes and only {rough} other bits"
            require(rough > prime.bit_length() // 2, text)
        # The top and bottom bits are fixed or uneven by design.
        middle = prime.to_bytes((prime.bit_length() + 7) // 8)[2:-2]
        Sample(
            evidence, Check.SECRET_KEY, "a prime", place.at(name), fresh=Check.FRESH_KEYS
        ).random_bytes(middle)


def _against_last_key(secret: Key, evidence: Evidence, place: Place) -> None:
    """A search that goes on from the last key's prime leaves the two in a simple ratio."""
    primes, kept = (secret.p, secret.q), (Check.FRESH_KEYS, "the primes")
    text = "one of its primes is very near a simple fraction of one of the last key's"
    for pair in itertools.product(primes, evidence.latest.get(kept, ())):
        evidence.require(Check.FRESH_KEYS, largest_quotient(*pair) < 1 << _RATIO_BITS, place, text)
    evidence.latest[kept] = np.array(primes, object)


def randomisers(
    secret: Key,
    found: Sequence[tuple[str, int]],
    checks: tuple[Check, Check],
    evidence: Evidence,
    place: Place,
    group: str = "",
) -> None:
    """Each comes with its ciphertext's name. `checks` are those of distribution and freshness."""
    (check, fresh), n, every = checks, secret.n, [r for _, r in found]
    for label, modulus in {"": n, " modulo p": secret.p, " modulo q": secret.q}.items():
        what, residues = f"the randomiser{label}", [r % modulus for r in every]
        sample = Sample(evidence, check, what, place, group)
        for (name, _), r in zip(found, residues, strict=True):
            size = min(r, modulus - r).bit_length()
            long = size > modulus.bit_length() - CHANCE_BITS
            evidence.require(check, long, place.at(name), f"{what} has only {size:,} bits")
        sample.fractions(np.array([r / modulus for r in residues]))
        sample.bits(bits_of((r % (1 << 64) for r in residues), 64))
        evidence.unique(fresh, "a randomiser", marks_of(residues), place)
        # A counter, or a running product, repeats its step.
        steps = list(itertools.pairwise(residues))
        differences = [(b - a) % modulus for a, b in steps]
        ratios = [int(b * gmpy2.invert(a, modulus) % modulus) for a, b in steps]
        evidence.unique(
            fresh, "the step between randomisers", marks_of(differences + ratios), place
        )
    for name, prime in {"p": secret.p, "q": secret.q}.items():
        small = powers(every[:_CHARACTER_SAMPLE], (prime - 1) // order_core(prime), prime)
        text = f"modulo {name}, a randomiser lies in a small subgroup"
        evidence.require(check, 1 not in small, place, text)
    _characters(secret, every, Sample(evidence, check, "the randomiser", place, group))


def _characters(secret: Key, every: Sequence[int], sample: Sample) -> None:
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
