"""What the rest of the project may know of a model. Each kind's folder has one `Kind`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from data.errors import InputError
from data.ratings import Catalogue, Floats, Indices, Ratings, Row
from data.split import Split
from protocols.descriptor import MAX_DIM
from protocols.models.arrays import Arrays
from protocols.models.metrics import Metrics, measure
from protocols.models.privacy import Guarantee, Mechanism
from reports.records import ScoreUnit

Progress = Callable[[int, int, float], None]
"""Called after each epoch with the epochs done, the most there can be, and the validation figure:
RMSE or, for a model that only ranks, nDCG@10."""


@dataclass(frozen=True, eq=False)
class AnyModel(ABC):
    """The Server's private input."""

    catalogue: Catalogue
    synthetic: bool = field(default=False, kw_only=True)
    """Whether the training data was synthetic, or there was none."""
    guarantee: Guarantee | None = field(default=None, kw_only=True)
    """The differential privacy that its training gave the users, if any."""

    @property
    @abstractmethod
    def dim(self) -> int: ...

    @property
    def density(self) -> float | None:
        """For a sparse model, whose `dim` counts neighbours: the share of item pairs it keeps."""
        return None


Rehearsal = Callable[[AnyModel, Split], None]
"""Training calls it once, with a model that was fitted without the Clients of that split."""


@dataclass(frozen=True)
class Options:
    """What the commands' flags say about training. None leaves a choice to the kind."""

    dim: int | None = None
    seed: int = 0
    eta: float | None = None
    lam: float | None = None

    def __post_init__(self) -> None:
        for name, value, least in ("dim", self.dim, 1), ("seed", self.seed, 0):
            if value is not None and (not isinstance(value, int | np.integer) or value < least):
                raise InputError(f"`{name}` must be a whole number from {least} up, not {value}.")
            object.__setattr__(self, name, value if value is None else int(value))
        if self.dim and self.dim > MAX_DIM:
            raise InputError(f"The dimension can be at most {MAX_DIM:,}, not {self.dim:,}.")


@dataclass(frozen=True)
class Recipe[M: AnyModel]:
    """One way to train. With the ratings, `version` and `settings` fix the model."""

    version: int
    settings: Mapping[str, Any]
    train: Callable[[Ratings, Progress | None, Rehearsal | None], M]


class AccuracyRow(NamedTuple):
    """One way to serve a model, as `accuracy` scores it."""

    scores: Callable[[Any, Ratings], Floats]
    """From the model and a block of Clients to their predictions, as users x items."""
    steps: int = 0


class Kind[M: AnyModel](ABC):
    """Import SciPy only inside methods, or it would count in the RAM of every party."""

    name: str
    model: type[M]
    dim: int | None
    """The default of `--dim`. None if it has no dimension to choose."""
    scores: ScoreUnit = "stars"
    """With "ranks", only their order means anything."""
    trainable = True
    private = False
    """Whether it can be trained with differential privacy."""

    @property
    def validated_by(self) -> str:
        return "RMSE" if self.scores == "stars" else "nDCG@10"

    @abstractmethod
    def recipe(self, options: Options) -> Recipe[M]: ...

    def train_privately(self, ratings: Ratings, mechanism: Mechanism, dim: int | None = None) -> M:
        """The catalogue of `ratings` must be public. Each call spends the guarantee again, and no
        seed fixes the result, so there is no `Recipe` and no cache."""
        return replace(self._fit_privately(ratings, mechanism, dim), guarantee=mechanism.guarantee)

    def _fit_privately(self, ratings: Ratings, mechanism: Mechanism, dim: int | None) -> M:
        raise NotImplementedError(f"{self.name} is not `private`")

    @abstractmethod
    def predict(self, model: M, row: Row, items: Indices | slice = slice(None)) -> Floats:
        """In the clear, before any re-training."""

    def block(self, model: M, users: Ratings) -> Floats:
        """`predict` for many users, as users x items."""
        return np.array([self.predict(model, users.row(u)) for u in range(len(users.user_ids))])

    def held_out_rmse(self, model: M, parts: Split) -> float:
        total = 0.0
        for user in np.flatnonzero(parts.held_out.counts).tolist():
            hidden = parts.held_out.row(user)
            errors = self.predict(model, parts.fed.row(user), hidden.items) - hidden.values
            total += float(errors @ errors)
        return math.sqrt(total / len(parts.held_out))

    def metrics(self, model: M, parts: Split) -> Metrics:
        return measure(lambda users: self.block(model, parts.fed.of_users(users)), parts)

    def kept_users(self, model: M) -> tuple[str, ...]:
        """The ids of the training users whose ratings the model itself holds."""
        return ()

    def accuracy_rows(self) -> Mapping[str, AccuracyRow]:
        """By their names in the table. Empty if a baseline's row already covers it."""
        return {}

    @abstractmethod
    def to_arrays(self, model: M) -> dict[str, Any]:
        """Its own part of the model file."""

    @abstractmethod
    def from_arrays(self, arrays: Arrays, catalogue: Catalogue) -> M:
        """Check every array, and raise `Damage` for a bad one."""

    @abstractmethod
    def synthetic(self, catalogue: Catalogue, dim: int) -> M:
        """Weights that cost what trained ones do, and are the same on every machine."""

    @abstractmethod
    def small(self, catalogue: Catalogue, dim: int, seed: int = 0) -> M:
        """Random weights for the security games, large enough to survive coarse rounding."""

    @abstractmethod
    def twins(self, model: M, unrated: Indices) -> tuple[M, M]:
        """Two models that differ, but answer alike whoever has rated none of `unrated`."""
