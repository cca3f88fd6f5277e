"""CryptoRec's training (the paper's Algorithm 1), by batch and with Adam.

A first fit leaves out some users, to find the number of epochs that predicts strangers best. The
model is then fitted afresh on every user for that long.

Training departs from the printed Algorithm 1 in these ways. None changes the form of the model.

- Adam replaces the plain step. It and the penalty act only on the rows that a batch touches.
- Averaging. The model is the average of the weights over its last epoch.
- Shrinking. An item with n ratings keeps `n / (n + shrinkage)` of its mean's offset and of its
  `q_i`, so that barely rated items do not fill a top ten. An item nobody rated has zero weights.
- Rebalancing. Weight moves from `Q` to `A` along `Q`'s strongest directions, which leaves `A Q^T`
  as it is, until `eta |r|^2 |Q|^2` is at most 5 for the Server's heaviest user. Without this,
  re-training overshoots for users with a thousand ratings or so.
- Wide scales. Where the largest rating's size `top` exceeds 5, the model's re-training step is
  `eta (5 / top)^2`.

The settings and their defaults are:

- `dim`, `eta`, `lam`, `tau`: 500, 2e-4, 2e-5, 10. The paper's. `eta` is both Adam's rate and the
  re-training step.
- `seed`: 0. Fixes the validation users, first weights, batches and the tau users.
- `batch_size`: 128. Most users in a batch.
- `initial_spread`: 0.002. Standard deviation of the first weights.
- `shrinkage`: 25. See above.
- `max_epochs`, `patience`: 50, 2. The first fit ends after `patience` epochs without a better RMSE.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from data.errors import InputError
from data.ratings import Floats, Indices, Ratings
from data.split import Split, split
from protocols.models.cryptorec.model import DIM, ETA, LAMBDA, TAU, Model, Peers
from protocols.models.kind import Progress, Rehearsal
from protocols.models.linear.adam import Adam
from protocols.models.linear.gradients import Theta, gradients, interactions
from protocols.models.linear.model import Matrix

VERSION = 3
"""Raise this whenever the same ratings and settings would give another model: caches go by it."""


_PAPER_TOP_RATING = 5
_LEAST_SERVED_ETA = 1e-9
_SNAPSHOTS = 12
"""Most points in an epoch at which the parameters are added to its average."""
STEP_GAIN = 5.0
"""The cap in `_rebalance`. Lower wastes the step on most users; higher lets it overshoot."""
_LARGEST_WEIGHT = 1e3
_DIVERGED = 10
"""An RMSE of this many times the largest rating's size is past recovery."""


@dataclass(frozen=True)
class Settings:
    dim: int = DIM
    eta: float = ETA
    lam: float = LAMBDA
    seed: int = 0
    tau: int = TAU
    batch_size: int = 128
    initial_spread: float = 0.002
    """The standard deviation of the first weights."""
    shrinkage: float = 25.0
    """An item with this many ratings keeps half of its mean's offset and half of its `q_i`."""
    max_epochs: int = 50
    patience: int = 2
    """The search ends after this many epochs without a better validation RMSE."""

    def __post_init__(self) -> None:
        least = {"dim": 1, "batch_size": 1, "max_epochs": 1, "patience": 1, "seed": 0, "tau": 0}
        for name, bound in least.items():
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or value < bound:
                raise InputError(f"`{name}` must be a whole number from {bound} up, not {value}.")
            object.__setattr__(self, name, int(value))
        for name in ("eta", "initial_spread", "lam", "shrinkage"):
            value, may_be_zero = getattr(self, name), name in ("lam", "shrinkage")
            if not (0 < value < math.inf or (may_be_zero and value == 0)):
                wanted = "of 0 or more" if may_be_zero else "above 0"
                raise InputError(f"`{name}` must be a finite number {wanted}, not {value}.")
            object.__setattr__(self, name, float(value))


