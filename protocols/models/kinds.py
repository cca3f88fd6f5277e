"""Every kind of model. A protocol names the one that it serves, and so does a model file."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from data.ratings import Catalogue, Floats, Indices, Ratings, Row
from protocols.models import arrays
from protocols.models.arrays import Arrays
from protocols.models.cryptorec import model as cryptorec
from protocols.models.knn import model as knn
from protocols.models.plus import model as plus

if TYPE_CHECKING:
    from protocols.models.cryptorec.training import Progress, Settings

AnyModel: TypeAlias = cryptorec.Model | knn.KnnModel
M = TypeVar("M", bound=AnyModel)


@dataclass(frozen=True)
class Recipe(Generic[M]):
    """One way to train. With the ratings, `version` and `settings` fix the model."""

    version: int
    settings: Mapping[str, Any]
    train: "Callable[[Ratings, Progress | None], M]"


@dataclass(frozen=True)
class Kind(Generic[M]):
    name: str
    model: type[M]
    recipe: "Callable[[Settings], Recipe[M]]"
    """How the commands train it, given their flags."""
    predict: Callable[[M, Row, Indices], Floats]
    """In the clear, and for these items only."""
    to_arrays: Callable[[M], dict[str, Any]]
    from_arrays: Callable[[Arrays, Catalogue], M]
    dim: int = cryptorec.DIM
    """The default of `--dim`."""


# Training is imported late: it brings SciPy, which would count in the RAM of every Server.


def _cryptorec_recipe(settings: "Settings") -> Recipe[cryptorec.Model]:
    from protocols.models.cryptorec import training

    return Recipe(
        training.VERSION,
        asdict(settings),
        lambda ratings, progress: training.train(ratings, settings, progress),
    )


def _plus_recipe(given: "Settings") -> Recipe[plus.PlusModel]:
    from protocols.models.plus import training as plus_training

    settings = plus_training.PlusSettings(dim=given.dim, seed=given.seed)
    return Recipe(
        plus_training.VERSION,
        asdict(settings),
        lambda ratings, progress: plus_training.train(ratings, settings, progress),
    )


def _knn_recipe(_: "Settings") -> Recipe[knn.KnnModel]:
    from protocols.models.knn import training as knn_training

    settings = asdict(knn_training.KnnSettings())
    return Recipe(knn_training.VERSION, settings, lambda ratings, _: knn_training.train(ratings))


def _cryptorec_predict(model: cryptorec.Model, row: Row, items: Indices) -> Floats:
    narrowed = replace(model, Q=model.Q[items], item_bias=model.item_bias[items])
    return cryptorec.predict(narrowed, row)


CRYPTOREC = Kind(
    "cryptorec",
    cryptorec.Model,
    _cryptorec_recipe,
    _cryptorec_predict,
    arrays.of_cryptorec,
    arrays.to_cryptorec,
)
CRYPTOREC_PLUS = Kind(
    plus.NAME,
    plus.PlusModel,
    _plus_recipe,
    plus.predict,
    arrays.of_plus,
    arrays.to_plus,
    plus.DIM,
)
ITEM_KNN = Kind("item-knn", knn.KnnModel, _knn_recipe, knn.predict, arrays.of_knn, arrays.to_knn)

KINDS: Mapping[str, Kind[Any]] = {kind.name: kind for kind in (CRYPTOREC, CRYPTOREC_PLUS, ITEM_KNN)}


def kind_of(model: AnyModel) -> Kind[Any]:
    return next(kind for kind in KINDS.values() if type(model) is kind.model)
