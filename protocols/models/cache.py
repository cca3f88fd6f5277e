"""Train once for the same ratings and settings."""

import hashlib
import json
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from data.errors import InputError
from data.files import cache_dir
from data.ratings import Ratings
from protocols.models import storage
from protocols.models.cryptorec.training import Progress, Settings
from protocols.models.kinds import CRYPTOREC, Kind, Recipe


def cached_model(
    ratings: Ratings,
    settings: Settings,
    progress: Progress | None = None,
    *,
    synthetic: bool = False,
    kind: Kind[Any] = CRYPTOREC,
) -> Path:
    """The path of a sound model file, trained now unless the cache has one.

    Concurrent callers take turns, so that one trains and none sees the file change afterwards.
    """
    recipe = kind.recipe(settings)
    # Only the paper's model has no prefix, so that two kinds never share a file.
    prefix = "" if kind is CRYPTOREC else f"{kind.name}-"
    path = cache_dir() / "models" / f"{prefix}{_digest(ratings, recipe, synthetic)}.npz"
    if _is_sound(path):
        return path
    with _locked(path.with_suffix(".lock")):
        if not _is_sound(path):
            model = recipe.train(ratings, progress)
            storage.save(replace(model, synthetic=synthetic), path)
    return path


def _locked(path: Path) -> AbstractContextManager[object]:
    """The system drops the lock with its process, so a killed caller blocks nobody."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        return FileLock(path).acquire()
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache {path.parent}: {error.strerror or error}. "
            "Set CRYPTOREC_CACHE_DIR to a folder you can write to."
        ) from error


def _is_sound(path: Path) -> bool:
    try:
        storage.load(path)
    except InputError:
        return False
    return True


def _digest(ratings: Ratings, recipe: Recipe[Any], synthetic: bool) -> str:
    catalogue, scale = ratings.catalogue, ratings.catalogue.scale
    described = {
        "versions": [recipe.version, storage.FORMAT_VERSION],
        "settings": recipe.settings,
        "synthetic": synthetic,
        "scale": [float(scale.low), float(scale.high), float(scale.step)],
        "names": [catalogue.item_ids, catalogue.titles, ratings.user_ids],
    }
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    for array, dtype in (ratings.starts, "<i8"), (ratings.items, "<i8"), (ratings.values, "<f8"):
        digest.update(np.ascontiguousarray(array, dtype).data)
    return digest.hexdigest()[:32]
