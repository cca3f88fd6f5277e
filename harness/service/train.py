"""Training a model to serve, on every user. `train` and `harness.api.train` share this."""

import os
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from data.datasets import Dataset
from data.errors import InputError
from data.ratings import Ratings
from data.split import split
from harness.metering import machine
from harness.progress import Progress
from harness.service.validation import Validation
from harness.studies import datasets
from harness.studies.run import training_progress
from parties.net import catalogues
from parties.process.resources import own_usage
from protocols import registry
from protocols.descriptor import MAX_ITEMS
from protocols.errors import Refusal
from protocols.models import privacy, storage
from protocols.models.kind import AnyModel, Kind, Options
from protocols.models.kinds import check_private, kind_named, kind_of
from reports import paper
from reports.train.record import RatingScale, Served, TrainRecord

_MOST_TRAINED_ITEMS = 2**19
"""Training holds several dense matrices with a row for each item: about 15 kB for each."""
_LEAST_SPREAD = 0.01
"""As a share of the scale."""


@dataclass(frozen=True)
class TrainingPlan:
    kind: Kind[Any]
    options: Options
    guarantee: privacy.Guarantee | None = None
    """With one, the dataset must come from `public_list`."""


@dataclass(frozen=True)
class Trained:
    model: AnyModel
    validation: Validation
    protocols: tuple[Served, ...]
    warnings: tuple[str, ...]


def plan(
    model: str | None,
    dim: int | None,
    seed: int,
    epsilon: float | None = None,
    delta: float | None = None,
) -> TrainingPlan:
    """Check the options, which needs no ratings."""
    kind = kind_named(paper.MODEL if model is None else model)
    if kind.dim is None and dim is not None:
        raise InputError(f"A model of kind {kind.name} has no dimension. Leave it out.")
    if guarantee := privacy.requested(epsilon, delta):
        check_private(kind)
    return TrainingPlan(kind, Options(dim, seed), guarantee)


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
    ratings, kind = dataset.ratings, plan.kind
    if (items := len(ratings.catalogue)) > _MOST_TRAINED_ITEMS:
        raise InputError(
            f"There are {items:,} items, and train takes at most {_MOST_TRAINED_ITEMS:,}. Keep the "
            f"most rated items, or train elsewhere and `import` the factors of up to {MAX_ITEMS:,}."
        )
    registry.taking(items, registry.serving(kind.name))
    _check_spread(ratings)
    if plan.guarantee:
        model, validation = _fit_privately(ratings, plan, plan.guarantee, progress)
    else:
        model, validation = _fit_plainly(dataset, plan, progress)
    model = replace(model, synthetic=dataset.synthetic)
    progress.step("Checking that the model can be served")
    protocols, warnings = serving(model)
    warnings += validation.warnings(kind, ratings.catalogue.feedback, bool(plan.guarantee))
    if plan.guarantee and plan.guarantee.delta * (users := len(ratings.user_ids)) >= 1:
        warnings.append(
            f"With {users:,} users, a delta of {plan.guarantee.delta:g} promises little. Choose "
            "a --delta well under 1 / the number of users."
        )
    return Trained(model, validation, protocols, tuple(warnings))


def _fit_plainly(
    dataset: Dataset, plan: TrainingPlan, progress: Progress
) -> tuple[AnyModel, Validation]:
    kind, found = plan.kind, list[Validation]()
    progress.step("Training")
    model = kind.recipe(plan.options).train(
        dataset.ratings,
        training_progress(kind, dataset.synthetic, progress),
        lambda first, parts: found.append(Validation.of(kind, first, parts)),
    )
    [validation] = found
    return model, validation


def _fit_privately(
    ratings: Ratings, plan: TrainingPlan, guarantee: privacy.Guarantee, progress: Progress
) -> tuple[AnyModel, Validation]:
    """The model that is validated is thrown away. Nothing of it reaches the one that is kept."""
    kind, mechanism, dim = plan.kind, privacy.Mechanism(guarantee), plan.options.dim
    progress.step("Training a model to validate")
    parts = split(ratings, plan.options.seed)
    validation = Validation.of(kind, kind.train_privately(parts.server, mechanism, dim), parts)
    progress.step("Training")
    return kind.train_privately(ratings, mechanism, dim), validation


def _check_spread(ratings: Ratings) -> None:
    scale, values = ratings.catalogue.scale, ratings.values
    if len(values) and 0 < values.max() - values.min() < _LEAST_SPREAD * (scale.high - scale.low):
        raise InputError(
            f"The ratings run only from {values.min():g} to {values.max():g}, on a scale from "
            f"{scale.low:g} to {scale.high:g}, so rounding them to be encrypted would lose them. "
            "Stretch them over a scale such as 1 to 5."
        )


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
        epsilon=plan.guarantee.epsilon if plan.guarantee else None,
        delta=plan.guarantee.delta if plan.guarantee else None,
        dataset=datasets.summary(dataset),
        reading=datasets.file_reading(dataset),
        scale=RatingScale(low=float(scale.low), high=float(scale.high), step=float(scale.step)),
        scores=plan.kind.scores,
        validation_rmse=trained.validation.rmse,
        item_means_rmse=trained.validation.item_means_rmse,
        validation_ndcg_at_10=trained.validation.ndcg,
        most_popular_ndcg_at_10=trained.validation.most_popular_ndcg,
        validation_ratings=trained.validation.ratings,
        protocols=trained.protocols,
        warnings=trained.warnings,
        file_bytes=out.stat().st_size,
        wall_s=time.perf_counter() - began,
        cpu_s=usage.cpu_s - cpu_before,
        peak_rss_bytes=usage.peak_rss_bytes,
    )


def _folder_of(dataset: Dataset) -> Path | None:
    """A named set's folder. The user named none of its files, so no flag shows the clash."""
    return Path(dataset.source).resolve() if os.path.isdir(dataset.source) else None


def check_size(items: int) -> None:
    if items > MAX_ITEMS:
        raise InputError(
            f"There are {items:,} items, and a catalogue holds at most {MAX_ITEMS:,}. Keep the "
            "most rated items."
        )


def serving(model: AnyModel) -> tuple[tuple[Served, ...], list[str]]:
    """The protocols that can serve this model, and a sentence on each that cannot."""
    able, failures = [], []
    try:
        catalogues.pack_items(model.catalogue)
    except ValueError as error:
        raise InputError(f"No protocol can serve the model: {error}.") from None
    for protocol in registry.taking(len(model.catalogue), registry.serving(kind_of(model).name)):
        try:
            protocol.describe(protocol.declare(model))
            able.append(Served(protocol=protocol.name, scheme=protocol.scheme))
        except (ValueError, Refusal) as error:
            failures.append(f"Not for {protocol.name} on {protocol.scheme}: {error}")
    if not able:
        raise InputError(f"No protocol can serve the model. {failures[0]}")
    return tuple(able), failures
