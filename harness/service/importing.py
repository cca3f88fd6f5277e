"""Making a model of matrices that were trained elsewhere. `import` and the API share this."""

import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

import data.datasets
from data.columns import feedback as feedbacks
from data.columns import rating_files, scales
from data.errors import InputError
from data.inputs import Columns, Input, Missing, ScaleLike
from data.ratings import STARS, Catalogue, Ratings, Scale
from data.split import split
from data.weights import aligned, sizes
from harness.metering import machine
from harness.progress import Progress
from harness.service import train
from harness.service.validation import Validation, of_imported
from harness.studies import model_files
from protocols.descriptor import MAX_DIM
from protocols.models import storage
from protocols.models.imported import conversion
from protocols.models.imported.kind import DIM
from protocols.models.kind import Options
from protocols.models.kinds import kind_of
from protocols.models.linear import scores
from protocols.models.linear.model import LinearModel, peak
from protocols.models.metrics import BLOCK, sampled
from reports.importing.record import Changes, ImportRecord, Scored
from reports.train.record import Served

_USERS, _LEAST_USERS, _MOST_SCORES = 500, 50, 100_000_000
"""How many users judge the conversion. In a long catalogue, each costs a score for every item."""
_RANKING_PENALTY = 0.01
_POOR_OVERLAP = 0.8


@dataclass(frozen=True, kw_only=True)
class ImportRequest:
    """The flags of `import`. Each array may be a file's path."""

    items: Any = None
    factors: Any = None
    matrix: Any = None
    biases: Any = None
    titles: Input | None = None
    scores: str = "ranks"
    feedback: str | None = None
    scale: ScaleLike | None = None
    dim: int | None = None
    regularisation: float | None = None
    ratings: Input | None = None
    data_dir: Path | None = None
    columns: Columns | None = None
    missing: Missing | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        Options(self.dim, self.seed)  # Checks them.
        stars, lam = self.scores == "stars", self.regularisation
        requirements = {
            "Give either --factors or --matrix": (self.factors is None) != (self.matrix is None),
            "--scores must be ranks or stars": self.scores in ("ranks", "stars"),
            "A matrix gives ranks. Leave out --scores stars": not stars or self.matrix is None,
            "--scores stars is for ratings. Leave out --feedback": (
                not stars or self.feedback in (None, "ratings")
            ),
            "--regularisation is for --factors": lam is None or self.matrix is None,
            "--regularisation must be a number from 0 up": lam is None or 0 <= lam < math.inf,
            "--columns and --missing are for the file of --ratings": (
                self.ratings is not None or (self.columns is None and self.missing is None)
            ),
        }
        for requirement, met in requirements.items():
            if not met:
                raise InputError(f"{requirement}.")


@dataclass(frozen=True)
class Imported:
    model: LinearModel
    source_rank: int
    changes: Changes
    validation: Validation | None
    protocols: tuple[Served, ...]
    warnings: tuple[str, ...]


