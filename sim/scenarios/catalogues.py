"""Catalogues with titles, and a person's files of ratings for them, for the real commands."""

from collections.abc import Mapping, Sequence

import numpy as np

from data.ratings import STARS, Catalogue
from protocols.interface import Protocol
from protocols.models.kind import AnyModel
from protocols.models.kinds import KINDS
from sim.scenarios.weights import scaled, zero_second_half

Rows = list[tuple[object, object]]
_SEEDS = 20
_LONG_DIM = 64
"""Enough features for the weights to take most of the Server's time."""


def titled(protocol: Protocol, name: str, items: int, dim: int = 2, seed: int = 0) -> AnyModel:
    ids = tuple(f"{name}{index}" for index in range(items))
    titles = tuple(f"The {name} story, part {i} ({1950 + i % 70})" for i in range(items))
    model: AnyModel = KINDS[protocol.kind].small(Catalogue(ids, titles, STARS), dim, seed)
    return model


def file_of(
    models: Mapping[str, AnyModel], rated: Sequence[int], *, by_title: bool, unknown: int = 0
) -> Rows:
    """So many ratings in each catalogue, and `unknown` more that are in none."""
    rng, names = np.random.default_rng(), list[str]()
    for model, count in zip(models.values(), rated, strict=True):
        every = model.catalogue.titles if by_title else model.catalogue.item_ids
        names += [every[index] for index in rng.permutation(len(every))[:count]]
    names += [f"A lost tale, part {index} (1949)" for index in range(unknown)]
    rows: Rows = [(names[at], int(rng.integers(1, 6))) for at in rng.permutation(len(names))]
    return [("title" if by_title else "item", "rating"), *rows]


def dense_and_half_empty(protocol: Protocol, items: int) -> dict[str, AnyModel]:
    """Two models that a Server declares alike, of which one has no weights for half its items."""
    for seed in range(_SEEDS):
        dense = titled(protocol, "long", items, _LONG_DIM, seed)
        for factor in 2**0.5, 1.2, 1:
            other = scaled(zero_second_half(dense), factor)
            if protocol.declare(other) == protocol.declare(dense):
                return {"dense": dense, "empty": other}
    raise ValueError("no half-empty model is declared as a dense one is")
