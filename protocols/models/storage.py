"""The model file: an `.npz` without pickles, which NumPy alone can read."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, overload

import numpy as np

from data.errors import InputError
from data.files import write_atomically
from data.tables import limits, npz
from protocols.models.arrays import (
    AS_JSON,
    FLAG,
    FLOATS,
    INTEGERS,
    TEXT,
    Arrays,
    Damage,
    field,
    of_catalogue,
    require,
    to_catalogue,
)
from protocols.models.kind import AnyModel, Kind
from protocols.models.kinds import KINDS, kind_of
from protocols.models.privacy import Guarantee

FORMAT_VERSION = 2
"""Format 2 adds texts as JSON. A model that needs none is written as format 1."""
_UNPACKED_RATIO = 10
"""`save` does not compress, and trained weights hardly shrink."""

_REMEDY = "Train the model again, or restore the file from a copy."


def save(model: AnyModel, path: Path) -> None:
    """Write the model. An older file at `path` stays whole until the new one is."""
    kind = kind_of(model)
    arrays: dict[str, Any] = {
        "kind": kind.name,
        "synthetic": model.synthetic,
        **(asdict(model.guarantee) if model.guarantee else {}),
        **of_catalogue(model.catalogue),
        **kind.to_arrays(model),
    }
    version = 2 if any(name.endswith(AS_JSON) for name in arrays) else 1
    with write_atomically(path) as file:
        np.savez(file, format_version=version, **arrays)


@overload
def load(path: Path) -> AnyModel: ...
@overload
def load[M: AnyModel](path: Path, kind: Kind[M]) -> M: ...
def load(path: Path, kind: Kind[Any] | None = None) -> Any:
    """Read a model, checking every array. Given a `kind`, refuse any other."""
    try:
        with open(path, "rb") as file:
            limit = max(limits.UNPACKED_BYTES, _UNPACKED_RATIO * os.fstat(file.fileno()).st_size)
            return _model(path, npz.Archive(file, limit, maps=True), kind)
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror or error}.") from error
    except npz.TooLarge:
        raise InputError(
            f"{path} is damaged, or unpacks to more than {limit:,} bytes. If you trust it, save it "
            f"uncompressed: numpy.savez('model.npz', **numpy.load({str(path)!r}))"
        ) from None
    except npz.Unreadable as error:
        if isinstance(error.__cause__, MemoryError):
            raise InputError(f"{path} is damaged, or too large for this machine.") from None
        raise InputError(
            f"{path} is damaged or is not a CryptoRec model: it cannot be read as an "
            f".npz without pickles. {_REMEDY}"
        ) from error


def _model(path: Path, arrays: Arrays, kind: Kind[Any] | None) -> Any:
    if "format_version" not in arrays:
        raise InputError(f"{path} is not a CryptoRec model: it has no `format_version`.")
    try:
        version = int(field(arrays, "format_version", INTEGERS))
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has model format {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade cryptorec."
            )
        require(version >= 1, f"there is no format {version}")
        name = str(field(arrays, "kind", TEXT))
        if name not in KINDS:
            raise InputError(
                f"{path} holds a model of kind {name[:40]!r}, and this release knows only "
                f"{', '.join(KINDS)}. Upgrade cryptorec."
            )
        if kind and name != kind.name:
            raise InputError(
                f"{path} holds a model of kind {name!r}, not {kind.name!r}. "
                "Choose a protocol that serves it, or another model."
            )
        model = KINDS[name].from_arrays(arrays, to_catalogue(arrays))
        synthetic = bool(field(arrays, "synthetic", FLAG))
        return replace(model, synthetic=synthetic, guarantee=_guarantee(arrays))
    except Damage as damage:
        raise InputError(f"The model file {path} is damaged: {damage}. {_REMEDY}") from None


def _guarantee(arrays: Arrays) -> Guarantee | None:
    if "epsilon" not in arrays and "delta" not in arrays:
        return None
    try:
        return Guarantee(*(float(field(arrays, name, FLOATS)) for name in ("epsilon", "delta")))
    except InputError as error:
        raise Damage(str(error).rstrip(".")) from None
