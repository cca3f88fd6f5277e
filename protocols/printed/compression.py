"""The paper's pruning and weight sharing, applied to a trained model."""

from dataclasses import dataclass, replace

import numpy as np

from data.ratings import Floats
from data.split import Split
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.cryptorec.model import Model
from protocols.models.linear.model import Matrix
from reports import paper


@dataclass(frozen=True)
class Compression:
    pruning_ratio: float
    reuse_ratio: float
    tight_reuse_ratio: float
    """With the shared values spread over just the range that the weights take."""
    rmse_before: float
    rmse_after: float
    held_out: int


def measure(model: Model, parts: Split) -> Compression:
    small = compress(model)
    return Compression(
        pruning_ratio=float(np.mean(np.abs([model.A, model.Q]) <= paper.PRUNING_THRESHOLD)),
        reuse_ratio=reuse_ratio(small),
        tight_reuse_ratio=reuse_ratio(compress(model, paper.PRUNING_THRESHOLD)),
        rmse_before=CRYPTOREC.held_out_rmse(model, parts),
        rmse_after=CRYPTOREC.held_out_rmse(small, parts),
        held_out=len(parts.held_out),
    )


def compress(model: Model, least_range: float = 1.0) -> Model:
    """The shared values are evenly spaced over `least_range` either side of zero, or as far as a
    matrix needs. With a range of 1, half a step is about the paper's threshold."""

    def shared(matrix: Matrix) -> Matrix:
        step = max(least_range, np.abs(matrix).max()) / (2 ** (paper.SHARED_WEIGHT_BITS - 1) - 1)
        return np.where(np.abs(matrix) <= paper.PRUNING_THRESHOLD, 0, np.rint(matrix / step) * step)

    return replace(model, A=shared(model.A), Q=shared(model.Q))


def reuse_ratio(model: Model) -> float:
    """One less the share of distinct weights, within each row of `A` and of `Q^T`.

    One ciphertext is multiplied by a whole such row, so only there can a product be reused.
    """
    return float(reuse_by_row(model.A).mean() + reuse_by_row(model.Q.T).mean()) / 2


def reuse_by_row(matrix: Matrix) -> Floats:
    return np.array([1 - len(np.unique(row)) / len(row) for row in matrix])
