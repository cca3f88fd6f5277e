"""Each kind of model as the named arrays of its file, and back again with every array checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.ratings import Catalogue, Ratings, Scale
from protocols.models.cryptorec.model import Model, Peers
from protocols.models.knn.model import MAX_DAMPING, KnnModel
from protocols.models.plus.model import VECTORS, PlusModel

TEXT, _FLOATS, INTEGERS, _FLAG = "U", "f", "iu", "b"

Arrays = Mapping[str, NDArray[Any]]


class Damage(Exception):
    """What is wrong inside a file that could be opened."""


def of_catalogue(catalogue: Catalogue) -> dict[str, Any]:
    return {
        "item_ids": np.array(catalogue.item_ids, np.str_),
        "titles": np.array(catalogue.titles, np.str_),
        "scale": np.array([catalogue.scale.low, catalogue.scale.high, catalogue.scale.step], float),
    }


def to_catalogue(arrays: Arrays) -> Catalogue:
    item_ids = tuple(field(arrays, "item_ids", TEXT, None).tolist())
    m = len(item_ids)
    require(len(set(item_ids)) == m, "`item_ids` repeats an id")
    low, high, step = field(arrays, "scale", _FLOATS, 3).tolist()
    require(low <= high and step > 0, "`scale` is not a lowest rating, a highest and a step")
    titles = tuple(field(arrays, "titles", TEXT, m).tolist())
    return Catalogue(item_ids, titles, Scale(low, high, step))


def of_cryptorec(model: Model) -> dict[str, Any]:
    arrays: dict[str, Any] = {
        "A": model.A,
        "Q": model.Q,
        "item_bias": model.item_bias,
        "eta": float(model.eta),
        "lam": float(model.lam),
    }
    if model.peers is not None:
        ratings = model.peers.ratings
        arrays |= {
            "peer_ids": np.array(ratings.user_ids, np.str_),
            "peer_starts": ratings.starts,
            "peer_items": ratings.items,
            "peer_values": ratings.values,
            "peer_bias": model.peers.user_bias,
        }
    return arrays


def to_cryptorec(arrays: Arrays, catalogue: Catalogue) -> Model:
    m = len(catalogue)
    A = field(arrays, "A", _FLOATS, m, None)
    require(A.size > 0, "`A` is empty")
    eta, lam = (float(field(arrays, name, _FLOATS)) for name in ("eta", "lam"))
    require(eta >= 0 and lam >= 0, "`eta` or `lam` is negative")
    has_peers = any(name.startswith("peer_") for name in arrays)
    return Model(
        catalogue,
        A,
        field(arrays, "Q", _FLOATS, *A.shape),
        field(arrays, "item_bias", _FLOATS, m).astype(np.float64),
        eta,
        lam,
        _peers(arrays, catalogue) if has_peers else None,
        bool(field(arrays, "synthetic", _FLAG)),
    )


def _peers(arrays: Arrays, catalogue: Catalogue) -> Peers:
    ids = tuple(field(arrays, "peer_ids", TEXT, None).tolist())
    starts = field(arrays, "peer_starts", INTEGERS, len(ids) + 1).astype(np.int64)
    items = field(arrays, "peer_items", INTEGERS, None).astype(np.int64)
    values = field(arrays, "peer_values", _FLOATS, len(items)).astype(np.float64)
    require(
        starts[0] == 0 and starts[-1] == len(items) and (starts[1:] >= starts[:-1]).all(),
        "`peer_starts` does not divide up `peer_items`",
    )
    require(((items >= 0) & (items < len(catalogue))).all(), "`peer_items` has an unknown item")
    user_bias = field(arrays, "peer_bias", _FLOATS, len(ids)).astype(np.float64)
    return Peers(Ratings(catalogue, ids, starts, items, values), user_bias)


def of_plus(model: PlusModel) -> dict[str, Any]:
    return {"A": model.A, "Q": model.Q, "item_bias": model.item_bias, "eta": float(model.eta)}


def to_plus(arrays: Arrays, catalogue: Catalogue) -> PlusModel:
    m = len(catalogue)
    A = field(arrays, "A", _FLOATS, VECTORS * m, None)
    require(A.size > 0, "`A` is empty")
    eta = float(field(arrays, "eta", _FLOATS))
    require(eta >= 0, "`eta` is negative")
    return PlusModel(
        catalogue,
        A,
        field(arrays, "Q", _FLOATS, m, A.shape[1]),
        field(arrays, "item_bias", _FLOATS, m).astype(np.float64),
        eta,
        synthetic=bool(field(arrays, "synthetic", _FLAG)),
    )


def of_knn(model: KnnModel) -> dict[str, Any]:
    return {
        "item_means": model.item_means,
        "neighbours": model.neighbours,
        "similarities": model.similarities,
        "damping": float(model.damping),
    }


def to_knn(arrays: Arrays, catalogue: Catalogue) -> KnnModel:
    m = len(catalogue)
    neighbours = field(arrays, "neighbours", INTEGERS, m, None)
    require(neighbours.size > 0, "`neighbours` is empty")
    require(((neighbours >= 0) & (neighbours < m)).all(), "`neighbours` has an unknown item")
    require(np.diff(np.sort(neighbours)).all(), "`neighbours` repeats an item within a row")
    similarities = field(arrays, "similarities", _FLOATS, *neighbours.shape)
    require((np.abs(similarities) <= 1).all(), "`similarities` has a value outside -1 to 1")
    damping = float(field(arrays, "damping", _FLOATS))
    require(0 < damping <= MAX_DAMPING, f"`damping` is not above 0 and at most {MAX_DAMPING}")
    return KnnModel(
        catalogue,
        field(arrays, "item_means", _FLOATS, m).astype(np.float64),
        neighbours.astype(np.int32, copy=False),
        similarities.astype(np.float32, copy=False),
        damping,
        bool(field(arrays, "synthetic", _FLAG)),
    )


def field(arrays: Arrays, name: str, kinds: str, *shape: int | None) -> NDArray[Any]:
    """The named array, of one of these NumPy kinds and this shape (`None` is any length)."""
    require(name in arrays, f"`{name}` is missing")
    array = arrays[name]
    require(array.dtype.kind in kinds, f"`{name}` has the wrong type, {array.dtype.name}")
    fits = array.ndim == len(shape) and all(
        wanted in (None, actual) for wanted, actual in zip(shape, array.shape, strict=True)
    )
    require(fits, f"`{name}` has the wrong shape, {array.shape}")
    if kinds == _FLOATS:
        require(array.itemsize in (4, 8), f"`{name}` is neither single nor double precision")
        require(np.isfinite(array).all(), f"`{name}` holds a value that is not finite")
    return array


def require(condition: bool | np.bool_, damage: str) -> None:
    if not condition:
        raise Damage(damage)
