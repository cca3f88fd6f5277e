"""The same operations as `SealArithmetic`, on the kernel, and counted alike."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from data.ratings import Floats
from protocols.he.bfv.kernel import loading
from protocols.he.bfv.kernel.loops.rows import tile
from protocols.he.bfv.kernel.moduli import NO_ROWS, Primes, centred, empty
from protocols.he.bfv.kernel.polynomials import Polynomial, Polynomials, plain
from protocols.he.bfv.kernel.tables import Tables, auxiliary_room
from protocols.he.bfv.kernel.threads import Threads
from protocols.he.bfv.layout import RELINEARIZE
from protocols.he.bfv.vectors import Product


@dataclass
class Ciphertext:
    """Rounding changes neither its plaintext nor its level, and is remembered once it is done."""

    c0: Polynomial
    c1: Polynomial


class VectorArithmetic:
    """An `Arithmetic` for one lane of one query."""

    def __init__(
        self,
        tables: Tables,
        t: int,
        keys: Mapping[int, Floats],
        vectors: Mapping[str, Sequence[int]],
        threads: Threads,
    ) -> None:
        self.t = t
        self.operations: Counter[str] = Counter()
        self._tables, self._keys, self._vectors = tables, keys, vectors
        self._polynomials = Polynomials(tables.moduli, threads)

    def load(self, data: bytes) -> Ciphertext:
        """A fresh symmetric encryption, from its wire bytes."""
        primes = self._tables.primes[:-1]
        halves = loading.load_seeded(self._tables.moduli, data, primes)
        return Ciphertext(*(self._polynomials.transformed(half, primes) for half in halves))

    def dump(self, x: Ciphertext) -> bytes:
        return loading.dump([self._polynomials.coefficients(c) for c in (x.c0, x.c1)], x.c0.modulus)

    def level(self, x: Ciphertext) -> int:
        return x.c0.level

    def lower(self, x: Ciphertext, level: int) -> Ciphertext:
        self.operations["modulus_switch"] += max(0, self.level(x) - level)
        if self.level(x) <= level:
            return x
        return Ciphertext(x.c0.divided(level), x.c1.divided(level))

    def add(self, x: Ciphertext, y: Ciphertext) -> Ciphertext:
        self.operations["add"] += 1
        return Ciphertext(self._polynomials.add(x.c0, y.c0), self._polynomials.add(x.c1, y.c1))

    def add_constant(self, x: Ciphertext, constant: int) -> Ciphertext:
        return self._add_plain(x, np.ones(self._tables.layout.degree), constant)

    def add_vector(self, x: Ciphertext, name: str, block: int, factor: int) -> Ciphertext:
        values = np.array([centred(value, self.t) for value in self._vectors[name]], np.int64)
        slots = self._tables.matrices.in_ntt_order(self._tables.layout.at_leads(values, block))
        return self._add_plain(x, slots.astype(np.float64), factor)

    def scale(self, x: Ciphertext, constant: int) -> Ciphertext:
        self.operations["multiply_plain"] += 1
        least = centred(constant, self.t)
        return Ciphertext(x.c0.times(least), x.c1.times(least))

    def multiply(self, x: Ciphertext, y: Ciphertext) -> Ciphertext:
        """The tensor product over the integers, times `t / q`, rounded and relinearized."""
        self.operations["multiply"] += 1
        polynomials, modulus, degree = self._polynomials, x.c0.modulus, self._tables.layout.degree
        extra: Primes = ()
        while math.prod(extra) < auxiliary_room(modulus, self.t, degree):
            extra += (self._tables.auxiliary[len(extra)],)
        left, right = self._lifted(x, extra), self._lifted(y, extra)

        def component(*terms: tuple[int, int]) -> Floats:
            total = empty(*left[0].shape)
            total[:] = 0
            for i, j in terms:
                polynomials.moduli.add_products(left[i], right[j], extra + modulus, total)
            scaled = plain(total, extra + modulus).times(self.t).divided(len(extra))
            return polynomials.converted(polynomials.coefficients(scaled), extra, modulus)

        switched = self._key_products(component((1, 1)), NO_ROWS, RELINEARIZE)
        c0, c1 = (
            polynomials.add(polynomials.transformed(coefficients, modulus), term)
            for coefficients, term in zip(
                (component((0, 0)), component((0, 1), (1, 0))), switched, strict=True
            )
        )
        return Ciphertext(c0, c1)

    def rotate(self, x: Ciphertext, step: int) -> Ciphertext:
        self.operations["rotate"] += 1
        order, polynomials = self._tables.automorphisms[step], self._polynomials
        moved = polynomials.permuted(x.c1, order)
        own = moved.rows if moved.primes == moved.modulus else NO_ROWS
        c0, c1 = self._key_products(polynomials.coefficients(moved), own, step)
        return Ciphertext(polynomials.add(x.c0, c0, order), c1)

    def transform(self, x: Ciphertext) -> Ciphertext:
        self.operations["ntt"] += 1
        return self._rounded(x)

    def diagonal_sums(
        self, product: Product, block: int, babies: Sequence[Ciphertext]
    ) -> Iterator[Ciphertext]:
        primes, polynomials = babies[0].c0.modulus, self._polynomials
        tiles = empty(len(primes), 2 * len(babies), self._tables.layout.degree)
        for row, tiled in enumerate(tiles):
            tile(np.array([c.rows[row] for baby in babies for c in (baby.c0, baby.c1)]), tiled)
        for group in self._tables.matrices.groups(polynomials, product, block, self.t, primes):
            self.operations.update(multiply_plain=len(babies), add=len(babies) - 1, ntt=1)
            yield Ciphertext(*polynomials.sum_of_products(group, tiles, primes, len(primes)))

    def _rounded(self, x: Ciphertext) -> Ciphertext:
        x.c0, x.c1 = self._polynomials.rounded(x.c0), self._polynomials.rounded(x.c1)
        return x

    def _add_plain(self, x: Ciphertext, values: Floats, factor: int) -> Ciphertext:
        """`q m / t` is zero modulo every prime of `q`, so all there is to add is its fraction."""
        self.operations["add"] += 1
        fraction = Polynomial(values[None], (self.t,), (factor * math.prod(x.c0.modulus),), 0)
        return Ciphertext(self._polynomials.add(x.c0, fraction), x.c1)

    def _lifted(self, x: Ciphertext, extra: Primes) -> list[Floats]:
        """Both polynomials over the integers: their rows for `extra`, and then their own."""
        polynomials, lifted = self._polynomials, []
        for c in self._rounded(x).c0, x.c1:
            converted = polynomials.converted(polynomials.coefficients(c), c.modulus, extra)
            lifted.append(np.concatenate([polynomials.transformed(converted, extra).rows, c.rows]))
        return lifted

    def _key_products(
        self, digits: Floats, own: Floats, step: int
    ) -> tuple[Polynomial, Polynomial]:
        """The key is already divided by the special prime, whose row is thus a fraction."""
        level, every = len(digits), self._tables.primes
        primes = (*every[:level], every[-1])
        return self._polynomials.sum_of_products(digits, self._keys[step], primes, level, own)
