"""EASE in closed form, without any m x m matrix.

With `X` the users' inputs, `Y` what they like and `P = (X^T X + lam I)^-1`, the `B` that minimises
`|Y - X B|^2 + lam |B|^2` with a zero diagonal is

    B = P (X^T Y - diag(g))                       g = diag(P X^T Y) / diag(P)

Given `X^T X = U diag(s) U^T`, that is `U C` less a diagonal, for a `C` that each `lam` gives
cheaply. The diagonal only scores an item by her own rating of it, and she is not shown those.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from protocols.models.linear.model import Matrix
from protocols.models.linear.spectra import leading

_USERS_AT_A_TIME = 16_384
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Of `X^T X`."""

    s: Matrix
    U: Matrix
    rest: float
    """The mean of the eigenvalues that are left out: 0 if the spectrum is whole."""

    @classmethod
    def of(cls, X: csr_array, rank: int, seed: int) -> Self:
        """All of it if `X` has at most twice `rank` rows or columns, and else the first `rank`."""
        n, m = X.shape
        if min(n, m) > 2 * rank:
            s, U = leading(lambda block: cross(X, X, block), m, rank, seed)
            rest = (float(X.data @ X.data) - s.sum()) / max(1, m - len(s))
            return cls(s.astype(np.float32), U, max(0.0, float(rest)))
        small = X if n < m else X.T.tocsr()
        s, U = scipy.linalg.eigh((small @ small.T).toarray(), overwrite_a=True, driver="evd")
        kept = np.flatnonzero(s > _NEGLIGIBLE * s[-1])[::-1]
        s, U = s[kept], U[:, kept]
        return cls(s, X.T @ U / np.sqrt(s) if n < m else U, 0.0)


class Solver:
    """For one `X` and `Y`, and any `lam`."""

    def __init__(self, spectrum: Spectrum, X: csr_array, Y: csr_array) -> None:
        self._spectrum, U = spectrum, spectrum.U
        self._YXU = cross(Y, X, U)
        # The diagonals of `I` and of `X^T Y` outside the span of `U`.
        self._outside = (1 - np.vecdot(U, U)).clip(0)
        self._outside_xy = X.multiply(Y).sum(axis=0) - np.vecdot(U, self._YXU)

    def weights(self, lam: float) -> Matrix:
        """`C^T`, which has a row for each item."""
        s, U, rest = self._spectrum.s, self._spectrum.U, self._spectrum.rest
        inverse, tail = 1 / (s + np.float32(lam)), np.float32(1 / (rest + lam))
        diagonal = np.einsum("ik,k,ik->i", U, inverse, U) + tail * self._outside
        g = (np.einsum("ik,k,ik->i", U, inverse, self._YXU) + tail * self._outside_xy) / diagonal
        weights: Matrix = self._YXU * inverse
        weights += U * g[:, None].astype(np.float32) * (tail - inverse)
        return weights

    def factors(self, lam: float, dim: int) -> tuple[Matrix, Matrix]:
        """`A` and `Q`: `U C`, cut along the top singular vectors of the training scores `X U C`.

        Their first d columns are the cut to rank d.
        """
        Ct, s, U = self.weights(lam), self._spectrum.s, self._spectrum.U
        # `sqrt(s) C` has the same right singular vectors, and a small Gram matrix.
        scaled = Ct * np.sqrt(s)
        values, vectors = np.linalg.eigh((scaled.T @ scaled).astype(np.float64))
        kept = np.flatnonzero(values > _NEGLIGIBLE * values[-1])[::-1][:dim]
        Q = scaled @ (vectors[:, kept] / np.sqrt(values[kept])).astype(np.float32)
        return U @ (Ct.T @ Q), Q


def cross(left: csr_array, right: csr_array, block: Matrix) -> Matrix:
    """`left^T right block`, for a few users at a time."""
    total = np.zeros((left.shape[1], block.shape[1]), np.float32)
    block = np.ascontiguousarray(block)
    for users in _stretches(left.shape[0]):
        total += left[users].T @ (right[users] @ block)
    return total


def _stretches(count: int) -> Iterator[slice]:
    return (slice(at, at + _USERS_AT_A_TIME) for at in range(0, count, _USERS_AT_A_TIME))
