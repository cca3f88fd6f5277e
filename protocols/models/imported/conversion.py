"""From another library's matrices to `A` and `Q`, and what that changes.

A library's own fold-in solves a system that depends on which items the Client has, and that is not
linear.

- ALS. `implicit` adds her extra confidence to the Gram matrix, and the import leaves that out. With
  a confidence of 1 the two are the same.
- SVD. Surprise learns her factors by gradient descent. Here `p` is a ridge fit to her errors
  `r - mean(r) - biases`, with the Gram matrix of 50 typical items in place of her own, scaled by
  `sqrt(70 / (n + 20))`. By default lambda takes her factors to be spread like the items'.

A rank cut follows the top singular vectors of the scores of the users in `--ratings`, or else of
the matrix.

A typical weight spans 48 to 96 fixed-point steps, and scores keep their own size.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from data.mapped import LARGE_VALUES, joined, pieces
from data.ratings import Catalogue, Floats, Ratings
from protocols.models.imported.model import ImportedRanking, ImportedRating
from protocols.models.linear import normalised, scores
from protocols.models.linear.model import NO_STEP, LinearModel, Matrix
from protocols.models.linear.spectra import balanced, leading
from protocols.models.metrics import blocks, top_unrated
from reports.importing.record import Change, Changes

_TYPICAL_RATINGS = 50
_TYPICAL_ERROR = 0.87
"""Of a good rating model, in `normalised.unit`."""
_PASSES = 5


@dataclass(frozen=True, eq=False)
class Source:
    """A linear model before any rank cut: it scores `offset + item_bias + x B`."""

    form: LinearModel
    """The model that it will be, but for its weights."""
    B: LinearOperator
    factors: tuple[Matrix, Matrix] | None = None
    """`A` and `Q`, if `B` came as their product."""

    @property
    def rank(self) -> int:
        return int(self.factors[1].shape[1] if self.factors else self.B.shape[1])


def of_matrix(catalogue: Catalogue, B: Any, bias: Floats) -> Source:
    return Source(_blank(ImportedRanking, catalogue, bias), aslinearoperator(B))


def of_ranking_factors(catalogue: Catalogue, Q: Floats, bias: Floats, lam: float) -> Source:
    """Her factors are `x Q (Q^T Q + lam I)^-1`: ALS's fold-in with a confidence of 1 everywhere."""
    fit = np.linalg.pinv(_gram(Q) + lam * np.eye(Q.shape[1]), hermitian=True)
    A = joined((piece @ fit for piece in pieces(Q)), Q.shape, Q.dtype)
    return _of_factors(_blank(ImportedRanking, catalogue, bias), A, Q)


