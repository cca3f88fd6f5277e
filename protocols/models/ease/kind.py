"""`ease`, as the rest of the project meets it."""

from collections.abc import Mapping

from data.ratings import Ratings
from protocols.models.ease.model import DIM, EaseModel
from protocols.models.kind import AccuracyRow, Options, Recipe
from protocols.models.linear.kind import LinearKind
from protocols.models.privacy import Mechanism


class Ease(LinearKind[EaseModel]):
    name, scores = "ease", "ranks"
    model, dim = EaseModel, DIM
    private = True

    def recipe(self, options: Options) -> Recipe[EaseModel]:
        from protocols.models.ease import training

        return Recipe(
            training.VERSION,
            {"dim": options.dim, "seed": options.seed},
            lambda ratings, *told: training.train(ratings, options.dim, options.seed, *told),
        )

    def _fit_privately(self, ratings: Ratings, mechanism: Mechanism, dim: int | None) -> EaseModel:
        from protocols.models.ease import private

        return private.train(ratings, mechanism, dim)

    def accuracy_rows(self) -> Mapping[str, AccuracyRow]:
        from protocols.models.linear import scores

        return {
            self.name: AccuracyRow(scores.in_floats),
            f"{self.name}-fixed": AccuracyRow(scores.in_fixed_point),
        }


EASE = Ease()
