"""The rows of the accuracy table. A family is the rows that one piece of work gives."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import msgspec

from data.errors import InputError
from data.ratings import Floats, Indices, Ratings
from data.split import Split, split
from harness.studies.accuracy import steps
from protocols.models import baselines, storage
from protocols.models.baselines.table import BASELINES
from protocols.models.cache import cached_model
from protocols.models.cryptorec import block_scores
from protocols.models.cryptorec.kind import CRYPTOREC
from protocols.models.ease import training as ease_training
from protocols.models.kind import AccuracyRow, Kind, Options
from protocols.models.kinds import KINDS
from protocols.models.knn import training as knn_training
from protocols.models.metrics import Metrics, measure
from reports.accuracy.record import FULL, PRETRAINED, PRINTED, Retraining

GRID = "grid"
"""The one family that is no row: the paper's model, judged on the Server's own users."""


class CellResult(msgspec.Struct, frozen=True):
    rows: dict[str, Metrics]
    retraining: Retraining | None = None


@dataclass(frozen=True)
class Family:
    rows: tuple[str, ...]
    evaluate: Callable[[Split, Options, bool], CellResult]
    """The flag says whether the ratings are synthetic."""
    recipe: Callable[[Options], object]
    """As JSON: the settings and code versions that, with the split, fix the outcome."""


def _recipe(kind: Kind[Any], options: Options) -> object:
    recipe = kind.recipe(options)
    return [recipe.version, recipe.settings]


def _trained(kind: Kind[Any], ratings: Ratings, options: Options, synthetic: bool) -> Any:
    return storage.load(cached_model(kind, ratings, options, synthetic=synthetic), kind)


def _served(kind: Kind[Any]) -> Family:
    """A model in each of the ways that the protocols serve it."""
    rows = kind.accuracy_rows()

    def evaluate(parts: Split, options: Options, synthetic: bool) -> CellResult:
        model = _trained(kind, parts.server, options, synthetic)

        def metrics(row: AccuracyRow) -> Metrics:
            return measure(
                lambda users: row.scores(model, parts.fed.of_users(users)),
                parts,
                row.steps,
                predicts_ratings=kind.scores == "stars",
            )

        return CellResult({name: metrics(row) for name, row in rows.items()})

    return Family(tuple(rows), evaluate, partial(_recipe, kind))


def _fully_retrained(parts: Split, options: Options, synthetic: bool) -> CellResult:
    # The served model knows every one of the Server's users, so a second one picks the steps.
    validation = split(parts.server, options.seed)
    second = _trained(CRYPTOREC, validation.server, options, synthetic)
    model = _trained(CRYPTOREC, parts.server, options, synthetic)
    return CellResult(*steps.evaluate(model, parts, second, validation))


def _validated(parts: Split, options: Options, _: bool) -> CellResult:
    """The model is not cached: nothing else would use the hundreds that a grid trains."""
    validation = split(parts.server, options.seed)
    model = CRYPTOREC.recipe(options).train(validation.server, None, None)

    def scores(users: Indices) -> Floats:
        return block_scores.in_floats(model, validation.fed.of_users(users))

    return CellResult({PRETRAINED: measure(scores, validation)})


def _baseline(name: str, parts: Split, options: Options, _: bool) -> CellResult:
    baseline = BASELINES[name]
    fitted = baseline.fit(parts.server, parts.fed, options.seed)
    rated = baseline.predicts_ratings
    return CellResult(
        {name: measure(fitted.scores, parts, fitted.iterations, predicts_ratings=rated)}
    )


def _baseline_recipe(_: Options) -> object:
    """A baseline's settings are in its source, so that is its version."""
    sources = sorted(Path(baselines.__file__).parent.glob("*.py"))
    return [
        knn_training.VERSION,
        ease_training.VERSION,
        hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest(),
    ]


FAMILIES: Mapping[str, Family] = {
    PRETRAINED: _served(CRYPTOREC),
    FULL: Family(
        (FULL, PRINTED),
        _fully_retrained,
        lambda options: [steps.VERSION, _recipe(CRYPTOREC, options)],
    ),
    **{name: _served(kind) for name, kind in KINDS.items() if kind.accuracy_rows()},
    **{name: Family((name,), partial(_baseline, name), _baseline_recipe) for name in BASELINES},
    GRID: Family((), _validated, partial(_recipe, CRYPTOREC)),
}
FAMILY_OF = {row: name for name, family in FAMILIES.items() for row in family.rows}


def select(words: list[str] | None) -> list[str]:
    """The rows that `--models` names, with spaces or commas between, in the table's order."""
    if words is None:
        return [row for row in FAMILY_OF if not _lacking(row)]
    names = [name.strip() for word in words for name in word.split(",")]
    for name in names:
        if name not in FAMILY_OF:
            raise InputError(f"There is no model {name!r}. Choose from: {', '.join(FAMILY_OF)}.")
        if library := _lacking(name):
            raise InputError(f"{name} needs {library}. Install it with: pip install {library}")
    return [row for row in FAMILY_OF if row in names]


def _lacking(row: str) -> str | None:
    library = BASELINES[row].needs if row in BASELINES else None
    return library if library and not find_spec(library) else None
