"""Leading eigenvectors of matrices that are too large to hold, and balanced factors."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from data.mapped import joined, pieces
from protocols.models.linear.model import Matrix

_OVERSAMPLING = 32


def leading(
    times: Callable[[Matrix], Matrix], size: int, count: int, seed: int, passes: int = 3
) -> tuple[Matrix, Matrix]:
    """The `count` largest eigenvalues of a positive semi-definite matrix, and their vectors.

    `times` multiplies it by a block. This is subspace iteration from a random start (Halko,
    Martinsson and Tropp, 2011), and is exact if the block is as wide as the matrix.
    """
    width = min(size, count + _OVERSAMPLING)
    basis = np.random.default_rng(seed).standard_normal((size, width), np.float32)
    for _ in range(passes):
        basis = scipy.linalg.qr(times(basis), mode="economic", overwrite_a=True)[0]
    values, vectors = np.linalg.eigh((basis.T @ times(basis)).astype(np.float64))
    return values[::-1][:count].clip(0), basis @ vectors[:, ::-1][:, :count].astype(basis.dtype)


def balanced(A: Matrix, Q: Matrix) -> tuple[Matrix, Matrix]:
    """The same `A Q^T`, with each feature as large in `A` as in `Q`, which suits fixed point."""
    a, q = (np.sqrt(sum((piece**2).sum(axis=0) for piece in pieces(m))) for m in (A, Q))
    used = (a > 0) & (q > 0)
    factor = np.sqrt(np.divide(q, a, out=np.ones_like(a), where=used))
    return _scaled(A, factor * used), _scaled(Q, used / factor)


def _scaled(matrix: Matrix, factors: Matrix) -> Matrix:
    return joined((piece * factors for piece in pieces(matrix)), matrix.shape, np.float32)
