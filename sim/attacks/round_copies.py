"""An honest Client of `retrain-interactive` copies the model from the rounds' own results.

The first round is a `pretrained` answer. Each later one is `Q Q^T` times a vector that she knows,
and since that matrix has rank d, any d independent such products determine it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from data.ratings import Floats, Row
from protocols.descriptor import Declaration
from protocols.models.linear import rounds
from protocols.models.linear.model import denominator
from sim.attacks.copies import linear_copies

_PRODUCTS_FOR_A_FEATURE = 4
"""A query's later products are nearly dependent, so she keeps more than d."""
_NEGLIGIBLE = 1e-10


class Answers:
    """What she keeps of a list of queries."""

    def __init__(self, declared: Declaration) -> None:
        self._declared = declared
        self._rows: list[Row] = []
        self._pretrained: list[Floats] = []
        self._products: list[list[tuple[Floats, Floats]]] = []

    def add(self, row: Row, output: Sequence[int]) -> None:
        declared = self._declared
        first, *later, _ = np.array(output, np.float64).reshape(-1, declared.items)
        self._rows.append(row)
        self._pretrained.append(first / denominator(declared))
        if sum(map(len, self._products)) < _PRODUCTS_FOR_A_FEATURE * declared.dim * len(later):
            steps, products = rounds.Steps(row, declared, first), []
            for result in later:
                products.append((steps.errors().astype(np.float64), result))
                steps.step(result)
            self._products.append(products)

    def copies(self, queries: int, users: Sequence[Row]) -> Iterator[Floats]:
        """Predictions for `users`, from the first so many queries."""
        declared, steps = self._declared, len(self._products[0])
        by_round = [each[k] for k in range(steps) for each in self._products[:queries]]
        kept = by_round[: _PRODUCTS_FOR_A_FEATURE * declared.dim]
        sent, results = (np.array(column, np.float64) for column in zip(*kept, strict=True))
        # Nystrom's factor: its product with its transpose agrees with every result.
        spectrum, basis = np.linalg.eigh(sent @ results.T)
        seen = spectrum > _NEGLIGIBLE * spectrum[-1]
        Q = results.T @ (basis[:, seen] / np.sqrt(spectrum[seen])) / 2**declared.weight_bits
        answers = np.array(self._pretrained[:queries])
        r, phi = np.array([row.dense(declared.items) for row in users]).swapaxes(0, 1)
        for block in linear_copies(self._rows[:queries], answers, 0, users, declared):
            yield rounds.retrain(block, Q, r, phi, declared, steps)
