"""The gradients of CryptoRec's objective on one batch of users.

The objective is half of: the squared error on the batch's ratings, plus lambda times the squared
size of every parameter that the batch touches.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from data.ratings import Floats, Indices
from protocols.models.linear.model import Matrix

_DENSE_FROM = 0.02
"""Above this share of rated cells, one matrix product beats a dot product for each rating."""
_CHUNK = 128


class Theta(NamedTuple):
    """The learned parameters, or their gradients."""

    A: Matrix
    Q: Matrix
    b_u: Matrix
    """The paper's `b_u*`."""
    b_i: Matrix
    """The paper's `b_i*`."""


def gradients(theta: Theta, R: csr_array, fixed_bias: Floats, lam: float) -> Theta:
    """`R` is the batch's ratings, and `theta` has one row for each of its users and items.

    `fixed_bias` is `mu + b_u + b_i` for each stored rating.
    """
    A, Q, b_u, b_i = theta
    users, items = np.repeat(np.arange(len(b_u)), np.diff(R.indptr)), R.indices.astype(np.int64)
    P = R @ A
    e = fixed_bias + b_u[users] + b_i[items] + interactions(P, Q, users, items) - R.data
    E = csr_array((e.astype(A.dtype), items, R.indptr), shape=R.shape)
    # By item, each row of the large result is written once.
    delta = Theta(R.T.tocsr() @ (E @ Q), E.T.tocsr() @ P, E.sum(axis=1), E.sum(axis=0))
    for gradient, weights in zip(delta, theta, strict=True):
        gradient += lam * weights
    return delta


def interactions(P: Matrix, Q: Matrix, users: Indices, items: Indices) -> Matrix:
    """`p_u . q_i` for each pair of a user and an item."""
    if len(users) >= _DENSE_FROM * len(P) * len(Q):
        products: Matrix = (Q @ P.T)[items, users]
        return products
    products = np.empty(len(users), Q.dtype)
    for i in range(0, len(users), _CHUNK):
        pairs = slice(i, i + _CHUNK)
        products[pairs] = np.vecdot(P[users[pairs]], Q[items[pairs]])
    return products
