"""The model file: an `.npz` without pickles, which NumPy alone can read."""

import zipfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from data.errors import InputError
from data.files import write_atomically
from protocols.models.arrays import (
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
from protocols.models.kind import AnyModel, Kind, M
from protocols.models.kinds import KINDS, kind_of
from protocols.models.privacy import Guarantee

FORMAT_VERSION = 1

_REMEDY = "Train the model again, or restore the file from a copy."


def save(model: AnyModel, path: Path) -> None:
    """Write the model. An older file at `path` stays whole until the new one is."""
    kind = kind_of(model)
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "kind": kind.name,
        "synthetic": model.synthetic,
        **(asdict(model.guarantee) if model.guarantee else {}),
        **of_catalogue(model.catalogue),
        **kind.to_arrays(model),
    }
    with write_atomically(path) as file:
        np.savez(file, **arrays)


@overload
def load(path: Path) -> AnyModel: ...
@overload
def load(path: Path, kind: Kind[M]) -> M: ...
def load(path: Path, kind: Kind[Any] | None = None) -> Any:
    """Read a model, checking every array. Given a `kind`, refuse any other."""
    arrays = _read(path)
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


def _read(path: Path) -> Arrays:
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
