"""Every prime that the kernel works modulo, with its tables, and the loops bound to them.

A loop leaves the interpreter's own data out of the CPU's caches, which makes the Python between
two loops several times slower than usual. So the small arrays that the loops take are remembered.
"""

import ctypes
import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import count

import numpy as np
from numpy.typing import NDArray

from data.ratings import Floats, Indices
from protocols.he.bfv.kernel.loops import ntt, products, rows
from protocols.he.bfv.kernel.loops.modular import GRID, MOST_TERMS
from protocols.he.bfv.kernel.loops.passes import as_twiddles
from protocols.he.bfv.kernel.loops.simd import WIDTH
from protocols.he.bfv.parameters import DEGREES

Primes = tuple[int, ...]
Factors = tuple[int, ...]
Order = NDArray[np.uint16]
"""For each value of a row, where to take it from."""

AS_IT_IS: Order = np.empty(0, np.uint16)
NO_ROWS: Floats = np.empty((0, 0))

_CACHE_LINE = 64
_REMEMBERED = 4096


def empty(*shape: int) -> Floats:
    """Aligned, so that no vector straddles two cache lines."""
    room = np.empty(8 * math.prod(shape) + _CACHE_LINE, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(room.data)) % _CACHE_LINE
    return np.ndarray(shape, np.float64, room, start)


def centred(value: int, prime: int) -> int:
    return (value + prime // 2) % prime - prime // 2


class Moduli:
    """Its methods take rows of reduced residues, and the prime of each row."""

    def __init__(self, degree: int, primes: Sequence[int]) -> None:
        if max(primes) >= GRID or degree not in DEGREES:
            raise ValueError("The kernel is exact only for primes below 2^48, and BFV's degrees.")
        self.degree = degree
        self._index = {prime: index for index, prime in enumerate(primes)}
        self._moduli = np.array([(p, 1 / p, centred(GRID, p)) for p in primes], np.float64)
        self._indices = lru_cache(_REMEMBERED)(self._find_indices)
        self._terms = lru_cache(_REMEMBERED)(self._find_terms)
        bits, positions = degree.bit_length() - 1, np.arange(degree)
        self._reversed = np.sum([(positions >> b & 1) << bits - 1 - b for b in range(bits)], axis=0)
        self._forward, self._inverse = empty(2, len(primes), degree)
        for index, prime in enumerate(primes):
            root = self._least_root(prime)
            self._forward[index] = self._twiddles(root, prime)
            self._inverse[index] = self._twiddles(pow(root, -1, prime), prime)

    def positions(self, exponents: Indices) -> Order:
        """Where a row in NTT form holds the value at each of these odd powers of the root."""
        order: Order = self._reversed[exponents % (2 * self.degree) >> 1].astype(np.uint16)
        return order

    def automorphism(self, galois_element: int) -> Order:
        """The order of values that substitutes `x^galois_element` for `x`."""
        return self.positions((2 * self._reversed + 1) * galois_element)

    def forward(self, sources: Floats, primes: Primes, out: Floats) -> None:
        """From a row of coefficients for each prime, or one for all."""
        ntt.forward(sources, out, self._indices(primes), self._forward, self._moduli)

    def inverse(self, sources: Floats, primes: Primes, factors: Factors, out: Floats) -> None:
        """Each row's coefficients, times its factor. `sources` may be `out`."""
        scaled = _over_degree(primes, factors, self.degree)
        ntt.inverse(sources, out, self._indices(primes), scaled, self._inverse, self._moduli)

    def mix(
        self,
        x: Floats,
        x_primes: Primes,
        x_factors: Factors,
        order: Order = AS_IT_IS,
        y: Floats | None = None,
        y_primes: Primes = (),
        y_factors: Factors = (),
    ) -> tuple[Floats, Primes]:
        """`x` in `order` plus `y`, each times its factors, with a row for each prime of either."""
        terms, primes = self._terms(x_primes, x_factors, y_primes, y_factors)
        out = empty(len(primes), x.shape[1])
        rows.mix(x, order, x if y is None else y, terms, out, self._moduli)
        return out, primes

    def add_products(self, x: Floats, y: Floats, primes: Primes, out: Floats) -> None:
        rows.add_products(x, y, out, self._indices(primes), self._moduli)

    def sum_of_products(
        self, terms: Floats, own: Floats, pairs: Floats, primes: Primes, out: Floats, part: slice
    ) -> None:
        """For a part of the primes. `terms` holds coefficients, or tiles for each prime."""
        indices, (first, last, _) = self._indices(primes), part.indices(len(primes))
        if not terms.shape[-2] <= min(MOST_TERMS, pairs.shape[1] // 2):
            raise ValueError("There are more terms than pairs, or than add up exactly.")
        if terms.ndim == 3:
            products.of_tiles(terms, pairs, out, indices, self._moduli, first, last)
            return
        # Rows a power of two apart would compete for the same few lines of the cache.
        scratch = empty(len(terms), self.degree + 5 * WIDTH)
        products.of_coefficients(
            terms, own, scratch, pairs, out, indices, self._forward, self._moduli, first, last
        )

    def add_fractions(
        self,
        numerators: Floats,
        denominators: Primes,
        weights: Floats,
        primes: Primes,
        out: Floats,
        keep: bool,
    ) -> None:
        below, indices = self._indices(denominators), self._indices(primes)
        rows.add_fractions(numerators, below, weights, keep, out, indices, self._moduli)

    def from_words(
        self, words: NDArray[np.uint64], prime: int, factor: int, out: Floats, row: int
    ) -> None:
        """Into one row of the tiled `out`. A single row is the same tiled or not."""
        rows.from_words(words, centred(factor, prime), out, row, self._index[prime], self._moduli)

    def _find_indices(self, primes: Primes) -> Indices:
        return np.array([self._index[prime] for prime in primes])

    def _find_terms(
        self, x_primes: Primes, x_factors: Factors, y_primes: Primes, y_factors: Factors
    ) -> tuple[Indices, Primes]:
        def rows_of(primes: Primes, factors: Factors) -> dict[int, tuple[int, int]]:
            return {p: (row, centred(factors[row], p)) for row, p in enumerate(primes)}

        x, y = rows_of(x_primes, x_factors), rows_of(y_primes, y_factors)
        terms = [(self._index[p], *x.get(p, (0, 0)), *y.get(p, (0, 0))) for p in x | y]
        return np.array(terms), tuple(x | y)

    def _least_root(self, prime: int) -> int:
        """The least primitive `2 * degree`-th root of one, which is the one that SEAL takes."""
        candidates = (pow(n, prime // (2 * self.degree), prime) for n in count(2))
        root = next(r for r in candidates if pow(r, self.degree, prime) == prime - 1)
        return int(np.abs(self._powers(root, prime)[1::2]).min())

    def _powers(self, root: int, prime: int) -> Floats:
        powers = np.array([[centred(pow(root, k, prime), prime) for k in range(WIDTH)]], float)
        while (known := powers.shape[1]) < self.degree:
            powers = np.hstack([powers, self.mix(powers, (prime,), (pow(root, known, prime),))[0]])
        return powers.ravel()

    def _twiddles(self, root: int, prime: int) -> Floats:
        return as_twiddles(self._powers(root, prime)[self._reversed])


@lru_cache(_REMEMBERED)
def _over_degree(primes: Primes, factors: Factors, degree: int) -> Floats:
    pairs = zip(factors, primes, strict=True)
    return np.array([centred(factor * pow(degree, -1, p), p) for factor, p in pairs], float)
