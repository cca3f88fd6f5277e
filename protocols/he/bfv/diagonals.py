"""The model's matrices as the plaintext diagonals that baby-step giant-step products need.

Diagonals are encoded when the Server starts as far as they fit in 512 MB (256 MB on SEAL), if that
is at least half of them. The kernel keeps the others as coefficients if those fit in 128 MB. What
is left is done during the query.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import tenseal.sealapi as seal

from data.ratings import Indices
from protocols.he.bfv.layout import Layout
from protocols.he.bfv.ring import Ring
from protocols.he.bfv.seal_format import SealObject
from protocols.he.bfv.vectors import Product
from protocols.integers import Weights

Group = list[SealObject | None]
"""One giant step's diagonals. None stands for a diagonal of zeros, which SEAL cannot multiply."""


class Diagonals:
    """One lane's diagonals, encoded on demand unless they have been prepared."""

    def __init__(self, layout: Layout, matrices: Mapping[str, Weights]) -> None:
        self._layout, self._matrices = layout, matrices
        self._ready: dict[tuple[Product, int, int], list[Group]] = {}

    def prepare(self, ring: Ring, product: Product, level: int) -> None:
        vectors = len(self._matrices[product.matrix]) // self._layout.items
        for block in range(vectors * self._layout.blocks):
            self._ready[product, block, level] = list(self.groups(ring, product, block, level))

    def groups(self, ring: Ring, product: Product, block: int, level: int) -> Iterable[Group]:
        """Each giant step's diagonals, the last step first, in NTT form."""
        matrix = self._matrices[product.matrix]
        return self._ready.get((product, block, level)) or (
            [_encode(ring, slots, level) for slots in group]
            for group in diagonal_slots(self._layout, matrix, product, block)
        )


def _encode(ring: Ring, slots: Weights, level: int) -> SealObject | None:
    if not slots.any():
        return None
    plaintext = seal.Plaintext()
    ring.evaluator.transform_to_ntt(ring.encode(slots), ring.format.parms_id(level), plaintext)
    return plaintext


def diagonal_slots(
    layout: Layout, matrix: Weights, product: Product, block: int
) -> Iterator[list[Weights]]:
    """Each giant step's diagonals of a matrix, the last step first.

    A slot gets the weight between the value that a baby step brings to it and the result to which
    the giant steps will carry it. A matrix for several long vectors has the blocks of each in turn.
    """
    vector, block = divmod(block, layout.blocks)
    matrix = matrix[vector * layout.items : (vector + 1) * layout.items]
    items, dim = matrix.shape

    # Past the last item or feature, an index is so far out that the weight counts as zero.
    def rows(item: Indices) -> Indices:
        return np.where(item < items, item * dim, matrix.size)

    def columns(feature: Indices) -> Indices:
        return np.where(feature < dim, feature, matrix.size)

    babies = [baby * layout.copies for baby in range(layout.baby_steps)]
    if product.to_features:
        sources = [rows(layout.source_at(block, shift)) for shift in babies]
    else:
        sources = [columns(layout.feature_at(shift)) for shift in babies]
    for giant in reversed(range(layout.giant_steps)):
        shift = -giant * layout.baby_steps * layout.copies
        if product.to_features:
            target = columns(layout.feature_at(shift))
        else:
            target = rows(layout.item_at(block, shift))
        indices = (source + target for source in sources)
        yield [matrix.take(index, mode="clip") * (index < matrix.size) for index in indices]
