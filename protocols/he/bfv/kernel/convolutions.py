"""Sums of ciphertexts times polynomials of weights, with one FFT of each polynomial for all primes.

A sum has at most 128 terms, so a coefficient of it adds 2^20 products of a 16-bit weight and a
20-bit limb. An honest Client's limbs are uniform. Whatever the weights, the coefficient's standard
deviation is then under 2^43.3, and that of the FFT's error under 2^-7. Rounding removes the error.
If any coefficient is 1/4 from an integer, which is 32 deviations, the query is refused.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from data.ratings import Floats, Indices
from protocols.errors import InvalidMessage
from protocols.he.bfv.bitpack import Words
from protocols.he.bfv.coefficients.layout import SUMS_AT_ONCE, TERMS_AT_ONCE
from protocols.he.bfv.kernel.loading import uniform_words
from protocols.he.bfv.kernel.loops import fft
from protocols.he.bfv.kernel.loops.simd import WIDTH
from protocols.he.bfv.kernel.moduli import empty
from protocols.he.bfv.kernel.threads import Threads
from protocols.he.bfv.ring import Ring
from protocols.he.bfv.seal_format import split_seeded
from protocols.integers import Weights

_FREQUENCIES = fft.POINTS // WIDTH
_TOLERANCE = 1 / 4


class Convolutions:
    """The kernel's `Products`. Zeros are multiplied like any other weights."""

    def __init__(self, threads: int) -> None:
        self._threads, self._twiddles = threads, empty(2, fft.POINTS)
        self._twiddles[:] = fft.twiddles()
        self._tables: dict[str, Floats] = {}

    def load(self, ring: Ring, data: bytes) -> Words:
        primes = ring.primes[:-1]
        sent, seed = split_seeded(data, primes, ring.degree)
        uniform = uniform_words(seed, primes, ring.degree)
        for row, prime in zip(uniform, np.array(primes, np.uint64), strict=True):
            row -= row // prime * prime  # NumPy divides by one number much faster than it reduces.
        return np.stack([sent[0], uniform])

    def add(
        self,
        ring: Ring,
        out: Words,
        weights: Weights,
        rows: Indices,
        terms: Callable[[int], Words],
        factor: int,
    ) -> None:
        groups = math.ceil(rows.shape[1] / TERMS_AT_ONCE)
        with Threads(self._threads) as threads:
            for group in np.array_split(np.arange(rows.shape[1]), groups):
                self._add_group(threads, ring, out, weights, rows, terms, group, factor)

    def _add_group(
        self,
        threads: Threads,
        ring: Ring,
        out: Words,
        weights: Weights,
        rows: Indices,
        terms: Callable[[int], Words],
        group: Indices,
        factor: int,
    ) -> None:
        both, count, w = ring.primes[:-1] * 2, len(group), self._twiddles
        primes, at_once = np.array(both), min(SUMS_AT_ONCE, len(rows))
        shifts = range(0, fft.LIMBS * fft.LIMB_BITS, fft.LIMB_BITS)
        places = np.array([[(factor << shift) % p for shift in shifts] for p in both])
        limbs = self._table("limbs", count * len(both) * fft.LIMBS)
        spectra = self._table("weights", at_once * count)
        sums = self._table("sums", at_once * len(both) * fft.LIMBS)

        def share(work: Callable[[int, Floats], None], tasks: int) -> None:
            def run(part: Sequence[int]) -> None:
                scratch = empty(*fft.SCRATCH)
                for task in part:
                    work(task, scratch)

            threads.map(run, [range(tasks)[i :: self._threads] for i in range(self._threads)])

        def cut(term: int, scratch: Floats) -> None:
            residues = terms(int(group[term])).reshape(len(both), -1).view(np.int64)
            fft.of_residues(
                np.require(residues, None, ["C", "W"]), primes, limbs, term, count, scratch, w
            )

        def add_sums(some: Indices, results: Words) -> None:
            def transform(index: int, scratch: Floats) -> None:
                fft.of_weights(weights, some[index, group], spectra, index * count, scratch, w)

            def multiply(part: int, _: Floats) -> None:
                at = slice(*(_FREQUENCIES * end // self._threads for end in (part, part + 1)))
                fft.sums_of_products(spectra[at], limbs[at], sums[at], len(some), count, len(both))

            def finish(index: int, scratch: Floats) -> None:
                result = results[index].reshape(len(both), -1).view(np.int64)
                if fft.add_residues(sums, index, primes, places, result, scratch, w) >= _TOLERANCE:
                    raise InvalidMessage("The query's residues are too far from uniform.")

            share(transform, len(some))
            share(multiply, self._threads)
            share(finish, len(some))

        share(cut, count)
        for first in range(0, len(rows), at_once):
            add_sums(rows[first : first + at_once], out[first : first + at_once])

    def _table(self, name: str, cells: int) -> Floats:
        """Kept between queries, since fresh pages cost more than filling them does."""
        shape = _FREQUENCIES, (cells | 1) * fft.CELL
        if len(self._tables.get(name, ())) < math.prod(shape):
            self._tables.pop(name, None)
            self._tables[name] = empty(math.prod(shape))
        return self._tables[name][: math.prod(shape)].reshape(shape)
