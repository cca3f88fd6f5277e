"""Train, import and load a model from Python."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import data.datasets
import harness.service.train
from data.inputs import Missing
from data.ratings import Catalogue
from harness.api.arguments import (
    Columns,
    FilePath,
    Table,
)
from harness.api.errors import warn
from harness.progress import Progress
from harness.service.validation import Validation
from harness.studies import public_list
from protocols.models import storage
from protocols.models.kind import AnyModel
from protocols.models.kinds import kind_of
from reports.importing.record import Changes
from reports.records import ScoreUnit
from reports.units import counted


class Model:
    """A trained model: the Server's secret. `train` and `load_model` make one."""

    def __init__(
        self,
        _model: AnyModel,
        _validation: Validation | None = None,
        _changes: Changes | None = None,
    ) -> None:
        self._model, self._validation, self._changes = _model, _validation, _changes

    @property
    def kind(self) -> str:
        """As `train` takes it in `model`."""
        return kind_of(self._model).name

    @property
    def items(self) -> pd.DataFrame:
        """The catalogue, with the columns `item` and `title`."""
        return item_frame(self._model.catalogue)

    @property
    def synthetic(self) -> bool:
        """Whether it was trained on synthetic ratings."""
        return self._model.synthetic

    @property
    def epsilon(self) -> float | None:
        """With `delta`, the differential privacy of its training users. None if they have none."""
        return self._model.guarantee.epsilon if self._model.guarantee else None

    @property
    def delta(self) -> float | None:
        return self._model.guarantee.delta if self._model.guarantee else None

    @property
    def validation_rmse(self) -> float | None:
        """The error on users left out of a first fit. None for ranks, or after `load_model`."""
        return self._validation.rmse if self._validation else None

    @property
    def validation_ndcg(self) -> float | None:
        """nDCG@10 on the same users. `import_model` gives both only with `ratings`."""
        return self._validation.ndcg if self._validation else None

    @property
    def scores(self) -> ScoreUnit:
        """What its scores are: "stars", or "ranks" if only their order counts."""
        return kind_of(self._model).scores

    @property
    def changes(self) -> Changes | None:
        """What the rank cut and the rounding changed. None unless `import_model` made it."""
        return self._changes

    def save(self, path: FilePath) -> None:
        """Write an `.npz` file. An older one stays whole until the new one is complete."""
        storage.save(self._model, Path(os.path.expanduser(path)))

    def __repr__(self) -> str:
        label = ", synthetic" if self.synthetic else ""
        return f"<Model {self.kind}, {counted(len(self._model.catalogue), 'item')}{label}>"


def train(
    ratings: Table,
    *,
    titles: Table | None = None,
    model: str = "cryptorec",
    dim: int | None = None,
    seed: int = 0,
    columns: Columns | None = None,
    scale: Sequence[float] | None = None,
    feedback: str | None = None,
    missing: Missing | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
) -> Model:
    """Train on all of `ratings`: a frame or file of user, item and rating, or a dataset's name.

    `titles` holds item ids and their titles. `model` is the kind to train, and `dim` its dimension
    (by default the kind's own). `columns`, such as `{"user": "who"}`, and `scale`, such as
    `(1, 10)`, say what cannot be recognised. The same input and `seed` give the same model.
    `feedback` is "ratings", "counts" or "clicks", and `missing` the codes for not rated.

    `epsilon` and `delta` give each user differential privacy. `titles` must then be a public list
    of the items, `scale` must be given, and `seed` no longer fixes the model.
    """
    plan = harness.service.train.plan(model, dim, seed, epsilon, delta)
    read = partial(
        data.datasets.load, ratings, seed=seed, columns=columns, feedback=feedback, missing=missing
    )
    if plan.guarantee:
        dataset = public_list.load(read, ratings, titles, scale, feedback)
    else:
        dataset = read(titles=titles, scale=scale)
    warn(dataset.notes)
    trained = harness.service.train.fit(dataset, plan, Progress())
    warn(trained.warnings)
    return Model(trained.model, trained.validation)


def import_model(
    items: Iterable[Any] | FilePath | None = None,
    *,
    factors: Any = None,
    matrix: Any = None,
    biases: Any = None,
    titles: Table | None = None,
    scores: str = "ranks",
    feedback: str | None = None,
    scale: Sequence[float] | None = None,
    dim: int | None = None,
    regularisation: float | None = None,
    ratings: Table | None = None,
    columns: Columns | None = None,
    missing: Missing | None = None,
    seed: int = 0,
) -> Model:
    """A model of item `factors`, or of an item-by-item `matrix`, that another library trained.

    `items` holds the id of each row. The keywords are the flags of `cryptorec import`, and an
    array may be given in memory or as a file. The result's `changes` says what was lost.
    """
    from harness.service import importing

    request = importing.ImportRequest(
        items=items,
        factors=factors,
        matrix=matrix,
        biases=biases,
        titles=titles,
        scores=scores,
        feedback=feedback,
        scale=scale,
        dim=dim,
        regularisation=regularisation,
        ratings=ratings,
        columns=columns,
        missing=missing,
        seed=seed,
    )
    imported = importing.convert(request)
    warn(imported.warnings)
    return Model(imported.model, imported.validation, imported.changes)


def load_model(path: FilePath) -> Model:
    """Read and check a file that `Model.save` or `cryptorec train` wrote."""
    return Model(storage.load(Path(os.path.expanduser(path))))


def item_frame(catalogue: Catalogue) -> pd.DataFrame:
    return pd.DataFrame({"item": catalogue.item_ids, "title": catalogue.titles})
