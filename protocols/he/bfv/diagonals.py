"""The model's matrices as the plaintext diagonals that baby-step giant-step products need."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np
import tenseal.sealapi as seal

from protocols.he.bfv.layout import Layout
from protocols.he.bfv.ring import Ring
from protocols.he.bfv.seal_format import SealObject
from protocols.he.bfv.vectors import Product
from protocols.models.fixed_point import Weights

Group = list[SealObject | None]
"""One giant step's diagonals. None stands for a diagonal of zeros, which SEAL cannot multiply."""


class Diagonals:
    """Encodes diagonals on demand, or ahead of any query if they all fit in `cache_bytes`."""

    def __init__(
        self,
        ring: Ring,
        layout: Layout,
        matrices: Mapping[str, Weights],
        uses: Collection[tuple[Product, int]],
        cache_bytes: int,
    ) -> None:
        self._ring, self._layout = ring, layout
        self._matrices = {name: padded(layout, matrix) for name, matrix in matrices.items()}
        self._ready: dict[tuple[Product, int, int], list[Group]] = {}
        size = layout.blocks * layout.diagonals * layout.degree * 8
        if size * sum(level for _, level in uses) <= cache_bytes:
            self._ready = {
                (product, block, level): list(self.groups(product, block, level))
                for product, level in uses
                for block in range(layout.blocks)
            }

    def groups(self, product: Product, block: int, level: int) -> Iterable[Group]:
        """Each giant step's diagonals, the last step first, in NTT form."""
        return self._ready.get((product, block, level)) or (
            [self._encode(slots, level) for slots in group]
            for group in diagonal_slots(
                self._layout, self._matrices[product.matrix], product, block
            )
        )

    def _encode(self, slots: Weights, level: int) -> SealObject | None:
        if not slots.any():
            return None
        plaintext, parms_id = seal.Plaintext(), self._ring.format.parms_id(level)
        self._ring.evaluator.transform_to_ntt(self._ring.encode(slots), parms_id, plaintext)
        return plaintext


def padded(layout: Layout, matrix: Weights) -> Weights:
    """The matrix with zeros added to fill the layout's blocks and width."""
    whole = np.zeros((layout.blocks * layout.block_items, layout.width), matrix.dtype)
    whole[: matrix.shape[0], : matrix.shape[1]] = matrix
    return whole


def diagonal_slots(
    layout: Layout, matrix: Weights, product: Product, block: int
) -> Iterator[list[Weights]]:
    """Each giant step's diagonals of a padded matrix, the last step first.

    A slot gets the weight between the value that a baby step brings to it and the result to which
    the giant steps will carry it.
    """
    babies = [baby * layout.copies for baby in range(layout.baby_steps)]
    if product.to_features:
        sources = [layout.source_at(block, shift) * layout.width for shift in babies]
    else:
        sources = [layout.feature_at(shift) for shift in babies]
    for giant in reversed(range(layout.giant_steps)):
        shift = -giant * layout.baby_steps * layout.copies
        if product.to_features:
            target = layout.feature_at(shift)
        else:
            target = layout.item_at(block, shift) * layout.width
        yield [matrix.take(source + target) for source in sources]
