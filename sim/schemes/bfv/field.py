"""Polynomials modulo `X^N + 1` and one prime of up to 60 bits."""

from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64, njit
from numba.extending import intrinsic

from data.ratings import Indices


def _montgomery(_: Any, a: Any, b: Any, q: Any, q_inverse: Any) -> Any:
    """Montgomery's `a b / 2^64` modulo `q`, between `-q` and `q`."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        a, b, q, q_inverse = arguments
        long, short = ir.IntType(128), ir.IntType(64)
        product = builder.mul(builder.sext(a, long), builder.sext(b, long))
        quotient = builder.mul(builder.trunc(product, short), q_inverse)
        multiple = builder.mul(builder.sext(quotient, long), builder.sext(q, long))
        return builder.trunc(builder.ashr(builder.sub(product, multiple), long(64)), short)

    return int64(int64, int64, int64, int64), generate


_reduced_product: Any = intrinsic(_montgomery)


@njit(cache=True, inline="always")
def _lift(x: int, q: int) -> int:
    return x + (q & x >> 63)


@njit(cache=True)
def _scale(x: Indices, factor: int, q: int, q_inverse: int) -> Indices:
    out = np.empty(len(x), np.int64)
    for i in range(len(x)):
        out[i] = _lift(_reduced_product(x[i], factor, q, q_inverse), q)
    return out


@njit(cache=True)
def _multiply(x: Indices, y: Indices, square: int, q: int, q_inverse: int) -> Indices:
    out = np.empty(len(x), np.int64)
    for i in range(len(x)):
        product = _reduced_product(x[i], y[i], q, q_inverse)
        out[i] = _lift(_reduced_product(product, square, q, q_inverse), q)
    return out


@njit(cache=True)
def _evaluate(x: Indices, roots: Indices, q: int, q_inverse: int) -> None:
    groups, half = 1, len(x) // 2
    while half:
        for group in range(groups):
            root = roots[groups + group]
            for i in range(2 * group * half, (2 * group + 1) * half):
                low, high = np.uint64(i), np.uint64(i + half)
                u, v = x[low], _lift(_reduced_product(x[high], root, q, q_inverse), q)
                x[low], x[high] = _lift(u + v - q, q), _lift(u - v, q)
        groups, half = 2 * groups, half // 2


@njit(cache=True)
def _interpolate(x: Indices, roots: Indices, q: int, q_inverse: int) -> None:
    groups, half = len(x) // 2, 1
    while groups:
        for group in range(groups):
            root = roots[groups + group]
            for i in range(2 * group * half, (2 * group + 1) * half):
                low, high = np.uint64(i), np.uint64(i + half)
                u, v = x[low], x[high]
                x[low] = _lift(u + v - q, q)
                x[high] = _lift(_reduced_product(u - v, root, q, q_inverse), q)
        groups, half = groups // 2, 2 * half


@lru_cache(maxsize=4)
def bit_reversal(degree: int) -> Indices:
    order = np.zeros(1, np.int64)
    while len(order) < degree:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order


class Field:
    """Results are residues from 0 to `q - 1`. Factors may be any integers of up to 62 bits."""

    def __init__(self, q: int, degree: int) -> None:
        self.q, self.degree = q, degree
        self._modulus = q, (pow(q, -1, 1 << 64) + (1 << 63)) % (1 << 64) - (1 << 63)
        roots = (pow(base, (q - 1) // (2 * degree), q) for base in range(2, q))
        some_root = next(root for root in roots if pow(root, degree, q) == q - 1)
        # The wire's evaluation form uses the least primitive root of unity of order 2N.
        root = int(self._powers(some_root, 2 * degree)[1::2].min())
        self._roots, self._inverse_roots = (
            self.scale(self._powers(base, degree)[bit_reversal(degree)], 1 << 64)
            for base in (root, pow(root, -1, q))
        )

    def scale(self, x: Indices, factor: int) -> Indices:
        scaled: Indices = _scale(np.ascontiguousarray(x), (factor << 64) % self.q, *self._modulus)
        return scaled

    def reduce(self, x: Indices) -> Indices:
        return self.scale(x, 1)

    def multiply(self, x: Indices, y: Indices) -> Indices:
        """Entry by entry, which in evaluation form is the product of two polynomials."""
        x, y = np.ascontiguousarray(x), np.ascontiguousarray(y)
        product: Indices = _multiply(x, y, (1 << 128) % self.q, *self._modulus)
        return product

    def evaluate(self, coefficients: Indices) -> Indices:
        """Entry `i` is the polynomial's value at `root ** (2 * bit_reversal[i] + 1)`."""
        values = self.reduce(coefficients)
        _evaluate(values, self._roots, *self._modulus)
        return values

    def interpolate(self, values: Indices) -> Indices:
        coefficients = self.scale(values, pow(self.degree, -1, self.q))
        _interpolate(coefficients, self._inverse_roots, *self._modulus)
        return coefficients

    def centre(self, x: Indices) -> Indices:
        """The residues of least size."""
        return self.reduce(x + self.q // 2) - self.q // 2

    def _powers(self, base: int, count: int) -> Indices:
        powers = np.ones(1, np.int64)
        while len(powers) < count:
            powers = np.concatenate([powers, self.scale(powers, pow(base, len(powers), self.q))])
        return powers


@lru_cache(maxsize=64)
def field(q: int, degree: int) -> Field:
    return Field(q, degree)
