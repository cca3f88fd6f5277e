"""Making a model of matrices that were trained elsewhere. `import` and the API share this."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import scipy.sparse

import data.datasets
from data.columns import feedback as feedbacks
from data.columns import rating_files, scales
from data.errors import InputError
from data.inputs import Input, ScaleLike
from data.ratings import STARS, Catalogue, Ratings, Scale
from data.split import split
from harness.metering import machine
from harness.service import matrix_files, train
from harness.studies import model_files
from protocols.descriptor import MAX_DIM
from protocols.models import storage
from protocols.models.imported import conversion
from protocols.models.imported.kind import DIM
from protocols.models.kind import Options
from protocols.models.kinds import kind_of
from protocols.models.linear.model import LinearModel
from protocols.models.metrics import sampled
from reports.importing.record import Changes, ImportRecord
from reports.train.record import Served

_USERS = 500
_RANKING_PENALTY = 0.01
_POOR_OVERLAP = 0.8


@dataclass(frozen=True, kw_only=True)
class Request:
    """The flags of `import`. Each array may be a file's path."""

    items: Any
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
        }
        for requirement, met in requirements.items():
            if not met:
                raise InputError(f"{requirement}.")


@dataclass(frozen=True)
class Imported:
    model: LinearModel
    source_rank: int
    changes: Changes
    protocols: tuple[Served, ...]
    warnings: tuple[str, ...]


def convert(request: Request) -> Imported:
    catalogue, warnings = _catalogue(request)
    source = _source(request, catalogue)
    dim = request.dim or (source.rank if source.factors and source.rank <= MAX_DIM else DIM)
    if request.ratings is None:
        weighing, judging = None, model_files.synthetic_users(catalogue, _USERS, request.seed)
    else:
        # Other users judge the cut than those who shaped it.
        parts = sampled(split(_ratings(request, catalogue, warnings), request.seed), _USERS)
        weighing, judging = parts.server, parts.fed
    model = conversion.cut(source, min(dim, source.rank), weighing, request.seed)
    if not (model.A.any() and model.Q.any()):
        flag = "--factors" if request.matrix is None else "--matrix"
        raise InputError(f"{flag} holds only zeros, so every Client would get the same scores.")
    protocols, unable = train.serving(model)
    changes = conversion.changes(source, model, judging)
    changes = msgspec.structs.replace(changes, synthetic_users=weighing is None)
    if changes.both.overlap < _POOR_OVERLAP:
        more = " Try a larger --dim." if model.dim < min(source.rank, MAX_DIM) else ""
        if changes.rounding.overlap < _POOR_OVERLAP:
            more = " The weights are too small for fixed point: multiply them up."
        warnings.append(f"Only {changes.both.overlap:.0%} of a top ten is kept.{more}")
    return Imported(model, source.rank, changes, protocols, (*warnings, *unable))


def study(request: Request, out: Path) -> ImportRecord:
    imported = convert(request)
    model, kind = imported.model, kind_of(imported.model)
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
        protocols=imported.protocols,
        warnings=imported.warnings,
        file_bytes=out.stat().st_size,
    )


def _catalogue(request: Request) -> tuple[Catalogue, list[str]]:
    ids, stated = matrix_files.item_ids(request.items), scales.stated(request.scale)
    train.check_size(len(ids))
    titles, notes = ({}, []) if request.titles is None else rating_files.read_titles(request.titles)
    if titles and (untitled := sum(item not in titles for item in ids)):
        notes.append(f"{untitled:,} of the {len(ids):,} items have no title.")
    named = tuple(titles.get(item) or rating_files.untitled(item) for item in ids)
    catalogue = Catalogue(ids, named, Scale(*stated[:2], stated[2] or 0.5) if stated else STARS)
    default = "ratings" if stated or request.scores == "stars" else "clicks"
    feedback = feedbacks.stated(request.feedback or default, request.scale)
    if feedback == "clicks" or feedback == "counts":
        catalogue = replace(catalogue, scale=feedbacks.SCALES[feedback], implicit=feedback)
    return catalogue, notes


def _source(request: Request, catalogue: Catalogue) -> conversion.Source:
    m = len(catalogue)

    def checked(given: Any, flag: str, *shape: int | None) -> Any:
        array = matrix_files.numbers(given, flag, len(shape))
        if any(size not in (None, got) for size, got in zip(shape, array.shape, strict=True)):
            turned = (
                " Transpose it." if len(shape) == 2 and not shape[1] and array.shape[1] == m else ""
            )
            raise InputError(
                f"{flag} has the shape {array.shape}, and --items has {m:,} ids.{turned}"
            )
        return array

    given, lam = request.biases, request.regularisation
    bias = np.zeros(m) if given is None else checked(given, "--biases", m).astype(np.float64)
    if request.factors is None:
        return conversion.of_matrix(catalogue, checked(request.matrix, "--matrix", m, m), bias)
    factors = checked(request.factors, "--factors", m, None)
    Q = (factors.toarray() if scipy.sparse.issparse(factors) else factors).astype(np.float64)
    if request.scores == "stars":
        return conversion.of_rating_factors(catalogue, Q, bias, lam)
    return conversion.of_ranking_factors(
        catalogue, Q, bias, _RANKING_PENALTY if lam is None else lam
    )


def _ratings(request: Request, catalogue: Catalogue, warnings: list[str]) -> Ratings:
    assert request.ratings is not None
    named = isinstance(request.ratings, str) and request.ratings in data.datasets.NAMES
    dataset = data.datasets.load(request.ratings, feedback=None if named else catalogue.feedback)
    warnings += dataset.notes
    return model_files.on_catalogue(dataset.ratings, catalogue)
