"""A model that comes as a file, and Clients for it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from data.datasets import Dataset
from data.errors import InputError
from data.ratings import Catalogue, Ratings
from protocols import registry
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.kind import AnyModel
from protocols.models.kinds import KINDS, kind_of

_SYNTHETIC_USERS, _RATINGS_EACH = 10, 40
_PAPERS_SCHEME_ITEMS = 17_770
"""The whole Netflix catalogue, which is the longest of the paper's datasets."""


@dataclass(frozen=True)
class ModelFile:
    path: Path
    model: AnyModel


def chosen(
    given: str | os.PathLike[str] | None, dim: int | None = None
) -> tuple[str | None, ModelFile | None]:
    """What `--model` names: a kind, or a file and its kind."""
    if given is None:
        return None, None
    path = Path(os.path.expanduser(given))
    if given in KINDS or (path.suffix != ".npz" and not path.is_file()):
        return str(given), None
    if dim is not None:
        raise InputError("A model file has its own dimension. Leave out --dim.")
    model = storage.load(path)
    return kind_of(model).name, ModelFile(path, model)


def protocol_for(
    able: Sequence[Protocol],
    file: ModelFile | None,
    dataset: Dataset | None,
    backend: str | None,
    key_bits: int | None,
) -> Protocol:
    """Of one protocol's schemes, the one that `run` takes: the paper's up to the length of the
    paper's longest catalogue or with `key_bits`, and beyond that the preferred one."""
    items = len(file.model.catalogue) if file else len(dataset.ratings.catalogue) if dataset else 0
    able = registry.taking(items, able)
    long = items > _PAPERS_SCHEME_ITEMS and not key_bits
    taken = max(able, key=lambda protocol: long and protocol.preferred)
    registry.check_schemes([taken], backend, key_bits)
    return taken


def clients_for(file: ModelFile, dataset: Dataset | None, seed: int) -> Dataset:
    """The dataset's users on the file's catalogue, or random ones."""
    catalogue = file.model.catalogue
    if dataset:
        ratings = on_catalogue(dataset.ratings, catalogue)
        name, synthetic = f"{dataset.name} for {file.path.name}", dataset.synthetic
        return replace(
            dataset, name=name, ratings=ratings, synthetic=synthetic or file.model.synthetic
        )
    note = "The Client's ratings are random, which changes no cost. Give --dataset for a real one."
    ratings = synthetic_users(catalogue, _SYNTHETIC_USERS, seed)
    return Dataset(f"ratings for {file.path.name}", ratings, True, "generated", (note,))


def synthetic_users(catalogue: Catalogue, count: int, seed: int) -> Ratings:
    """Each has picked items at random, and given them random values on the scale."""
    rng, m, scale = np.random.default_rng(seed), len(catalogue), catalogue.scale
    each = min(_RATINGS_EACH, (m + 3) // 4)
    items = np.concatenate([np.sort(rng.choice(m, each, replace=False)) for _ in range(count)])
    steps = rng.integers(0, int((scale.high - scale.low) / scale.step) + 1, len(items))
    values = np.minimum(scale.low + scale.step * steps, scale.high)
    if catalogue.feedback == "clicks":
        values = np.ones(len(items))
    ids = tuple(str(user + 1) for user in range(count))
    return Ratings(catalogue, ids, each * np.arange(count + 1), items, values.astype(np.float64))


def on_catalogue(ratings: Ratings, catalogue: Catalogue) -> Ratings:
    """Those of `ratings` whose item ids the model has. For a model of clicks, each is a click."""
    theirs, scale = ratings.catalogue, catalogue.scale
    index = {item: i for i, item in enumerate(catalogue.item_ids)}
    items = np.array([index.get(item, -1) for item in theirs.item_ids])[ratings.items]
    if not (known := items >= 0).any():
        raise InputError("No item id of these ratings is in the model's catalogue.")
    values = np.ones(len(items)) if catalogue.feedback == "clicks" else ratings.values
    if catalogue.feedback not in ("clicks", theirs.feedback):
        raise InputError(f"The model takes {catalogue.feedback}, and these are {theirs.feedback}.")
    if values.min() < scale.low or values.max() > scale.high:
        raise InputError(
            f"These ratings run from {values.min():g} to {values.max():g}, and the model's scale "
            f"from {scale.low:g} to {scale.high:g}."
        )
    kept = Ratings.from_triples(
        catalogue, ratings.user_ids, ratings.users[known], items[known], values[known]
    )
    return kept.of_users(np.flatnonzero(kept.counts))
