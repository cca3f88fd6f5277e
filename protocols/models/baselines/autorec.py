"""U-AutoRec and I-AutoRec. Each network learns what the bias-only model leaves over."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from data.ratings import Floats, Indices, Ratings
from protocols.models.baselines import biases
from protocols.models.baselines.autoencoder import Network, encode, gradients
from protocols.models.baselines.interface import Fitted
from protocols.models.baselines.training_set import appended, check, set_aside, spread, transposed
from protocols.models.kind import Progress
from protocols.models.linear.adam import Adam
from protocols.models.linear.gradients import interactions
from protocols.models.linear.model import Matrix

_HIDDEN_UNITS = 200
_INITIAL_SPREAD = 0.02
_PENALTY = 0.15
"""Lambda, for each unit of `_noise_level`."""
_BATCHES = 8
_BATCH_CELLS = 2**22
"""An epoch has more batches if they would be larger than this as dense blocks."""
_MAX_EPOCHS = 100
_PATIENCE = 3
_LEAST_GAIN = 1e-4
"""Training ends after `_PATIENCE` epochs that gain less than this many standard deviations."""


@dataclass(frozen=True)
class _Form:
    by_item: bool
    rate: float
    lift: float
    """Added to each standardised rating in the input, which thus also tells what was rated."""


_BY_USER = _Form(by_item=False, rate=2e-3, lift=1.4)
_BY_ITEM = _Form(by_item=True, rate=3e-3, lift=3.1)


def u_autorec(server: Ratings, fed: Ratings, seed: int, progress: Progress | None = None) -> Fitted:
    check(server, fed, seed)
    return _by_user(_Fit(server, len(server), _BY_USER, seed), fed, progress)


def u_autorec_with_client(
    server: Ratings, fed: Ratings, seed: int, progress: Progress | None = None
) -> Fitted:
    check(server, fed, seed)
    return _by_user(_Fit(appended(server, fed), len(server), _BY_USER, seed), fed, progress)


def i_autorec(server: Ratings, fed: Ratings, seed: int, progress: Progress | None = None) -> Fitted:
    check(server, fed, seed)
    ratings = appended(server, fed)
    fit = _Fit(ratings, len(server), _BY_ITEM, seed)
    network, epochs = fit.best(progress)
    H = encode(network, fit.inputs(ratings))

    def scores(users: Indices) -> Floats:
        columns = len(server.user_ids) + users
        outputs = network.W[columns] @ H.T + network.b_2[columns, None]
        return fit.predictions(fed.of_users(users), outputs)

    return Fitted(scores, epochs)


def _by_user(fit: _Fit, fed: Ratings, progress: Progress | None) -> Fitted:
    network, epochs = fit.best(progress)

    def scores(users: Indices) -> Floats:
        given = fed.of_users(users)
        outputs = encode(network, fit.inputs(given)) @ network.W.T + network.b_2
        return fit.predictions(given, outputs)

    return Fitted(scores, epochs)


class _Fit:
    """One training run, which stops by a slice of the first `own` ratings: the Server's."""

    def __init__(self, ratings: Ratings, own: int, form: _Form, seed: int) -> None:
        self._form, self._seed = form, seed
        self._validation = set_aside(ratings, own, seed)
        kept = self._validation.kept
        self._biases = biases.train(kept, *biases.best_shrinkages(self._validation))
        self._mean, self._unit = kept.values.mean(), spread(kept)

    def inputs(self, ratings: Ratings) -> csr_array:
        return self._matrix(ratings, (ratings.values - self._mean) / self._unit + self._form.lift)

    def predictions(self, given: Ratings, outputs: Matrix) -> Floats:
        """Ratings, from the network's users x items outputs for the users of `given`."""
        predictions: Floats = self._biases.block(given) + self._unit * outputs
        return predictions

    def best(self, progress: Progress | None) -> tuple[Network, int]:
        """The network with the least validation error, and its epoch."""
        X, hidden = self.inputs(self._validation.kept), self._targets(self._validation.hidden)
        rows = np.repeat(np.arange(hidden.shape[0]), np.diff(hidden.indptr))
        columns = hidden.indices.astype(np.int64)
        history: list[float] = []
        for network in self._epochs(X):
            outputs = interactions(encode(network, X), network.W, rows, columns)
            error = math.sqrt(np.mean((outputs + network.b_2[columns] - hidden.data) ** 2))
            if not history or error < min(history):
                best = network, len(history) + 1
            history.append(error)
            if progress:
                progress(len(history), _MAX_EPOCHS, self._unit * error)
            if min(history[:-_PATIENCE], default=math.inf) - min(history) < _LEAST_GAIN:
                break
        return best

    def _epochs(self, X: csr_array) -> Iterator[Network]:
        """After each epoch, a running average of the parameters. It smooths out Adam's jitter."""
        rng, width = np.random.default_rng(self._seed), X.shape[1]
        targets = self._targets(self._validation.kept)
        rows, rated = np.flatnonzero(np.diff(X.indptr)), np.bincount(X.indices, minlength=width) > 0
        batches = min(len(rows), max(_BATCHES, math.ceil(len(rows) * width / _BATCH_CELLS)))
        lam = _PENALTY * _noise_level(X.nnz, len(rows), int(rated.sum())) / batches

        V, W = _INITIAL_SPREAD * rng.standard_normal((2, width, _HIDDEN_UNITS), np.float32)
        # No error ever reaches a column without ratings, so it starts where it should end.
        V[~rated] = W[~rated] = 0
        network = Network(V, W, np.zeros(_HIDDEN_UNITS, np.float32), np.zeros(width, np.float32))
        optimisers, average = [Adam(weights, self._form.rate) for weights in network], network
        for epoch in range(_MAX_EPOCHS):
            for batch in np.array_split(rng.permutation(rows), batches):
                delta = gradients(network, X[batch], targets[batch].data, lam)
                for optimiser, gradient in zip(optimisers, delta, strict=True):
                    optimiser.step(np.arange(len(gradient)), gradient)
            share = 4 / (epoch + 4)
            average = Network(*(a + share * (w - a) for a, w in zip(average, network, strict=True)))
            yield average

    def _targets(self, ratings: Ratings) -> csr_array:
        errors = ratings.values - self._biases.at(self._validation.kept, ratings)
        return self._matrix(ratings, errors / self._unit)

    def _matrix(self, ratings: Ratings, values: Floats) -> csr_array:
        """`values` in the ratings' places, with a row for each input. Zeros stay stored."""
        rows = replace(ratings, values=values)
        rows = transposed(rows) if self._form.by_item else rows
        shape = len(rows.user_ids), len(rows.catalogue)
        return csr_array((rows.values.astype(np.float32), rows.items, rows.starts), shape=shape)


def _noise_level(ratings: int, rows: int, columns: int) -> float:
    """About the squared spectral norm of unit noise in that many cells, spread evenly.

    The best lambda grew in step with this on the sets that were tried.
    """
    return (math.sqrt(ratings / rows) + math.sqrt(ratings / columns)) ** 2
