"""Where items sit in a polynomial's coefficients, and which automorphisms the circuit needs.

The automorphism of *step* `k`, from 1 to 13, fixes the multiples of `X^(2N / 2^k)` and negates the
odd multiples of `X^(N / 2^k)`.
"""

from typing import Self

import numpy as np

from data.ratings import Indices
from protocols.he.bfv.layout import Layout

DEGREE = 8192
STEPS = range(1, DEGREE.bit_length())
TERMS_AT_ONCE, SUMS_AT_ONCE = 128, 16
"""The kernel multiplies a part of a matrix at a time, so many polynomials wide and high."""

_KEYED = (1, 2, 3, 5, 8, 11)
"""Each later step is the one before it taken twice. Those are rare, and a key costs 0.6 MB."""


class CoefficientLayout(Layout, frozen=True):
    """Item `i` is coefficient `i mod N` of block `i // N`, as if the two rows were end to end."""

    @classmethod
    def of(cls, degree: int, items: int, dim: int, fewest_keys: bool = False) -> Self:
        return cls(degree, items, 1 << (dim - 1).bit_length(), 1, degree // 2)

    @property
    def key_steps(self) -> tuple[int, ...]:
        return _KEYED

    @property
    def packing_steps(self) -> range:
        """Those that merge `width` ciphertexts into one and, in reverse, part them again."""
        return range(1, self.width.bit_length())

    @property
    def trace_steps(self) -> range:
        """Those that clear every coefficient of the merged ciphertext that holds no feature."""
        return STEPS[len(self.packing_steps) :]

    def switches(self, step: int) -> list[int]:
        """The keys that make up a step, in turn."""
        key = max(key for key in _KEYED if key <= step)
        return [key] * 2 ** (step - key)

    def galois_element(self, step: int) -> int:
        return 2 * self.degree - 1 if step == 1 else pow(5, 1 << step - 2, 2 * self.degree)

    def at_sources(self, values: Indices, block: int) -> Indices:
        """`x(1 / X)`, whose product with `a(X)` has their inner product as its constant term."""
        x = self.at_leads(values, block)
        return np.concatenate([x[:1], -x[:0:-1]])
