"""The paper's Algorithm 3 line by line, in the clear, with the bias steps that it leaves out.

This is the reference for the closed form in `retraining`, and is not meant to be fast.
"""

import numpy as np

from data.ratings import Floats, Row
from protocols.models.cryptorec.model import Model
from protocols.models.cryptorec.one_step import step_peers


def retrain(model: Model, row: Row) -> Floats:
    """Every item's prediction after one step. Comments give the paper's line numbers."""
    model = step_peers(model)
    A0, Q0 = np.asarray(model.A, np.float64), np.asarray(model.Q, np.float64)
    eta, lam = model.eta, model.lam
    m, d = A0.shape
    r, phi = row.dense(m)
    c = row.values.mean() + model.item_bias

    y = r @ A0  # 2
    e = c + y @ Q0.T - r  # 3
    x = (e * phi) @ Q0  # 4
    p = np.empty(d)
    for j in range(d):
        delta_a = x[j] * r + lam * A0[:, j]  # 6
        a = A0[:, j] - eta * delta_a  # 7
        p[j] = r @ a  # 8

    delta_user_bias = e @ phi
    predictions = np.empty(m)
    for i in range(m):
        delta_q = phi[i] * (e[i] * y + lam * Q0[i])  # 13
        q = Q0[i] - eta * delta_q  # 14
        delta_item_bias = phi[i] * e[i]
        predictions[i] = c[i] - eta * (delta_user_bias + delta_item_bias) + p @ q  # 15
    return predictions
