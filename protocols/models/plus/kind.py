"""`cryptorec-plus`, as the rest of the project meets it."""

from collections.abc import Mapping
from dataclasses import asdict

from data.ratings import Floats, Ratings, Row
from protocols.descriptor import Declaration
from protocols.integers import IntegerModel
from protocols.interface import IdealFunction
from protocols.models.kind import AccuracyRow, Options, Recipe
from protocols.models.linear.kind import LinearKind, OneStep
from protocols.models.plus import one_step
from protocols.models.plus.circuit import FeatureStepCircuit
from protocols.models.plus.model import DIM, PlusModel, predict, scores


class _FeatureStep(OneStep[PlusModel]):
    def reference(self, model: PlusModel, row: Row) -> Floats:
        return predict(model, row, step=True)

    def block(self, model: PlusModel, users: Ratings) -> Floats:
        return scores(model, users, step=True)

    def ideal_function(self, theta: IntegerModel, declared: Declaration) -> IdealFunction:
        return lambda row: one_step.retrain_once(theta, row, declared)

    def circuit(self, declared: Declaration) -> FeatureStepCircuit:
        return FeatureStepCircuit(declared)


class Plus(LinearKind[PlusModel]):
    name = "cryptorec-plus"
    model, dim, synthetic_eta = PlusModel, DIM, 0.1
    one_step = _FeatureStep()

    def recipe(self, options: Options) -> Recipe[PlusModel]:
        from protocols.models.plus import training

        settings = training.PlusSettings(dim=options.dim or DIM, seed=options.seed)
        return Recipe(
            training.VERSION,
            asdict(settings),
            lambda ratings, *told: training.train(ratings, settings, *told),
        )

    def accuracy_rows(self) -> Mapping[str, AccuracyRow]:
        return self._rows(scores, one_step.scores)


CRYPTOREC_PLUS = Plus()
