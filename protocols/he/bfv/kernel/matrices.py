"""The model's diagonals for the kernel: one table of weights for all lanes, encoded as needed."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from data.ratings import Floats
from protocols.he.bfv.diagonals import diagonal_slots
from protocols.he.bfv.kernel.loops.rows import tile
from protocols.he.bfv.kernel.moduli import Moduli, Primes, empty
from protocols.he.bfv.kernel.polynomials import Polynomials
from protocols.he.bfv.kernel.threads import Threads
from protocols.he.bfv.layout import Layout
from protocols.he.bfv.vectors import Product
from protocols.integers import Weights


class Matrices:
    """Diagonals of zeros are multiplied like any others, so the work tells nothing of the model."""

    def __init__(
        self,
        moduli: Moduli,
        layout: Layout,
        matrices: Mapping[str, Weights],
        products: Iterable[Product],
    ) -> None:
        self._moduli, self._layout = moduli, layout
        first_row = np.array([pow(3, s, 2 * layout.degree) for s in range(layout.degree // 2)])
        self._slot_at = np.argsort(moduli.positions(np.concatenate([first_row, -first_row])))
        self._weights = {p: self._table(matrices[p.matrix], p) for p in products}
        self._ready: dict[tuple[Product, int, Primes], Floats] = {}
        self._coefficients: dict[tuple[Product, int], NDArray[np.int32]] = {}

    def in_ntt_order(self, slots: NDArray[np.number]) -> NDArray[np.number]:
        """Slots are the values of a plaintext's NTT form, in another order."""
        return slots.take(self._slot_at, axis=-1)

    def prepare(self, product: Product, t: int, primes: Primes) -> None:
        """Keep every diagonal in NTT form, for one lane at one level."""
        table, polynomials = self._weights[product], Polynomials(self._moduli, Threads())
        blocks, giants, babies, degree = table.shape
        ready = empty(blocks, giants, len(primes), babies, degree)
        for index in np.ndindex(blocks, giants):
            coefficients = _encoded(polynomials, table[index], t)
            for prime, tiled in zip(primes, ready[index], strict=True):
                tile(polynomials.transformed(coefficients, (prime,) * babies).rows, tiled)
        self._ready[product, t, primes] = ready

    def keep_coefficients(self, product: Product, t: int) -> None:
        """Spare one lane the first of each diagonal's transforms. `t` must be below 2^32."""
        table, polynomials = self._weights[product], Polynomials(self._moduli, Threads())
        kept = self._coefficients[product, t] = np.empty(table.shape, np.int32)
        for index in np.ndindex(table.shape[:2]):
            kept[index] = _encoded(polynomials, table[index], t)

    def groups(
        self, polynomials: Polynomials, product: Product, block: int, t: int, primes: Primes
    ) -> Iterable[Floats]:
        """Each giant step's diagonals, the last step first: prepared, or else as coefficients."""
        if (ready := self._ready.get((product, t, primes))) is not None:
            return list(ready[block])
        if (kept := self._coefficients.get((product, t))) is not None:
            return map(_as_doubles, kept[block])
        return (_encoded(polynomials, weights, t) for weights in self._weights[product][block])

    def _table(self, matrix: Weights, product: Product) -> Weights:
        layout = self._layout
        blocks = len(matrix) // layout.items * layout.blocks
        table = np.empty((blocks, layout.giant_steps, layout.baby_steps, layout.degree), np.int16)
        for block in range(blocks):
            for giant, group in enumerate(diagonal_slots(layout, matrix, product, block)):
                table[block, giant] = self.in_ntt_order(np.array(group))
        return table


def _as_doubles(integers: NDArray[np.signedinteger]) -> Floats:
    rows = empty(*integers.shape)
    rows[:] = integers
    return rows


def _encoded(polynomials: Polynomials, weights: Weights, t: int) -> Floats:
    """A weight is within half of any plaintext modulus, and so is reduced as it stands."""
    rows = _as_doubles(weights)
    return polynomials.inverse(rows, (t,) * len(rows), (1,) * len(rows), rows)
