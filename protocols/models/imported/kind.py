"""Imported models, as the rest of the project meets them."""

from data.errors import InputError
from protocols.models.imported.model import ImportedRanking, ImportedRating
from protocols.models.kind import Options, Recipe
from protocols.models.linear.kind import LinearKind
from protocols.models.linear.model import LinearModel
from reports.records import ScoreUnit

DIM = 256


class ImportedKind[L: LinearModel](LinearKind[L]):
    dim, trainable = DIM, False

    def __init__(self, name: str, model: type[L], scores: ScoreUnit) -> None:
        self.name, self.model, self.scores = name, model, scores

    def recipe(self, options: Options) -> Recipe[L]:
        raise InputError(f"A model of kind {self.name} is not trained here. `import` makes one.")


IMPORTED = (
    ImportedKind("imported-ranking", ImportedRanking, "ranks"),
    ImportedKind("imported-rating", ImportedRating, "stars"),
)