def of_rating_factors(catalogue: Catalogue, Q: Floats, bias: Floats, lam: float | None) -> Source:
    """A ridge fit to her errors, with the Gram matrix of her items replaced by a typical one.

    With `e = r - mean(r) - bias` on her n items, her factors are `e Q (n0 C + lam I)^-1`, where
    `C` is the items' mean outer product, and shrink as `1 / sqrt(n + 20)` about `n0`. One more
    feature takes her items' mean bias off her mean.
    """
    (m, d), u, gram = Q.shape, normalised.unit(catalogue.scale), _gram(Q)
    if lam is None:  # As if her factors were spread like the items'.
        lam = (_TYPICAL_ERROR * u) ** 2 / (float(gram.trace() / Q.size) or 1.0)
    bias, root = bias - bias.mean(), normalised.normalisers(_TYPICAL_RATINGS)[0]
    fit = np.linalg.pinv(_TYPICAL_RATINGS * gram / m + lam * np.eye(d), hermitian=True)
    rows = max(1, LARGE_VALUES // 16 // d)

    def parts_of_a() -> Iterator[Matrix]:
        for vector in range(normalised.VECTORS):
            for items, biases in zip(
                pieces(Q, rows), pieces(-bias[:, None] / u, rows), strict=True
            ):
                part = np.zeros((len(items), d + 1))
                if vector == 2:
                    part[:, :1] = biases
                else:
                    part[:, 1:] = items @ fit / root * (biases if vector else 1)
                yield part

    A = joined(parts_of_a(), (normalised.VECTORS * m, d + 1), Q.dtype)
    widened = (np.insert(items, 0, 1 / normalised.MEAN_GAIN, axis=1) for items in pieces(Q))
    return _of_factors(
        _blank(ImportedRating, catalogue, bias), A, joined(widened, (m, d + 1), Q.dtype)
    )


def cut(source: Source, dim: int, users: Ratings | None, seed: int) -> LinearModel:
    """Along the top singular vectors of these users' scores or, without any, of `B` itself."""
    if source.factors and source.rank <= dim:
        A, Q = source.factors
    else:
        B = source.B
        S = B if users is None else aslinearoperator(scores.inputs(source.form, users)[0]) @ B
        _, Q = leading(lambda block: S.T @ (S @ block), B.shape[1], dim, seed, _PASSES)
        A = B @ Q
    A, Q = balanced(A, Q)
    return replace(source.form, A=A, Q=Q)


def changes(source: Source, model: LinearModel, users: Ratings) -> Changes:
    totals = np.zeros((3, 4))
    in_fixed_point = scores.rounded(model)
    # Each group of users takes a pass over the weights, so a long catalogue's are larger.
    for block in map(
        users.of_users, blocks(users, copies=4 if model.Q.size <= LARGE_VALUES else 1)
    ):
        X, offsets = scores.inputs(model, block)
        uncut = (
            scores.product(X, *source.factors) if source.factors else (source.B.T @ X.T.toarray()).T
        )
        whole = offsets[:, None] + model.item_bias + uncut
        low, rounded = scores.in_floats(model, block), in_fixed_point(block)
        totals += [_sums(a, b, block) for a, b in ((whole, low), (low, rounded), (whole, rounded))]
    rank_cut, rounding, both = (
        Change(
            error=math.sqrt(moved / spread) if spread else 0.0,
            overlap=kept / places if places else 1.0,
        )
        for moved, spread, kept, places in totals.tolist()
    )
    return Changes(users=len(users.user_ids), rank_cut=rank_cut, rounding=rounding, both=both)


def _sums(before: Floats, after: Floats, users: Ratings) -> list[float]:
    """Over unrated items: squared change, squared spread, top-ten items kept, top-ten places."""
    unrated = np.ones(before.shape, bool)
    unrated[users.users, users.items] = False
    means = (before * unrated).sum(axis=1) / unrated.sum(axis=1).clip(1)
    (old, filled), (new, _) = top_unrated(before, users), top_unrated(after, users)
    # Items that tie with her tenth have as good a right to the place.
    tenth = np.where(filled, np.take_along_axis(before, old, 1), np.inf).min(axis=1, keepdims=True)
    kept = (np.take_along_axis(before, new, 1) >= tenth) & filled
    moved, spread = (after - before)[unrated], (before - means[:, None])[unrated]
    return [float(moved @ moved), float(spread @ spread), int(kept.sum()), int(filled.sum())]


def _gram(Q: Matrix) -> Floats:
    doubles = (piece.astype(np.float64) for piece in pieces(Q))
    return sum((piece.T @ piece for piece in doubles), np.zeros(()))


def _blank(kind: type[LinearModel], catalogue: Catalogue, bias: Floats) -> LinearModel:
    m = len(catalogue)
    return kind(catalogue, np.zeros((kind.form.vectors * m, 1)), np.zeros((m, 1)), bias, NO_STEP)


def _of_factors(form: LinearModel, A: Matrix, Q: Matrix) -> Source:
    return Source(form, aslinearoperator(A) @ aslinearoperator(Q.T), (A, Q))
