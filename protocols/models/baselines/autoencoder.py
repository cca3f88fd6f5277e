"""AutoRec's network (Sedhain et al., 2015): one sigmoid layer, a linear output, and its gradients.

Rows are users for U-AutoRec and items for I-AutoRec. The objective is half of: the squared error
on the stored targets, plus lambda times the squared size of `V` and `W`.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from protocols.models.linear.gradients import interactions
from protocols.models.linear.model import Matrix

_DENSE_FROM = 0.03
"""Above this share of rated cells, a batch is quicker to multiply as a dense block."""


class Network(NamedTuple):
    """The parameters, or their gradients. `V` and `W` have a row for each column of the input."""

    V: Matrix
    W: Matrix
    b_1: Matrix
    b_2: Matrix


def encode(network: Network, X: csr_array | Matrix) -> Matrix:
    """The sigmoid less a half. `b_2` absorbs the difference, and training is better conditioned."""
    H: Matrix = 0.5 * np.tanh(0.5 * (X @ network.V + network.b_1))
    return H


def gradients(network: Network, X: csr_array, targets: Matrix, lam: float) -> Network:
    """`targets` has one value for each input that is stored in `X`."""
    V, W, _, b_2 = network
    rows, columns = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr)), X.indices.astype(np.int64)
    dense = X.nnz >= _DENSE_FROM * X.shape[0] * X.shape[1]
    inputs = X.toarray() if dense else X
    H = encode(network, inputs)
    e = interactions(H, W, rows, columns) + b_2[columns] - targets
    E = csr_array((e, columns, X.indptr), shape=X.shape)
    errors = E.toarray() if dense else E
    D = (errors @ W) * (0.25 - H * H)
    delta = Network(inputs.T @ D, errors.T @ H, D.sum(axis=0), E.sum(axis=0))
    delta.V[:] += lam * V
    delta.W[:] += lam * W
    return delta
