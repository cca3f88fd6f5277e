"""The model file: an `.npz` without pickles, which NumPy alone can read."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data.errors import InputError
from data.files import write_atomically
from data.ratings import Catalogue, Ratings, Scale
from protocols.models.cryptorec import Model, Peers

FORMAT_VERSION = 1

_KIND = "cryptorec"
_TEXT, _FLOATS, _INTEGERS, _FLAG = "U", "f", "iu", "b"
_REMEDY = "Train the model again, or restore the file from a copy."

_Arrays = Mapping[str, NDArray[Any]]


def save(model: Model, path: Path) -> None:
    """Write the model. An older file at `path` stays whole until the new one is."""
    catalogue = model.catalogue
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "kind": _KIND,
        "synthetic": model.synthetic,
        "item_ids": np.array(catalogue.item_ids, np.str_),
        "titles": np.array(catalogue.titles, np.str_),
        "scale": np.array([catalogue.scale.low, catalogue.scale.high, catalogue.scale.step], float),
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
    with write_atomically(path) as file:
        np.savez(file, **arrays)


def load(path: Path) -> Model:
    """Read a model, checking every array."""
    arrays = _read(path)
    if "format_version" not in arrays:
        raise InputError(f"{path} is not a CryptoRec model: it has no `format_version`.")
    try:
        version = int(_field(arrays, "format_version", _INTEGERS))
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has model format {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade cryptorec."
            )
        _require(version >= 1, f"there is no format {version}")
        kind = str(_field(arrays, "kind", _TEXT))
        if kind != _KIND:
            raise InputError(
                f"{path} holds a model of kind {kind[:40]!r}, and this release knows only "
                f"{_KIND!r}. Upgrade cryptorec."
            )
        return _model(arrays)
    except _Damage as damage:
        raise InputError(f"The model file {path} is damaged: {damage}. {_REMEDY}") from None


class _Damage(Exception):
    """What is wrong inside a file that could be opened."""


def _read(path: Path) -> _Arrays:
    try:
        with open(path, "rb") as file:
            try:
                with zipfile.ZipFile(file) as archive:
                    names = [name for name in archive.namelist() if name.endswith(".npy")]
                    return {name.removesuffix(".npy"): _member(archive, name) for name in names}
            except MemoryError:
                raise InputError(f"{path} is damaged, or too large for this machine.") from None
            # Bad bytes surface from zipfile, its codecs and NumPy's header parser as a dozen types.
            except Exception as error:
                raise InputError(
                    f"{path} is damaged or is not a CryptoRec model: it cannot be read as an "
                    f".npz without pickles. {_REMEDY}"
                ) from error
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror or error}.") from error


def _member(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(name) as member:
        array: NDArray[Any] = np.lib.format.read_array(member, allow_pickle=False)
        # zipfile verifies the checksum only once it reaches the end.
        if member.read(1):
            raise zipfile.BadZipFile(f"{name} is longer than its header says")
    return array


def _model(arrays: _Arrays) -> Model:
    item_ids = tuple(_field(arrays, "item_ids", _TEXT, None).tolist())
    m = len(item_ids)
    _require(len(set(item_ids)) == m, "`item_ids` repeats an id")
    low, high, step = _field(arrays, "scale", _FLOATS, 3).tolist()
    _require(low <= high and step > 0, "`scale` is not a lowest rating, a highest and a step")
    titles = tuple(_field(arrays, "titles", _TEXT, m).tolist())
    catalogue = Catalogue(item_ids, titles, Scale(low, high, step))

    A = _field(arrays, "A", _FLOATS, m, None)
    _require(A.size > 0, "`A` is empty")
    eta, lam = (float(_field(arrays, name, _FLOATS)) for name in ("eta", "lam"))
    _require(eta >= 0 and lam >= 0, "`eta` or `lam` is negative")
    has_peers = any(name.startswith("peer_") for name in arrays)
    return Model(
        catalogue,
        A,
        _field(arrays, "Q", _FLOATS, *A.shape),
        _field(arrays, "item_bias", _FLOATS, m).astype(np.float64),
        eta,
        lam,
        _peers(arrays, catalogue) if has_peers else None,
        bool(_field(arrays, "synthetic", _FLAG)),
    )


def _peers(arrays: _Arrays, catalogue: Catalogue) -> Peers:
    ids = tuple(_field(arrays, "peer_ids", _TEXT, None).tolist())
    starts = _field(arrays, "peer_starts", _INTEGERS, len(ids) + 1).astype(np.int64)
    items = _field(arrays, "peer_items", _INTEGERS, None).astype(np.int64)
    values = _field(arrays, "peer_values", _FLOATS, len(items)).astype(np.float64)
    _require(
        starts[0] == 0 and starts[-1] == len(items) and (starts[1:] >= starts[:-1]).all(),
        "`peer_starts` does not divide up `peer_items`",
    )
    _require(((items >= 0) & (items < len(catalogue))).all(), "`peer_items` has an unknown item")
    user_bias = _field(arrays, "peer_bias", _FLOATS, len(ids)).astype(np.float64)
    return Peers(Ratings(catalogue, ids, starts, items, values), user_bias)


def _field(arrays: _Arrays, name: str, kinds: str, *shape: int | None) -> NDArray[Any]:
    """The named array, of one of these NumPy kinds and this shape (`None` is any length)."""
    _require(name in arrays, f"`{name}` is missing")
    array = arrays[name]
    _require(array.dtype.kind in kinds, f"`{name}` has the wrong type, {array.dtype.name}")
    fits = array.ndim == len(shape) and all(
        wanted in (None, actual) for wanted, actual in zip(shape, array.shape, strict=True)
    )
    _require(fits, f"`{name}` has the wrong shape, {array.shape}")
    if kinds == _FLOATS:
        _require(array.itemsize in (4, 8), f"`{name}` is neither single nor double precision")
        _require(np.isfinite(array).all(), f"`{name}` holds a value that is not finite")
    return array


def _require(condition: bool | np.bool_, damage: str) -> None:
    if not condition:
        raise _Damage(damage)