def train(
    ratings: Ratings,
    settings: Settings,
    progress: Progress | None = None,
    rehearsal: Rehearsal | None = None,
) -> Model:
    """Fit a model to the Server's ratings. The same input gives the same model."""
    if len(ratings) == 0 or not np.isfinite(ratings.values).all():
        raise InputError("Training needs at least one rating, and every one a finite number.")
    top = max(-ratings.catalogue.scale.low, ratings.catalogue.scale.high, _PAPER_TOP_RATING)
    if settings.eta * (_PAPER_TOP_RATING / top) ** 2 < _LEAST_SERVED_ETA <= settings.eta:
        raise InputError(
            f"A scale that reaches {top:,.0f} is too wide for this model. For plays, hours or the "
            "like, give --feedback counts in place of --scale. Ratings can be divided down."
        )
    ratings = ratings.of_users(np.flatnonzero(ratings.counts))
    report = progress or (lambda epoch, most, rmse: None)

    history: list[float] = []
    for rmse in _search(split(ratings, settings.seed), settings, rehearsal):
        history.append(rmse)
        report(len(history), 2 * settings.max_epochs, rmse)
    epochs = 1 + int(np.argmin(history))

    fit = Fit(ratings, settings)
    for epoch in range(1, epochs + 1):
        fit.epoch()
        report(len(history) + epoch, len(history) + epochs, min(history))
    return fit.model()


def _search(validation: Split, settings: Settings, rehearsal: Rehearsal | None) -> Iterator[float]:
    """Validation RMSE after each epoch, until it stops falling."""
    fit = Fit(validation.server, settings)
    best, best_epoch, best_model = math.inf, 0, None
    for epoch in range(settings.max_epochs):
        fit.epoch()
        rmse = fit.rmse(validation.fed, validation.held_out)
        yield rmse
        if rmse < best:
            best, best_epoch = rmse, epoch
            best_model = fit.snapshot() if rehearsal else None
        elif epoch - best_epoch >= settings.patience:
            break
    if rehearsal and best_model:
        rehearsal(best_model, validation)


