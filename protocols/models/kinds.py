"""Every kind of model. Adding one takes its folder and one line here."""

from collections.abc import Mapping
from typing import Any

from data.errors import InputError
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.kind import AnyModel, Kind
from protocols.models.knn.kind import ITEM_KNN
from protocols.models.plus.kind import CRYPTOREC_PLUS

_ALL: tuple[Kind[Any], ...] = (
    CRYPTOREC,
    CRYPTOREC_PLUS,
    ITEM_KNN,
)
KINDS: Mapping[str, Kind[Any]] = {kind.name: kind for kind in _ALL}


def kind_named(name: str) -> Kind[Any]:
    if name not in KINDS:
        raise InputError(f"There is no model {name!r}. Choose from: {', '.join(sorted(KINDS))}.")
    return KINDS[name]


def kind_of(model: AnyModel) -> Kind[Any]:
    return next(kind for kind in KINDS.values() if type(model) is kind.model)
