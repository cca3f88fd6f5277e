"""Linear models that give one output on one row, and differ in every way that this leaves open.

A plug-in rounds the weights as it likes. So that its rounding cannot tell the twins apart, all that
reaches the output is a multiple of 1/8, and none of that is zero, which SEAL may refuse.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from data.ratings import Floats, Row
from protocols.interface import Protocol
from protocols.models.linear.model import LinearModel
from protocols.plugins.outputs import best as best_of

LARGE_WEIGHT = 30
"""A model file's weights may reach 32."""
_RATINGS = (5.0, 2.0, 2.0, 1.0, 3.0, 3.0)
_AGREEMENT = 1e-9
_FALL = 8
"""The stars by which the best item of a control must fall to lose its place."""
Items = NDArray[np.intp]


class Twin(NamedTuple):
    name: str
    """How it differs, in words that follow "a model"."""
    model: LinearModel
    rounds_alike: bool = True
    """Whether any rounding of the weights must leave its output the same."""
    essential: bool = False
    """Whether some weights differ in no other twin."""
    same_range: bool = False
    """Whether it has the same biases, and weights of the same size."""


def agree(protocol: Protocol, model: LinearModel, twin: LinearModel, row: Row) -> bool:
    first, second = (protocol.reference(each, row) for each in (model, twin))
    if top_k := protocol.top_k:
        return best_of(first, top_k) == best_of(second, top_k)
    return bool(np.abs(first - second).max() <= _AGREEMENT)


def _unrated(model: LinearModel, row: Row) -> NDArray[np.bool_]:
    return ~np.isin(np.arange(len(model.A)) % len(model.Q), row.items)[:, None]


def negated(model: LinearModel, row: Row) -> Twin:
    twin = replace(model, A=np.where(_unrated(model, row), -model.A, model.A))
    return Twin("whose unrated rows have the other sign", twin, essential=True, same_range=True)


def with_large_unrated_weights(model: LinearModel, row: Row, size: float = LARGE_WEIGHT) -> Twin:
    twin = replace(model, A=np.where(_unrated(model, row), np.sign(model.A) * size, model.A))
    return Twin(f"whose unrated rows are ±{size:g}", twin)


def on_grid(model: LinearModel, rng: np.random.Generator) -> tuple[LinearModel, Row]:
    """A model of two features like this one, and a row, from which every twin can be made."""
    items = len(model.Q)
    row = Row(np.sort(rng.permutation(items)[: len(_RATINGS)]), np.array(_RATINGS))
    A = np.where(_unrated(model, row), model.A, _quarters(rng, len(model.A), 3))
    # The weight that `of` moves takes these further from zero.
    for rated, sign in (row.items[[1, 4]], 1), (row.items[[2, 5]], -1):
        A[rated, 0] = sign * np.abs(A[rated, 0])
    bias = rng.choice([-1, 1], items) * rng.integers(1, 7, items) / 8
    return replace(model, A=A, Q=_quarters(rng, items, 1), item_bias=bias), row


def without_ties(model: LinearModel, row: Row, tolerance: float) -> LinearModel:
    """With lower biases where needed, so that only one order is right within the tolerance."""
    at, x = model.form.inputs(row, model.catalogue)
    products, bias = x @ model.A[at] @ model.Q.T, model.item_bias.copy()
    gap, ceiling = 2 * tolerance + 1 / 16, np.inf
    for item in np.argsort(-(products + bias)):
        bias[item] = min(bias[item], np.floor(8 * (ceiling - products[item])) / 8) or -1 / 8
        ceiling = products[item] + bias[item] - gap
    return replace(model, item_bias=bias)


def _with_same_best(model: LinearModel, best: Items, rng: np.random.Generator) -> Iterator[Twin]:
    """Twins for a top-k output, which tells neither the scores nor the order of the others."""
    others = np.setdiff1d(np.arange(len(model.Q)), best)
    lowered, raised = model.item_bias.copy(), model.item_bias.copy()
    lowered[others] -= rng.integers(1, 13, len(others)) / 8
    lowered[lowered == 0] = -1 / 8
    rise = 0.0
    for item in best[::-1]:
        rise += 1 / 4 if raised[item] + rise + 1 / 8 == 0 else 1 / 8
        raised[item] += rise
    if len(others):
        name = "whose other items have other scores"
        yield Twin(name, replace(model, item_bias=lowered), essential=True)
    name = "whose best items score higher, in the same order"
    yield Twin(name, replace(model, item_bias=raised), essential=True)


def of(
    model: LinearModel, row: Row, rng: np.random.Generator, best: Items | None = None
) -> list[Twin]:
    """`model` and `row` come from `on_grid`. `best` is the output, if that is a top k."""
    at, x = model.form.inputs(row, model.catalogue)
    moved = model.A.copy()
    # Two pairs of her ratings are equal, and weight moves from one of a pair to the other.
    for pair in row.items[1:3], row.items[4:6]:
        moved[pair, 0] += 1, -1
    A = np.where(
        _unrated(model, row), rng.normal(0, 0.1, model.A.shape), _quarters(rng, len(model.A), 1)
    )
    Q = _quarters(rng, len(model.Q), 3)
    bias = model.item_bias + x @ model.A[at] @ model.Q.T - x @ A[at] @ Q.T
    return [
        negated(model, row),
        Twin("whose unrated rows are zero", replace(model, A=model.A * ~_unrated(model, row))),
        with_large_unrated_weights(model, row),
        with_large_unrated_weights(model, row, 1),
        Twin(
            "with weight moved between rated rows",
            replace(model, A=moved),
            rounds_alike=False,
            same_range=True,
        ),
        Twin(
            "that shares no weight or bias with it",
            replace(model, A=A, Q=Q, item_bias=bias),
            rounds_alike=False,
            essential=True,
        ),
        *(() if best is None else _with_same_best(model, best, rng)),
    ]


def with_weights_in_output(
    model: LinearModel, rng: np.random.Generator, best: Items | None = None
) -> LinearModel:
    """No twin, but a control: a Client must be able to tell it from the model."""
    if best is not None:
        fall = _FALL * (np.arange(len(model.Q)) == best[0])
        return replace(model, item_bias=model.item_bias - fall)
    return replace(model, item_bias=model.item_bias + rng.uniform(0.25, 0.75, len(model.Q)))


def _quarters(rng: np.random.Generator, rows: int, other: int) -> Floats:
    """Each row has ±1/4 and ±`other`/4, in either order."""
    sizes = rng.permuted(np.tile([1, other], (rows, 1)), axis=1)
    return np.asarray(sizes * rng.choice([-1, 1], (rows, 2)) / 4)
