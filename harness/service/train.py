"""Training a model to serve, on every user. `train` and `harness.api.train` share this."""

import os
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from data.datasets import Dataset
from data.errors import InputError
from data.ratings import Catalogue
from data.split import split
from harness.metering import machine
from harness.progress import Progress
from harness.studies import datasets
from parties.net import wire
from parties.process.resources import own_usage
from protocols import registry
from protocols.descriptor import MAX_ITEMS
from protocols.errors import Refusal
from protocols.interface import Protocol
from protocols.models import storage
from protocols.models.kind import AnyModel, Kind, Options
from protocols.models.kinds import kind_named
from reports import paper
from reports.train.record import RatingScale, Served, TrainRecord
from reports.units import counted

_FEW_VALIDATION_RATINGS = 100


@dataclass(frozen=True)
class TrainingPlan:
    kind: Kind[Any]
    options: Options


@dataclass(frozen=True)
class Trained:
    model: AnyModel
    validation_rmse: float
    validation_ratings: int
    protocols: tuple[Protocol, ...]
    warnings: tuple[str, ...]


def plan(model: str | None, dim: int | None, seed: int) -> TrainingPlan:
    """Check the options, which needs no ratings."""
    kind = kind_named(paper.MODEL if model is None else model)
    if kind.dim is None and dim is not None:
        raise InputError(f"A model of kind {kind.name} has no dimension. Leave it out.")
    return TrainingPlan(kind, Options(dim, seed))


def destination(name: str) -> Path:
    """Where the model will go. Ask before training, so that no work is lost to a typing slip."""
    path = Path(os.path.expanduser(name))
    remedy = "Give --out another path."
    try:
        if path.is_dir() or name.endswith(os.sep):
            raise InputError(f"--out needs a file's name, and {name!r} is a folder's.")
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot write {name}: it is not a regular file. {remedy}")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {name}: it is read-only. {remedy}")
        folder, file = os.path.split(os.path.realpath(path))
        # As long as the name of the draft that `write_atomically` will make.
        tempfile.NamedTemporaryFile(dir=folder, prefix=f".{file}.", suffix=".part").close()
    except OSError as error:
        raise InputError(f"Cannot write {name}: {error.strerror or error}. {remedy}") from error
    return path


def fit(dataset: Dataset, plan: TrainingPlan, progress: Progress) -> Trained:
    """Raises `InputError` rather than return a model that no protocol can serve."""
    ratings, kind, seed = dataset.ratings, plan.kind, plan.options.seed
    _check_size(ratings.catalogue)
    # The same split that training makes to decide when to stop.
    hidden = len(split(ratings, seed).held_out)
    history: list[float] = []

    def on_epoch(done: int, most: int, rmse: float) -> None:
        history.append(rmse)
        label = " (synthetic)" if dataset.synthetic else ""
        progress.advance(done, most, f"epoch {done}, validation RMSE {rmse:.4f}{label}")

    progress.step("Training")
    if (rmse := kind.validate(ratings, plan.options)) is not None:
        history.append(rmse)
    model = kind.recipe(plan.options).train(ratings, on_epoch)
    model = replace(model, synthetic=dataset.synthetic)

    progress.step("Checking that the model can be served")
    protocols, warnings = _serving(model, kind)
    if hidden < _FEW_VALIDATION_RATINGS:
        warnings.append(
            f"The validation RMSE rests on {counted(hidden, 'rating')}, so it says little."
        )
    return Trained(model, min(history), hidden, tuple(protocols), tuple(warnings))


def study(dataset: Dataset, plan: TrainingPlan, out: Path, progress: Progress) -> TrainRecord:
    """Train, and only then replace `out`."""
    if out.exists() and out.suffix != ".npz" and out.resolve().parent == _folder_of(dataset):
        raise InputError(f"{out} is one of the files of {dataset.name}. Give --out another path.")
    began, cpu_before = time.perf_counter(), own_usage().cpu_s
    trained = fit(dataset, plan, progress)
    progress.step("Saving")
    storage.save(trained.model, out)
    usage, scale = own_usage(), dataset.ratings.catalogue.scale
    return TrainRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        model=plan.kind.name,
        dim=trained.model.dim,
        density=trained.model.density,
        seed=plan.options.seed,
        dataset=datasets.summary(dataset),
        reading=datasets.file_reading(dataset),
        scale=RatingScale(low=float(scale.low), high=float(scale.high), step=float(scale.step)),
        validation_rmse=trained.validation_rmse,
        validation_ratings=trained.validation_ratings,
        protocols=tuple(Served(protocol=p.name, scheme=p.scheme) for p in trained.protocols),
        warnings=trained.warnings,
        file_bytes=out.stat().st_size,
        wall_s=time.perf_counter() - began,
        cpu_s=usage.cpu_s - cpu_before,
        peak_rss_bytes=usage.peak_rss_bytes,
    )


def _folder_of(dataset: Dataset) -> Path | None:
    """A named set's folder. The user named none of its files, so no flag shows the clash."""
    return Path(dataset.source).resolve() if os.path.isdir(dataset.source) else None


def _check_size(catalogue: Catalogue) -> None:
    if len(catalogue) > MAX_ITEMS:
        raise InputError(
            f"These ratings have {len(catalogue):,} items, and a catalogue holds at most "
            f"{MAX_ITEMS:,}. Keep the most rated items, or divide them among several models."
        )


def _serving(model: AnyModel, kind: Kind[Any]) -> tuple[list[Protocol], list[str]]:
    """The protocols that can serve this model, and a sentence on each that cannot."""
    able, failures = [], []
    for protocol in registry.serving(kind.name):
        try:
            wire.pack(protocol.describe(protocol.declare(model)))
            able.append(protocol)
        except (ValueError, Refusal) as error:
            failures.append(f"Not for {protocol.name} on {protocol.scheme}: {error}")
    if not able:
        raise InputError(f"No protocol can serve the trained model. {failures[0]}")
    return able, failures