class Fit:
    """The parameters as they are being learned from one set of ratings."""

    def __init__(self, ratings: Ratings, settings: Settings) -> None:
        self._ratings, self._settings = ratings, settings
        self._rng = np.random.default_rng(settings.seed)
        n, m = len(ratings.user_ids), len(ratings.catalogue)
        scale = ratings.catalogue.scale
        self._top = max(abs(scale.low), abs(scale.high), scale.step)

        counts = np.bincount(ratings.items, minlength=m)
        offsets = np.bincount(ratings.items, ratings.values - ratings.values.mean(), minlength=m)
        # Without shrinking, a few lucky ratings would put an item in everyone's top ten.
        self._trust = counts / (counts + settings.shrinkage).clip(1)
        self._b_i = self._trust * offsets / counts.clip(1)

        A, Q = (self._rng.standard_normal((m, settings.dim), np.float32) for _ in range(2))
        for weights in A, Q:
            weights *= settings.initial_spread
            # No gradient ever reaches an item that nobody rated, so its noise would stay.
            weights[counts == 0] = 0
        self._theta = Theta(A, Q, np.zeros(n, np.float32), np.zeros(m, np.float32))
        self._average = Theta(*(weights.copy() for weights in self._theta))
        self._optimisers = [Adam(weights, settings.eta) for weights in self._theta]

    def epoch(self) -> None:
        """One step for each batch of users, in a fresh order.

        Predictions use the parameters' average over the epoch, which smooths out Adam's jitter.
        """
        batches = self._batches(self._rng.permutation(len(self._ratings.user_ids)))
        snapshots = range(len(batches) - 1, -1, -math.ceil(len(batches) / _SNAPSHOTS))
        for average in self._average:
            average.fill(0)
        with np.errstate(over="ignore", invalid="ignore"):
            for k, users in enumerate(batches):
                self._step(users)
                if k in snapshots:
                    for average, weights in zip(self._average, self._theta, strict=True):
                        average += weights
        for average in self._average:
            average /= len(snapshots)
        self._average.Q[:] *= self._trust[:, None]
        self._require_converging(all(np.abs(w).max() < _LARGEST_WEIGHT for w in self._average))

    def _step(self, users: Indices) -> None:
        batch = self._ratings.of_users(users)
        R, items = _sparse(batch)
        fixed_bias = _means(batch)[batch.users] + self._b_i[batch.items]
        rows = (items, items, users, items)
        touched = Theta(*(weights[at] for weights, at in zip(self._theta, rows, strict=True)))
        delta = gradients(touched, R, fixed_bias, self._settings.lam)
        for optimiser, at, gradient in zip(self._optimisers, rows, delta, strict=True):
            optimiser.step(at, gradient)

    def rmse(self, fed: Ratings, held_out: Ratings) -> float:
        """Algorithm 2's error for users outside this fit."""
        item_bias, total = self._item_bias(), 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            for users in self._batches(np.flatnonzero(held_out.counts)):
                given, hidden = fed.of_users(users), held_out.of_users(users)
                R, items = _sparse(given)
                P = R @ self._average.A[items]
                z = interactions(P, self._average.Q, hidden.users, hidden.items)
                e = _means(given)[hidden.users] + item_bias[hidden.items] + z - hidden.values
                total += float(e @ e)
        rmse = math.sqrt(total / len(held_out))
        self._require_converging(rmse < _DIVERGED * self._top)
        return rmse

    def model(self) -> Model:
        """It shares this fit's arrays, so a further epoch would change it."""
        settings, (A, Q, b_u, _) = self._settings, self._average
        chosen = np.sort(self._rng.choice(len(b_u), min(settings.tau, len(b_u)), replace=False))
        user_bias = b_u[chosen] - b_u.mean(dtype=np.float64)
        peers = Peers(self._ratings.of_users(chosen), user_bias) if settings.tau else None
        # A plain step, unlike Adam's, grows with the square of the scale and would overshoot.
        eta = settings.eta * min(1.0, _PAPER_TOP_RATING / self._top) ** 2
        heaviest = np.bincount(self._ratings.users, self._ratings.values**2).max()
        _rebalance(A, Q, eta * heaviest)
        return Model(self._ratings.catalogue, A, Q, self._item_bias(), eta, settings.lam, peers)

    def snapshot(self) -> Model:
        """A copy that predicts as `model` would now, and leaves the fit as it is."""
        A, Q, _, _ = self._average
        return Model(self._ratings.catalogue, A.copy(), Q.copy(), self._item_bias())

    def _item_bias(self) -> Floats:
        item_bias: Floats = self._b_i + self._average.b_i + self._average.b_u.mean(dtype=np.float64)
        return item_bias

    def _batches(self, users: Indices) -> list[Indices]:
        """Of even size, since Adam would give a few left-over users a full step."""
        return np.array_split(users, math.ceil(len(users) / self._settings.batch_size))

    def _require_converging(self, converging: bool) -> None:
        if not converging:
            raise InputError(
                f"Training diverged at eta = {self._settings.eta:g}. Try a tenth of that."
            )


def _rebalance(A: Matrix, Q: Matrix, reach: float) -> None:
    """Move weight from `Q` to `A` along `Q`'s strongest directions, keeping `A Q^T` as it is.

    Re-training corrects a user's errors by up to `eta |r|^2 |Q|^2` times their size, so it
    overshoots for those with very many ratings. This caps that gain where `eta |r|^2` is `reach`.
    """
    spectrum, basis = np.linalg.eigh(Q.T @ Q)
    excess = spectrum * float(reach) / STEP_GAIN
    V, factor = basis[:, excess > 1], np.sqrt(excess[excess > 1])
    A += (A @ V * (factor - 1)) @ V.T
    Q += (Q @ V * (1 / factor - 1)) @ V.T


def _sparse(batch: Ratings) -> tuple[csr_array, Indices]:
    """The batch as a matrix over the items it rates, and those items. Ratings of 0 stay stored."""
    items, columns = np.unique(batch.items, return_inverse=True)
    shape = (len(batch.user_ids), len(items))
    return csr_array((batch.values.astype(np.float32), columns, batch.starts), shape=shape), items


def _means(batch: Ratings) -> Floats:
    """Each user's mean rating, which is `mu + b_u`."""
    sums = np.bincount(batch.users, batch.values, minlength=len(batch.user_ids))
    means: Floats = sums / batch.counts.clip(1)
    return means
