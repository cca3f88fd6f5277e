"""A Client who follows the protocol, picks her ratings, and fits a copy of the model.

She knows the descriptor, her own queries and their answers, and which items are popular.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import hadamard

from data.ratings import Floats, Indices, Row, Scale
from protocols.descriptor import Declaration
from protocols.models.cryptorec.one_step_integers import Scales
from protocols.models.linear.fixed_point import form_of, quantise_row
from protocols.models.linear.model import Form
from sim.attacks.low_bits import LowBits

_RIDGES = (1e-9, 0.03, 0.1, 0.3, 1.0)
"""While some items are unasked, an exact fit to the others is not the closest copy."""


def single_queries(ranked: Indices, scale: Scale, count: int) -> list[Row]:
    """One rating each: the top rating for each item in turn, after a low one to find the biases."""
    turn = [Row(ranked[:1], np.array([float(scale.low)]))]
    turn += [Row(np.array([item]), np.array([float(scale.high)])) for item in ranked[: count - 1]]
    return [turn[i % len(turn)] for i in range(count)]


def spread_queries(ranked: Indices, scale: Scale, count: int) -> list[Row]:
    """A Hadamard design: every answer measures half of the items, which averages noise away.

    `count` is a power of two.
    """
    items = ranked[: count - 1]
    rows = []
    for signs in hadamard(count)[:, 1 : len(items) + 1]:
        chosen = np.sort(items[signs > 0])
        row = Row(chosen, np.full(len(chosen), float(scale.high)))
        rows.append(row if len(row) else single_queries(ranked, scale, 1)[0])
    return rows


def mixed_queries(vectors: int, ranked: Indices, scale: Scale, count: int) -> list[Row]:
    """For a form with several `vectors`, of which equal ratings may leave one at zero.

    Both ends of the scale, on sets of every size, from as many items as the answers can determine.
    """
    rng, items = np.random.default_rng(0), ranked[: max(2, (count - 1) // vectors)]
    sizes = np.rint(np.geomspace(1, len(items), count)).astype(np.int64)
    ends = np.array([scale.low, scale.high], float)
    return [Row(np.sort(rng.choice(items, n, replace=False)), rng.choice(ends, n)) for n in sizes]


def linear_copies(
    queries: Sequence[Row],
    answers: Floats,
    stars: float,
    users: Sequence[Row],
    declared: Declaration | None = None,
) -> Iterator[Floats]:
    """Fit `offset + b + r M` to answers with up to `stars` of noise, once for each ridge.

    Each copy is given as its predictions for `users`. Given a declaration, the vectors of its
    form take the place of `r`.
    """
    m, asked = answers.shape[1], np.unique(np.concatenate([row.items for row in queries]))

    form = form_of(declared) if declared else Form()

    def inputs(row: Row) -> Floats:
        at, values = form.inputs(row, declared.catalogue) if declared else (row.items, row.values)
        x = np.zeros((form.vectors, m))
        x.put(at, values)
        return x.take(asked, axis=1).ravel()

    X, Y = np.array([inputs(row) for row in queries]), answers - _offsets(form, queries)
    x_mean, y_mean = X.mean(axis=0), Y.mean(axis=0)
    X, Y = X - x_mean, Y - y_mean
    variance, ridge = stars**2 / 3, 0.0
    if stars and len(queries) > 1:
        # The best ridge is the noise's variance over that of an entry of M.
        signal = float((Y**2).sum()) / Y.shape[1] - variance * (len(Y) - 1)
        ridge += variance * float((X**2).sum()) / max(signal, 1e-6 * variance)
        Y = _low_rank(Y, variance)
    wanted = np.array([inputs(row) for row in users]) - x_mean
    squares, basis = np.linalg.eigh(X.T @ X)
    left, right, offsets = wanted @ basis, (X @ basis).T @ Y, _offsets(form, users) + y_mean
    for more in _RIDGES:
        yield offsets + (left / (squares.clip(0) + ridge + more)) @ right


def retraining_copies(
    declared: Declaration,
    queries: Sequence[Row],
    answers: Floats,
    readings: Sequence[LowBits | None],
    users: Sequence[Row],
) -> Iterator[Floats]:
    """Copies that take the re-training step too, from single ratings and their low bits.

    They are meant for the items that a user has not rated.
    """
    k, m = Scales.of(declared), declared.items
    eta, gram = float(k.eta), {}

    def w(row: Row) -> float:
        return k.w(quantise_row(row, declared)) * k.W**2 / k.y_to_p

    unstepped = answers.copy()
    for row, answer, reading in zip(queries, unstepped, readings, strict=True):
        item, rating = int(row.items[0]), row.values[0]
        # Without a reading, allow for the two bias steps, which each take `eta e` off this item.
        error = (answer[item] - rating) / (1 - 2 * eta)
        if reading:
            error = reading.error / (k.R * k.W**2)
            gram[item] = reading.gram / k.W**2
            answer += w(row) * error * gram[item]
        answer += eta * error
        answer[item] = rating + error

    r, known, G = _dense(users, m), list(gram), np.array(list(gram.values()))
    phi, steps = np.array([row.dense(m)[1] for row in users]), np.array([[w(row)] for row in users])
    for predictions in linear_copies(queries, unstepped, 0, users):
        e = (predictions - r) * phi
        yield predictions - steps * (e[:, known] @ G) - eta * e.sum(axis=1, keepdims=True)


def _low_rank(Y: Floats, variance: float) -> Floats:
    """Shrink the singular values as is best for known noise (Gavish and Donoho, 2017)."""
    if len(Y) > Y.shape[1]:
        return _low_rank(Y.T, variance).T
    ratio = len(Y) / Y.shape[1]
    squares, basis = np.linalg.eigh(Y @ Y.T / (variance * Y.shape[1]))
    above = squares > (1 + np.sqrt(ratio)) ** 2
    squares, basis = squares[above], basis[:, above]
    kept = np.sqrt((squares - ratio - 1) ** 2 - 4 * ratio) / squares
    shrunk: Floats = (basis * kept) @ (basis.T @ Y)
    return shrunk


def _dense(rows: Sequence[Row], m: int) -> Floats:
    return np.array([row.dense(m)[0] for row in rows])


def _offsets(form: Form, rows: Sequence[Row]) -> Floats:
    return np.array([[form.offset(row)] for row in rows])
