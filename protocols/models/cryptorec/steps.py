"""Several steps of re-training that cannot diverge: what `retrain` computes, in the clear.

They are the paper's gradient steps on `A` and the biases, with `Q` held still and a step size that
the Client works out for herself.

The steps depart from the paper's in three ways:

1. `Q` is held still. Its step changes only items that she has rated, and so hides the errors that
   `A` learns from.
2. The tau users step once, ahead of the query. More of their steps fit the model to them.
3. A Client with n ratings takes `eta = 1.9 / (|r|^2 4^q + n + 1)`, where `2^q` is the declared
   bound on `Q`'s spectral norm. The Server first scales `Q` to a norm of 0.97 and `A` the other
   way, so that this bound is tight.

A step then multiplies her errors by `I - eta H`, with `H = |r|^2 Q_S Q_S^T + 1 1^T + I` and `Q_S`
her rated rows of `Q`. The eigenvalues of `eta H` lie in (0, 1.9], so every step shrinks her errors
on the ratings she fed, for any valid input. Too many steps still overfit.
"""

from dataclasses import replace

import numpy as np

from data.ratings import Floats, Row
from protocols.descriptor import Declaration
from protocols.models.cryptorec.model import Model
from protocols.models.cryptorec.one_step import once_for_each_model, step_peers
from protocols.models.linear.model import row_products, weighted_rows
from protocols.models.linear.rounds import GAIN, SERVED_NORM


@once_for_each_model
def served(model: Model) -> Model:
    """The model that the steps start from, with the tau users' one step folded in.

    A declared bound is a power of two, and a loose one would shorten every step. So `Q` is scaled
    to just under 1, and `A` the other way, which leaves every pre-trained prediction as it is.
    """
    model = step_peers(model)
    Q = np.asarray(model.Q, np.float64)
    factor = float(np.sqrt(np.linalg.eigvalsh(Q.T @ Q)[-1])) / SERVED_NORM or 1.0
    return replace(model, A=model.A * factor, Q=model.Q / factor)


def step_size(row: Row, declared: Declaration) -> float:
    """The Client's own `eta`, from her n ratings and the declared bound on `Q`.

    With `Q` still, her errors are linear in what she trains, and a step multiplies them by
    `I - eta H`, where `H = |r|^2 Q_S Q_S^T + 1 1^T + I` and `Q_S` is her rated rows of `Q`. The
    eigenvalues of `H` lie between 1 and `|r|^2 |Q|^2 + n + 1`, so under this `eta` those of
    `I - eta H` lie within (-1, 1): her errors shrink at every step, whatever she rated.
    """
    return GAIN / float(row.values @ row.values * 4.0**declared.bounds.q + len(row) + 1)


def retrain(model: Model, row: Row, eta: float, steps: int) -> Floats:
    """Every item's prediction after `steps` steps. `A` changes only through `y = r A`."""
    r, phi = row.dense(len(model.Q))
    y, c = weighted_rows(r, model.A), row.values.mean() + model.item_bias
    for _ in range(steps):
        e = (c + row_products(model.Q, y) - r) * phi
        y = y - eta * (r @ r) * weighted_rows(e, model.Q)
        c = c - eta * (e + e.sum())
    predictions: Floats = c + row_products(model.Q, y)
    return predictions
