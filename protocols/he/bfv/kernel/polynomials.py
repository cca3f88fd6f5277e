"""Polynomials that stay in NTT form, and put off rounding for as long as they can.

Dropping a prime, switching a key and adding a plaintext all divide by a prime and round. Rounding
needs coefficients, and so costs transforms. But the unrounded quotient is a rational

    v = whole + f_1 / p_1 + ... + f_k / p_k

which is known from `v` modulo each remaining prime and each numerator `f_i` modulo its `p_i`. All
of those are linear in `v`. So quotients are added, scaled, rotated and divided again row by row in
NTT form, and a whole sum is rounded once. That leaves no more noise than rounding every term.
"""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from data.ratings import Floats
from protocols.he.bfv.kernel.moduli import (
    AS_IT_IS,
    NO_ROWS,
    Factors,
    Moduli,
    Order,
    Primes,
    centred,
    empty,
)
from protocols.he.bfv.kernel.threads import Threads


class Polynomial(NamedTuple):
    rows: Floats
    """In NTT form, and never changed."""
    primes: Primes
    """The first `level` are its modulus. Each of the others has a row of numerators."""
    factors: Factors
    """What each row has yet to be multiplied by."""
    level: int

    @property
    def modulus(self) -> Primes:
        return self.primes[: self.level]

    def times(self, constant: int) -> Polynomial:
        pairs = zip(self.factors, self.primes, strict=True)
        return self._replace(factors=tuple(factor * constant % p for factor, p in pairs))

    def divided(self, level: int) -> Polynomial:
        """By the primes of its modulus past the first `level`."""
        factors = _divided(self.primes, self.factors, level, self.level)
        return Polynomial(self.rows, self.primes, factors, level)


def plain(rows: Floats, primes: Primes, level: int | None = None) -> Polynomial:
    """With no factor left to apply. Without a `level` it has no fractions either."""
    return Polynomial(rows, primes, (1,) * len(primes), level or len(primes))


class Polynomials:
    """The operations that need tables. Idle threads share the transforms, by primes."""

    def __init__(self, moduli: Moduli, threads: Threads) -> None:
        self.moduli, self._threads = moduli, threads

    def add(self, x: Polynomial, y: Polynomial, order: Order = AS_IT_IS) -> Polynomial:
        """With the values of `x` in `order`. `y` has the same modulus, or is a fraction alone."""
        return plain(*self.moduli.mix(*x[:3], order, *y[:3]), x.level)

    def permuted(self, x: Polynomial, order: Order) -> Polynomial:
        return plain(*self.moduli.mix(*x[:3], order), x.level)

    def rounded(self, x: Polynomial) -> Polynomial:
        """The nearest whole polynomial, with no factor left to apply."""
        modulus, below = x.modulus, x.primes[x.level :]
        if not below:
            return x if set(x.factors) == {1} else self.permuted(x, AS_IT_IS)
        numerators = self.inverse(x.rows[x.level :], below, x.factors[x.level :])
        if len(below) == 1:
            rows, factors = (
                self.transformed(numerators, modulus).rows,
                _less_one_over(*below, modulus),
            )
            change = Polynomial(rows, modulus, factors, x.level)
        else:
            weights = _rounding(below, modulus)
            change = self.transformed(self._fractions(numerators, below, weights, modulus), modulus)
        return self.add(Polynomial(x.rows, modulus, x.factors[: x.level], x.level), change)

    def coefficients(self, x: Polynomial) -> Floats:
        """Those of the nearest whole polynomial, for each prime of the modulus."""
        both = self.inverse(*x[:3])
        whole, modulus, below = both[: x.level], x.modulus, x.primes[x.level :]
        if below:
            self._fractions(both[x.level :], below, _rounding(below, modulus), modulus, whole)
        return whole

    def transformed(self, coefficients: Floats, primes: Primes) -> Polynomial:
        """From a row of coefficients for each prime, or one for all."""
        out, shared = empty(len(primes), self.moduli.degree), len(coefficients) == 1

        def work(part: slice) -> None:
            sources = coefficients if shared else coefficients[part]
            self.moduli.forward(sources, primes[part], out[part])

        self._threads.split(work, len(out))
        return plain(out, primes)

    def inverse(
        self, rows: Floats, primes: Primes, factors: Factors, into: Floats | None = None
    ) -> Floats:
        out = empty(*rows.shape) if into is None else into
        self._threads.split(
            lambda at: self.moduli.inverse(rows[at], primes[at], factors[at], out[at]), len(out)
        )
        return out

    def converted(self, coefficients: Floats, primes: Primes, others: Primes) -> Floats:
        """The coefficients of least size with these residues, modulo other primes.

        One within 2^-45 of half the modulus, as a share of the modulus, may take either sign.
        """
        factors = _divided(primes, (1,) * len(primes), 0, len(primes))
        numerators, _ = self.moduli.mix(coefficients, primes, factors)
        return self._fractions(numerators, primes, _conversion(primes, others), others)

    def sum_of_products(
        self, terms: Floats, pairs: Floats, primes: Primes, level: int, own: Floats = NO_ROWS
    ) -> tuple[Polynomial, Polynomial]:
        """Of each term and its pair of polynomials, as `loops.products` describes."""
        out = empty(2, len(primes), self.moduli.degree)
        work = partial(self.moduli.sum_of_products, terms, own, pairs, primes, out)
        self._threads.split(work, len(primes))
        return plain(out[0], primes, level), plain(out[1], primes, level)

    def _fractions(
        self,
        numerators: Floats,
        below: Primes,
        weights: Floats,
        primes: Primes,
        onto: Floats | None = None,
    ) -> Floats:
        out = empty(len(primes), self.moduli.degree) if onto is None else onto
        self.moduli.add_fractions(numerators, below, weights, primes, out, onto is not None)
        return out


@lru_cache(maxsize=4096)
def _divided(primes: Primes, factors: Factors, start: int, stop: int) -> Factors:
    """The factors after dividing by `primes[start:stop]`, whose rows become numerators."""
    divisor, pairs = math.prod(primes[start:stop]), zip(factors, primes, strict=True)
    return tuple(f * pow(divisor if divisor % p else divisor // p, -1, p) % p for f, p in pairs)


@lru_cache(maxsize=4096)
def _less_one_over(denominator: int, primes: Primes) -> Factors:
    return tuple(centred(-pow(denominator, -1, p), p) for p in primes)


@lru_cache(maxsize=4096)
def _rounding(below: Primes, primes: Primes) -> Floats:
    """Weights that take the fractions away, and add the integer nearest to their sum."""
    columns = [*(_less_one_over(d, primes) for d in below), (1,) * len(primes)]
    return np.array(columns, float).T.copy()


@lru_cache(maxsize=256)
def _conversion(below: Primes, primes: Primes) -> Floats:
    """Weights for the product of `below`, times the fractions less the integer nearest to them."""
    product = math.prod(below)
    weights = [*(product // d for d in below), -product]
    return np.array([[centred(weight, p) for weight in weights] for p in primes], float)
