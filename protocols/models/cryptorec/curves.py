"""Many steps of re-training in the clear, for a block of Clients at once.

`as_printed` repeats the paper's step. `stable` is the procedure to serve: it holds `Q` still and
gives each Client her own step size, so that it cannot diverge.

Each of a Client's gradients has rank one, so her `A` and `Q` never have to exist. After k steps

    A_k = A - r^T sum_s (eta e_s Q_s)        Q_k = Q - sum_s (eta e_s)^T p_s

Her steps leave out the decay `eta * lam`, as the fixed-point step does: it is 4e-9.

The number of steps, up to 25, is the best for a fifth of the Server's users under a second model
trained without them. In `as_printed`, the tau users step before each of the Client's steps, on a
path that does not see hers.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from data.ratings import Floats, Indices, Ratings, Row
from protocols.descriptor import Declaration
from protocols.models.cryptorec.model import Model
from protocols.models.cryptorec.one_step import step_peers
from protocols.models.cryptorec.steps import step_size
from protocols.models.linear.gradients import interactions


@dataclass(frozen=True, eq=False)
class Retrained:
    """Where some steps have brought each of `users`."""

    model: Model
    """The plaintext part, which all of them share."""
    users: Ratings
    P: Floats
    """Each one's `r A_k`."""
    user_terms: Floats
    """Her mean rating and what the steps added to her bias."""
    item_terms: Floats
    """What they added to the bias of each rating's item."""
    q_steps: tuple[tuple[Floats, Floats], ...]
    """Each step's `eta e`, by rating, and its `P`. Empty if `Q` is held still."""

    def unrated(self, users: Indices, items: Indices) -> Floats:
        """Predictions for pairs of a user and an item that she has not rated."""
        z = interactions(self.P, self.model.Q, users, items)
        predictions: Floats = self.user_terms[users] + self.model.item_bias[items] + z
        return predictions

    def scores(self) -> Floats:
        """Every prediction, as users x items."""
        block: Floats = self.user_terms[:, None] + self.model.item_bias + self.P @ self.model.Q.T
        block[self.users.users, self.users.items] += self._on_rated()
        return block

    def _on_rated(self) -> Floats:
        users = self.users.users
        return self.item_terms - sum(e * np.vecdot(P, self.P)[users] for e, P in self.q_steps)


def stable(model: Model, declared: Declaration, users: Ratings) -> Iterator[Retrained]:
    """After 1, 2, 3, ... steps on `A` and the biases. `model` is `stable_steps.served`."""
    etas = [step_size(users.row(user), declared) for user in range(len(users.user_ids))]
    return _steps(itertools.repeat(_widened(model)), users, np.array(etas), train_q=False)


def as_printed(model: Model, users: Ratings) -> Iterator[Retrained]:
    """After 1, 2, 3, ... steps of the model's `eta` on every parameter. They may diverge.

    The tau users step before each of hers, along a plaintext path that does not see her steps.
    """

    def path(model: Model) -> Iterator[Model]:
        while True:
            model = _with_peers_stepped(model)
            yield model

    etas = np.full(len(users.user_ids), model.eta)
    return _steps(path(_widened(model)), users, etas, train_q=True)


def jointly(model: Model, row: Row, steps: int) -> Floats:
    """`as_printed` on whole matrices, with the decay, and with tau users who see her steps."""
    model, eta, lam = _widened(model), model.eta, model.lam
    (r, phi), user_term = row.dense(len(model.A)), row.values.mean()
    for _ in range(steps):
        model = _with_peers_stepped(model)
        A, Q = model.A, model.Q
        p = r @ A
        e = (user_term + model.item_bias + Q @ p - r) * phi
        model = replace(
            model,
            A=A - eta * (np.outer(r, e @ Q) + lam * A),
            Q=Q - eta * (np.outer(e, p) + lam * phi[:, None] * Q),
            item_bias=model.item_bias - eta * e,
        )
        user_term -= eta * e.sum()
    predictions: Floats = user_term + model.item_bias + model.Q @ (r @ model.A)
    return predictions


def _steps(
    path: Iterator[Model], users: Ratings, etas: Floats, *, train_q: bool
) -> Iterator[Retrained]:
    def sparse(entries: Floats) -> csr_array:
        return csr_array((entries, users.items, users.starts), (len(etas), len(users.catalogue)))

    def totals(entries: Floats) -> Floats:
        sums: Floats = np.bincount(owners, entries, len(etas)).astype(np.float64, copy=False)
        return sums

    owners, r, model = users.users, users.values, next(path)
    R, squares = sparse(r), totals(r * r)[:, None]
    now = Retrained(model, users, R @ model.A, totals(r) / users.counts, np.zeros(len(r)), ())
    while True:
        eta_e = etas[owners] * (now.unrated(owners, users.items) + now._on_rated() - r)
        X = sparse(eta_e) @ now.model.Q
        for earlier, P in now.q_steps:
            X -= totals(earlier * eta_e)[:, None] * P
        now = replace(
            now,
            P=now.P - squares * X,
            user_terms=now.user_terms - totals(eta_e),
            item_terms=now.item_terms - eta_e,
            q_steps=(*now.q_steps, (eta_e, now.P)) if train_q else (),
        )
        yield now
        if (model := next(path)) is not now.model:
            now = replace(now, model=model, P=now.P + R @ (model.A - now.model.A))


def _with_peers_stepped(model: Model) -> Model:
    """The tau users stay for the next step. Their own `b_u*` is held still."""
    return replace(step_peers(model), peers=model.peers)


def _widened(model: Model) -> Model:
    return replace(model, A=np.asarray(model.A, np.float64), Q=np.asarray(model.Q, np.float64))
