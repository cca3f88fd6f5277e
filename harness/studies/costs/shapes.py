"""The inputs on which costs are measured. Synthetic ones are the same on every machine.

Paillier's operation counts depend on the rounded weights, and floating-point training differs
between machines, so the weights are seeded and made by integer arithmetic.

Compared once with the model trained on ml1m (seed 0, d = 500, two workers), the synthetic one takes
0.5% more Paillier operations. It declares the same bounds, so `retrain-once` and `pretrained` on
BFV plan the same ring, lanes and levels. Models of other data may be sparser or larger; `run`
measures those.
"""

from dataclasses import dataclass

import numpy as np

from data.ratings import STARS, Catalogue, Row
from harness.studies.model_files import synthetic_users
from protocols.interface import Protocol
from protocols.models.kind import AnyModel
from protocols.models.kinds import KINDS
from protocols.models.linear import synthetic


@dataclass(frozen=True)
class QueryShape:
    """All that a query's cost depends on: a dataset's users make no difference."""

    name: str
    items: int
    dim: int
    model: AnyModel | None = None
    """From a file, in place of synthetic weights."""


def model_for(protocol: Protocol, shape: QueryShape) -> AnyModel:
    """The Server's input."""
    if shape.model:
        return shape.model
    ids = tuple(str(item + 1) for item in range(shape.items))
    catalogue = Catalogue(ids, tuple(f"Synthetic movie {item}" for item in ids), STARS)
    model: AnyModel = KINDS[protocol.kind].synthetic(catalogue, shape.dim)
    return model


def row_for(shape: QueryShape, query: int = 0) -> Row:
    """The Client's input. Each of her queries has another, so that no answer can be kept."""
    if shape.model:
        return synthetic_users(shape.model.catalogue, 1, query).row(0)
    return synthetic.row(np.random.RandomState(1 + query), shape.items)
