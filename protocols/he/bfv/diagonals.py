"""The model's matrices as the plaintext diagonals that baby-step giant-step products need."""

from collections.abc import Iterable, Iterator, Mapping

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
    """Encodes diagonals on demand, or ahead of any query as far as `cache_bytes` allows."""

    def __init__(
        self,
        ring: Ring,
        layout: Layout,
        matrices: Mapping[str, Weights],
        uses: Iterable[tuple[Product, int]],
        cache_bytes: int,
    ) -> None:
        self._ring, self._layout = ring, layout
        self._matrices = {name: self._padded(matrix) for name, matrix in matrices.items()}
        self._encoded: dict[tuple[Product, int], list[Group]] = {}
        self._transformed: dict[tuple[Product, int, int], list[Group]] = {}
        self._prepare(sorted(uses), cache_bytes)

    def groups(self, product: Product, block: int, level: int) -> Iterator[Group]:
        """Each giant step's diagonals, in NTT form."""
        if ready := self._transformed.get((product, block, level)):
            return iter(ready)
        encoded = self._encoded.get((product, block)) or self._encode(product, block)
        return ([self._transform(diagonal, level) for diagonal in group] for group in encoded)

    def _prepare(self, uses: list[tuple[Product, int]], room: int) -> None:
        """NTT form saves the most time, but takes `level` times the room of the encoded form."""
        layout = self._layout
        size = layout.diagonals * layout.degree * 8
        everything = size * layout.blocks * sum(level for _, level in uses) <= room
        for product, level in uses:
            for block in range(layout.blocks):
                if everything:
                    ready = list(self.groups(product, block, level))
                    self._transformed[product, block, level] = ready
                elif size <= room and (product, block) not in self._encoded:
                    self._encoded[product, block] = list(self._encode(product, block))
                    room -= size

    def _padded(self, matrix: Weights) -> Weights:
        layout = self._layout
        padded = np.zeros((layout.blocks * layout.block_items, layout.width), matrix.dtype)
        padded[: matrix.shape[0], : matrix.shape[1]] = matrix
        return padded.ravel()

    def _encode(self, product: Product, block: int) -> Iterator[Group]:
        """Each slot gets the weight between the value that a baby step brings to it and the
        result to which the giant steps will carry it."""
        layout, weights = self._layout, self._matrices[product.matrix]
        babies = [baby * layout.copies for baby in range(layout.baby_steps)]
        if product.to_features:
            sources = [layout.source_at(block, shift) * layout.width for shift in babies]
        else:
            sources = [layout.feature_at(shift) for shift in babies]
        for giant in range(layout.giant_steps):
            shift = -giant * layout.baby_steps * layout.copies
            if product.to_features:
                target = layout.feature_at(shift)
            else:
                target = layout.item_at(block, shift) * layout.width
            diagonals = (weights.take(source + target) for source in sources)
            yield [self._ring.encode(slots) if slots.any() else None for slots in diagonals]

    def _transform(self, diagonal: SealObject | None, level: int) -> SealObject | None:
        if diagonal is None:
            return None
        transformed = seal.Plaintext()
        parms_id = self._ring.format.parms_id(level)
        self._ring.evaluator.transform_to_ntt(diagonal, parms_id, transformed)
        return transformed
