"""Train once for the same ratings and options."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from data import cache
from data.errors import InputError
from data.ratings import Ratings
from protocols.models import storage
from protocols.models.kind import Kind, Options, Progress


def cached_model(
    kind: Kind[Any],
    ratings: Ratings,
    options: Options,
    progress: Progress | None = None,
    *,
    synthetic: bool = False,
) -> Path:
    """The path of a sound model file, trained now unless the cache has one."""
    recipe = kind.recipe(options)
    made_from = [recipe.version, storage.FORMAT_VERSION, recipe.settings, synthetic, ratings.digest]
    path = cache.entry("models", f"{kind.name}.npz", made_from)

    def is_sound() -> bool:
        try:
            storage.load(path)
        except InputError:
            return False
        return True

    def train() -> None:
        storage.save(replace(recipe.train(ratings, progress, None), synthetic=synthetic), path)

    cache.make_once(path, is_sound, train)
    return path
