"""`item-knn`, as the rest of the project meets it."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from data.ratings import Catalogue, Floats, Indices, Ratings, Row
from data.split import split
from protocols.models.arrays import FLOATS, INTEGERS, Arrays, field, require
from protocols.models.kind import Kind, Options, Progress, Recipe, Rehearsal
from protocols.models.knn import model as knn
from protocols.models.knn.model import MAX_DAMPING, KnnModel


class KnnKind(Kind[KnnModel]):
    name = "item-knn"
    model, dim = KnnModel, None

    def recipe(self, options: Options) -> Recipe[KnnModel]:
        from protocols.models.knn import training

        def train(ratings: Ratings, _: Progress | None, rehearsal: Rehearsal | None) -> KnnModel:
            if rehearsal:
                validation = split(ratings, options.seed)
                rehearsal(training.train(validation.server), validation)
            return training.train(ratings)

        return Recipe(training.VERSION, asdict(training.KnnSettings()), train)

    def predict(self, model: KnnModel, row: Row, items: Indices | slice = slice(None)) -> Floats:
        return knn.predict(model, row, items)

    def to_arrays(self, model: KnnModel) -> dict[str, Any]:
        return {
            "item_means": model.item_means,
            "neighbours": model.neighbours,
            "similarities": model.similarities,
            "damping": float(model.damping),
        }

    def from_arrays(self, arrays: Arrays, catalogue: Catalogue) -> KnnModel:
        m = len(catalogue)
        neighbours = field(arrays, "neighbours", INTEGERS, m, None)
        require(neighbours.size > 0, "`neighbours` is empty")
        require(((neighbours >= 0) & (neighbours < m)).all(), "`neighbours` has an unknown item")
        require(np.diff(np.sort(neighbours)).all(), "`neighbours` repeats an item within a row")
        similarities = field(arrays, "similarities", FLOATS, *neighbours.shape)
        require((np.abs(similarities) <= 1).all(), "`similarities` has a value outside -1 to 1")
        damping = float(field(arrays, "damping", FLOATS))
        require(0 < damping <= MAX_DAMPING, f"`damping` is not above 0 and at most {MAX_DAMPING}")
        return KnnModel(
            catalogue,
            field(arrays, "item_means", FLOATS, m).astype(np.float64),
            neighbours.astype(np.int32, copy=False),
            similarities.astype(np.float32, copy=False),
            damping,
        )

    def synthetic(self, catalogue: Catalogue, dim: int) -> KnnModel:
        """It has no use for `dim`, and keeps the default number of neighbours."""
        return knn.synthetic(catalogue)

    def small(self, catalogue: Catalogue, dim: int, seed: int = 0) -> KnnModel:
        return knn.synthetic(catalogue, seed, neighbours=dim)

    def twins(self, model: KnnModel, unrated: Indices) -> tuple[KnnModel, KnnModel]:
        s, untouched = model.similarities, np.isin(model.neighbours, unrated)
        return model, replace(model, similarities=np.where(untouched, -s, s))


ITEM_KNN = KnnKind()
