"""Ratings in memory. They are sparse, and a stored 0 is a rating like any other."""

import hashlib
import json
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from msgspec import UNSET, UnsetType
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Feedback = Literal["ratings", "counts", "clicks"]


@dataclass(frozen=True)
class Scale:
    """Ratings run from `low` to `high` in multiples of `step`."""

    low: float
    high: float
    step: float = 1.0


STARS = Scale(1, 5)


@dataclass(frozen=True)
class Catalogue:
    """The public list of items. An item's position here is its index everywhere else."""

    item_ids: tuple[str, ...]
    titles: tuple[str, ...]
    scale: Scale
    implicit: Literal["counts", "clicks"] | UnsetType = UNSET
    """Unset for ratings, so that their descriptors and model files do not mention it."""

    @property
    def feedback(self) -> Feedback:
        return "ratings" if self.implicit is UNSET else self.implicit

    def __len__(self) -> int:
        return len(self.item_ids)


@dataclass(frozen=True, eq=False)
class Row:
    """One user's ratings: distinct item indices and the value given to each."""

    items: Indices
    values: Floats

    def __len__(self) -> int:
        return len(self.items)

    def dense(self, m: int) -> tuple[Floats, Floats]:
        """The paper's `r` and `phi` over `m` items."""
        r, phi = np.zeros(m), np.zeros(m)
        r[self.items], phi[self.items] = self.values, 1.0
        return r, phi


@dataclass(frozen=True, eq=False)
class Ratings:
    """Many users' rows in compressed sparse row form: user `u` owns `starts[u]:starts[u + 1]`."""

    catalogue: Catalogue
    user_ids: tuple[str, ...]
    starts: Indices
    items: Indices
    values: Floats

    @classmethod
    def from_triples(
        cls,
        catalogue: Catalogue,
        user_ids: tuple[str, ...],
        users: Indices,
        items: Indices,
        values: Floats,
    ) -> Self:
        """Gather (user index, item index, value) triples, in any order, with no pair twice."""
        order = np.argsort(users.astype(np.int64) * len(catalogue) + items, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(users, minlength=len(user_ids)))])
        return cls(
            catalogue,
            user_ids,
            starts,
            items[order].astype(np.int64, copy=False),
            values[order].astype(np.float64, copy=False),
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def counts(self) -> Indices:
        """How many ratings each user has."""
        return np.diff(self.starts)

    @property
    def users(self) -> Indices:
        """The user index of each rating."""
        return np.repeat(np.arange(len(self.user_ids)), self.counts)

    @cached_property
    def digest(self) -> str:
        """It changes with any rating, id, title or the scale. Caches go by it."""
        catalogue = self.catalogue
        scale = list(map(float, astuple(catalogue.scale)))
        names: list[object] = [scale, catalogue.item_ids, catalogue.titles, self.user_ids]
        names += [] if catalogue.implicit is UNSET else [catalogue.implicit]
        digest = hashlib.sha256(json.dumps(names).encode())
        for array, dtype in (self.starts, "<i8"), (self.items, "<i8"), (self.values, "<f8"):
            digest.update(np.ascontiguousarray(array, dtype).data)
        return digest.hexdigest()

    def row(self, user: int) -> Row:
        span = slice(self.starts[user], self.starts[user + 1])
        return Row(self.items[span], self.values[span])

    def of_users(self, users: Indices) -> Ratings:
        """These users alone, in the order given."""
        counts = self.starts[users + 1] - self.starts[users]
        starts = np.concatenate([[0], np.cumsum(counts)])
        taken = np.arange(starts[-1]) + np.repeat(self.starts[users] - starts[:-1], counts)
        user_ids = tuple(self.user_ids[u] for u in users)
        return Ratings(self.catalogue, user_ids, starts, self.items[taken], self.values[taken])

    def where(self, keep: NDArray[np.bool_]) -> Ratings:
        """The same users with only the ratings that `keep` marks."""
        starts = np.concatenate([[0], np.cumsum(keep)])[self.starts]
        return Ratings(self.catalogue, self.user_ids, starts, self.items[keep], self.values[keep])


@dataclass(frozen=True)
class Shape:
    users: int
    items: int
    ratings: int

    @property
    def density(self) -> float:
        return self.ratings / (self.users * self.items)
