"""BFV's equations. A ciphertext `(c0, c1)` has the *phase* `c0 + c1 s = round(q m / t) + e`.

A polynomial is an array of residues with a row for each prime, and a ciphertext is two of those.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from data.ratings import Floats, Indices
from sim.schemes.bfv.field import Field, bit_reversal, field

ERROR_COINS = 21
"""An error is the difference between two counts of heads, each in this many tosses."""
_LIMB_BITS = 30


class Ring:
    def __init__(self, degree: int, primes: Sequence[int]) -> None:
        self.degree, self.primes = degree, tuple(primes)
        self.fields = [field(prime, degree) for prime in primes]
        self.modulus = math.prod(primes)

    def first(self, level: int) -> Ring:
        return type(self)(self.degree, self.primes[:level])

    def plaintext(self, slots: Indices, t: int) -> Indices:
        """The coefficients of the plaintext with these slots."""
        values = np.empty(self.degree, np.int64)
        values[_slot_places(self.degree)] = slots
        return field(t, self.degree).interpolate(values)

    def slots(self, plaintext: Indices, t: int) -> Indices:
        return field(t, self.degree).evaluate(plaintext)[_slot_places(self.degree)]

    def reduce(self, x: Indices) -> Indices:
        """Sums and differences of a few polynomials or ciphertexts become residues again."""
        residues: Indices = x % np.array(self.primes)[:, None]
        return residues

    def evaluate(self, small: Indices) -> Indices:
        """The evaluation form of a polynomial with integer coefficients."""
        return np.stack([each.evaluate(small) for each in self.fields])

    def times(self, x: Indices, evaluated: Indices) -> Indices:
        """A polynomial times one in evaluation form, which may have more primes."""
        return np.stack(
            [
                f.interpolate(f.multiply(f.evaluate(row), other))
                for f, row, other in zip(self.fields, x, evaluated, strict=False)
            ]
        )

    def phase(self, ciphertext: Indices, secret: Indices) -> Indices:
        return self.reduce(ciphertext[0] + self.times(ciphertext[1], secret))

    def encrypt_zero(self, public_key: Indices, rng: np.random.Generator) -> Indices:
        """`(b u + e0, a u + e1)` for the public key `(b, a)`, which is in evaluation form."""
        u = self.evaluate(ternary(self.degree, rng))
        halves = [
            [f.interpolate(f.multiply(x, y)) for f, x, y in zip(self.fields, u, half, strict=False)]
            for half in public_key
        ]
        return self.reduce(np.array(halves) + errors((2, 1, self.degree), rng))

    def embed(self, slots: Indices, t: int) -> Indices:
        """`round(q m / t)` for the plaintext `m` with these slots."""
        plain = field(t, self.degree)
        # q m less its least residue modulo t is a multiple of t, and q m is 0 modulo each prime.
        remainder = plain.centre(plain.scale(self.plaintext(slots, t), self.modulus))
        return np.stack([f.scale(remainder, -pow(t, -1, f.q)) for f in self.fields])

    def flood(self, bits: int, rng: np.random.Generator) -> Indices:
        """Coefficients that are uniform in `[-2^bits, 2^bits)`."""
        total = np.array([[-(1 << bits) % prime] for prime in self.primes])
        for shift in range(0, bits + 1, _LIMB_BITS):
            limb = rng.integers(1 << min(_LIMB_BITS, bits + 1 - shift), size=self.degree)
            total = self.reduce(total + [f.scale(limb, 1 << shift) for f in self.fields])
        return total

    def switch_down(self, ciphertext: Indices, level: int) -> Indices:
        """Divide by the last prime and round, until `level` primes are left."""

        def drop(x: Indices, last: Field) -> list[Indices]:
            remainder = last.centre(x[-1])
            pairs = zip(self.fields, x[:-1], strict=False)
            return [f.scale(row - remainder, pow(last.q, -1, f.q)) for f, row in pairs]

        for last in reversed(self.fields[level:]):
            ciphertext = np.array([drop(half, last) for half in ciphertext])
        return ciphertext

    def open(self, phase: Indices, t: int) -> Opened:
        """`t` times the phase is `t e` and a rounding error, which Garner's method recovers."""
        digits: list[Indices] = []
        for f, row in zip(self.fields, phase, strict=True):
            rest = f.scale(row, t)
            for prime, digit in zip(self.primes, digits, strict=False):
                rest = f.scale(rest - digit, pow(prime, -1, f.q))
            digits.append(f.centre(rest))
        return Opened(self, t, digits)


class CoefficientRing(Ring):
    """For a long catalogue, where each coefficient of a plaintext serves as a slot."""

    def plaintext(self, slots: Indices, t: int) -> Indices:
        return slots % t

    def slots(self, plaintext: Indices, t: int) -> Indices:
        return plaintext % t


@dataclass(frozen=True, eq=False)
class Opened:
    """A phase, split into its plaintext and its noise."""

    ring: Ring
    t: int
    digits: list[Indices]
    """Of `t` times the phase, in the mixed radix of the primes."""

    @cached_property
    def noise(self) -> Floats:
        terms = [digit * (weight / self.t) for digit, weight in self._terms]
        total: Floats = np.sum(terms, axis=0)
        return total

    @property
    def exact_noise(self) -> NDArray[np.object_]:
        total = sum(digit.astype(object) * weight for digit, weight in self._terms)
        return np.asarray((total + self.t // 2) // self.t)

    @cached_property
    def slots(self) -> Indices:
        plain = field(self.t, self.ring.degree)
        factor = -pow(self.ring.modulus, -1, self.t)
        terms = [plain.scale(digit, weight * factor) for digit, weight in self._terms]
        return self.ring.slots(np.sum(terms, axis=0), self.t)

    @property
    def _terms(self) -> list[tuple[Indices, int]]:
        return [(digit, math.prod(self.ring.primes[:i])) for i, digit in enumerate(self.digits)]


def ternary(degree: int, rng: np.random.Generator) -> Indices:
    return rng.integers(-1, 2, degree)


def errors(shape: int | tuple[int, ...], rng: np.random.Generator) -> Indices:
    tosses = rng.integers(1 << 2 * ERROR_COINS, size=shape)
    return np.bitwise_count(tosses).astype(np.int64) - ERROR_COINS


def automorphism(evaluated: Indices, element: int) -> Indices:
    """`x(X^element)`, in evaluation form."""
    degree = evaluated.shape[-1]
    order = bit_reversal(degree)
    return evaluated[..., order[(2 * order + 1) * element % (2 * degree) // 2]]


def _slot_places(degree: int) -> Indices:
    """Slot `i` of the first row is the value at `root^(3^i)`, and of the second at its inverse."""
    exponents = np.ones(1, np.int64)
    while len(exponents) < degree // 2:
        step = pow(3, len(exponents), 2 * degree)
        exponents = np.concatenate([exponents, exponents * step % (2 * degree)])
    return bit_reversal(degree)[np.concatenate([exponents, 2 * degree - exponents]) // 2]