def convert(request: ImportRequest, progress: Progress | None = None) -> Imported:
    progress = progress or Progress()
    progress.step("Reading the weights")
    flag = "--factors" if request.matrix is None else "--matrix"
    given = request.factors if request.matrix is None else request.matrix
    weights = aligned.read(request.items, given, flag, request.biases, train.check_size)
    catalogue = _catalogue(request, weights.ids, warnings := weights.notes)
    progress.step(f"Converting {len(catalogue):,} items")
    source = _source(request, catalogue, weights)
    users = min(_USERS, max(_LEAST_USERS, _MOST_SCORES // len(catalogue)))
    dim = request.dim or (source.rank if source.factors and source.rank <= MAX_DIM else DIM)
    ratings, synthetic = None, True
    if request.ratings is None:
        weighing, judging = None, model_files.synthetic_users(catalogue, users, request.seed)
    else:
        ratings, synthetic = _ratings(request, catalogue, warnings)
        # Other users judge the cut than those who shaped it.
        parts = sampled(split(ratings, request.seed), users)
        weighing, judging = parts.server, parts.fed
    model = conversion.cut(source, min(dim, source.rank), weighing, request.seed)
    progress.step("Measuring what that changed")
    changes = conversion.changes(source, model, judging) if _fits(model) else None
    if changes is None or changes.rounding.overlap < _POOR_OVERLAP:
        remedy = _rounding_remedy(request, weights, flag)
        if changes is None:
            raise InputError(f"Fixed point cannot hold the model that {flag} gives. {remedy}")
        warnings.append(f"Only {changes.both.overlap:.0%} of a top ten is kept. {remedy}")
    elif changes.both.overlap < _POOR_OVERLAP:
        more = " Try a larger --dim." if model.dim < min(source.rank, MAX_DIM) else ""
        warnings.append(f"Only {changes.both.overlap:.0%} of a top ten is kept.{more}")
    if _biases_drown(model, judging):
        warnings.append(
            f"The biases outweigh {flag} a hundredfold, so every Client gets much the same top "
            "ten. Put --biases on the scale of the scores."
        )
    progress.step("Checking that the model can be served")
    protocols, unable = train.serving(model)
    changes = msgspec.structs.replace(changes, synthetic_users=synthetic)
    if ratings is not None:
        progress.step("Scoring the model")
    validation = None if ratings is None else _validation(model, ratings, request.seed, warnings)
    return Imported(model, source.rank, changes, validation, protocols, (*warnings, *unable))


def _fits(model: LinearModel) -> bool:
    """Whether some weights of each matrix outlast the rounding, and none overflows."""
    peaks = [peak(model.A), peak(model.Q)]
    return all(2.0**-20 < peak < 2.0**15 for peak in peaks)


def _biases_drown(model: LinearModel, users: Ratings) -> bool:
    few = users.of_users(np.arange(min(50, len(users.user_ids), BLOCK // len(model.Q))))
    personal = scores.in_floats(model, few) - model.item_bias
    return bool(model.item_bias.std() > 100 * personal.std(axis=1).mean())


def _rounding_remedy(request: ImportRequest, weights: aligned.Aligned, flag: str) -> str:
    largest = float(abs(weights.values).max())
    if not 1e-3 < largest < 1e3:
        return sizes.remedy(largest, flag)
    if (request.regularisation or 0) > largest**2:
        return "Give a smaller --regularisation."
    return "Its scores lie too close together, or its weights too far apart, for the rounding."


def _validation(model: LinearModel, ratings: Ratings, seed: int, warnings: list[str]) -> Validation:
    """Ids in the wrong order change nothing that `changes` measures, and show only here."""
    validation, loss = of_imported(kind_of(model), model, ratings, seed)
    if loss:
        warnings.append(
            f"{loss} Check that --items is in the order of the rows, and holds the ids that "
            "--ratings uses."
        )
    return validation


def study(request: ImportRequest, out: Path, progress: Progress | None = None) -> ImportRecord:
    imported = convert(request, progress := progress or Progress())
    model, kind = imported.model, kind_of(imported.model)
    progress.step("Writing the model")
    storage.save(model, out)
    return ImportRecord(
        machine=machine.describe(),
        versions=machine.versions(),
        source="factors" if request.matrix is None else "matrix",
        model=kind.name,
        scores=kind.scores,
        feedback=model.catalogue.feedback,
        items=len(model.catalogue),
        source_rank=imported.source_rank,
        dim=model.dim,
        changes=imported.changes,
        validation=Scored(**asdict(imported.validation)) if imported.validation else None,
        protocols=imported.protocols,
        warnings=imported.warnings,
        file_bytes=out.stat().st_size,
    )


def _catalogue(request: ImportRequest, ids: tuple[str, ...], notes: list[str]) -> Catalogue:
    stated = scales.stated(request.scale)
    titles, more = ({}, []) if request.titles is None else rating_files.read_titles(request.titles)
    notes += more
    if titles and (untitled := sum(item not in titles for item in ids)):
        notes.append(f"{untitled:,} of the {len(ids):,} items have no title.")
    named = tuple(titles.get(item) or rating_files.untitled(item) for item in ids)
    catalogue = Catalogue(ids, named, Scale(*stated[:2], stated[2] or 0.5) if stated else STARS)
    default = "ratings" if stated or request.scores == "stars" else "clicks"
    feedback = feedbacks.stated(request.feedback or default, request.scale)
    if feedback == "clicks" or feedback == "counts":
        catalogue = replace(catalogue, scale=feedbacks.SCALES[feedback], implicit=feedback)
    return catalogue


def _source(
    request: ImportRequest, catalogue: Catalogue, weights: aligned.Aligned
) -> conversion.Source:
    Q, bias, lam = weights.values, weights.biases, request.regularisation
    if request.factors is None:
        return conversion.of_matrix(catalogue, weights.values, bias)
    if request.scores == "stars":
        return conversion.of_rating_factors(catalogue, Q, bias, lam)
    return conversion.of_ranking_factors(
        catalogue, Q, bias, _RANKING_PENALTY if lam is None else lam
    )


def _ratings(
    request: ImportRequest, catalogue: Catalogue, warnings: list[str]
) -> tuple[Ratings, bool]:
    """Those of --ratings whose items the catalogue has, and whether they are synthetic."""
    assert request.ratings is not None
    named = isinstance(request.ratings, str) and request.ratings in data.datasets.NAMES
    dataset = data.datasets.load(
        request.ratings,
        request.data_dir,
        columns=request.columns,
        scale=None if named else request.scale,
        feedback=None if named else catalogue.feedback,
        missing=request.missing,
    )
    warnings += dataset.notes
    ratings = dataset.ratings
    # The matrix that a library trains on has its columns in the order of the factors.
    sparse = dataset.reading and dataset.reading.format == "sparse matrix"
    if sparse and int(ratings.catalogue.item_ids[-1]) < len(catalogue):
        ids = tuple(catalogue.item_ids[int(column)] for column in ratings.catalogue.item_ids)
        ratings = replace(ratings, catalogue=replace(ratings.catalogue, item_ids=ids))
        warnings.append("Took the columns of --ratings to be in the order of --items.")
    known = model_files.on_catalogue(ratings, catalogue)
    if (share := len(known) / len(ratings)) < _POOR_OVERLAP:
        warnings.append(f"Only {share:.0%} of the rows of --ratings name an item of --items.")
    return known, dataset.synthetic
