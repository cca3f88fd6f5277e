"""Every kind of model. Adding one takes its folder and one line here."""

from collections.abc import Mapping
from typing import Any

from data.errors import InputError
from protocols.models import privacy
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.ease.kind import EASE
from protocols.models.imported.kind import IMPORTED
from protocols.models.kind import AnyModel, Kind
from protocols.models.knn.kind import ITEM_KNN
from protocols.models.plus.kind import CRYPTOREC_PLUS
from reports.records import ScoreUnit

_ALL: tuple[Kind[Any], ...] = (
    CRYPTOREC,
    CRYPTOREC_PLUS,
    ITEM_KNN,
    EASE,
    *IMPORTED,
)
KINDS: Mapping[str, Kind[Any]] = {kind.name: kind for kind in _ALL}


def kind_named(name: str) -> Kind[Any]:
    if name not in KINDS:
        raise InputError(
            f"There is no model {name!r}. Choose from: {', '.join(sorted(trainable()))}."
        )
    return KINDS[name]


def kind_of(model: AnyModel) -> Kind[Any]:
    return next(kind for kind in KINDS.values() if type(model) is kind.model)


def check_private(kind: Kind[Any]) -> None:
    """Raises `InputError` unless this kind can be trained with differential privacy, and now."""
    if not kind.private:
        able = " or ".join(f"--model {each.name}" for each in _ALL if each.private)
        raise InputError(f"{kind.name} cannot be trained with --epsilon. Use {able}.")
    privacy.check_installed()


def trainable(scores: ScoreUnit | None = None) -> list[str]:
    return [k.name for k in _ALL if k.trainable and scores in (None, k.scores)]
