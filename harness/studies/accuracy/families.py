"""The rows of the accuracy table. A family is the rows that one piece of work gives."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from data.errors import InputError
from data.ratings import Floats, Indices, Ratings
from data.split import Split, split
from harness.studies.accuracy import steps
from harness.studies.accuracy.metrics import Metrics, measure
from protocols.models import baselines, storage
from protocols.models.baselines.table import BASELINES
from protocols.models.cache import cached_model
from protocols.models.cryptorec import block_scores, training
from protocols.models.cryptorec.training import Settings
from protocols.models.kinds import CRYPTOREC, CRYPTOREC_PLUS, Kind
from protocols.models.knn import training as knn_training
from protocols.models.plus import model as plus
from protocols.models.plus import one_step as plus_fixed_point
from reports.accuracy.record import FULL, PRETRAINED, PRINTED, Retraining

GRID = "grid"
"""The one family that is no row: the paper's model, judged on the Server's own users."""

_Block = Callable[..., Floats]
"""`(model, users, step=)`, as in `block_scores`."""


class Outcome(msgspec.Struct, frozen=True):
    rows: dict[str, Metrics]
    retraining: Retraining | None = None


@dataclass(frozen=True)
class Family:
    rows: tuple[str, ...]
    evaluate: Callable[[Split, Settings, bool], Outcome]
    """The flag says whether the ratings are synthetic."""
    recipe: Callable[[Settings], object]
    """As JSON: the settings and code versions that, with the split, fix the outcome."""
    dim: int = CRYPTOREC.dim
    """Unless `--dim` is given."""


def _recipe(kind: Kind[Any], settings: Settings) -> object:
    recipe = kind.recipe(settings)
    return [recipe.version, recipe.settings]


def _trained(kind: Kind[Any], ratings: Ratings, settings: Settings, synthetic: bool) -> Any:
    return storage.load(cached_model(ratings, settings, synthetic=synthetic, kind=kind), kind)


def _served(kind: Kind[Any], in_floats: _Block, in_fixed_point: _Block) -> Family:
    """A model as `pretrained` and `retrain-once` serve it, and both again without rounding."""
    forms = {
        f"{kind.name}{stepped}{rounded}": (block, bool(stepped))
        for stepped in ("", "-retrain-once")
        for rounded, block in (("", in_floats), ("-fixed", in_fixed_point))
    }

    def evaluate(parts: Split, settings: Settings, synthetic: bool) -> Outcome:
        model = _trained(kind, parts.server, settings, synthetic)

        def scores(block: _Block, step: bool, users: Indices) -> Floats:
            return block(model, parts.fed.of_users(users), step=step)

        return Outcome(
            {
                row: measure(partial(scores, block, step), parts, int(step))
                for row, (block, step) in forms.items()
            }
        )

    return Family(tuple(forms), evaluate, partial(_recipe, kind), kind.dim)


def _fully_retrained(parts: Split, settings: Settings, synthetic: bool) -> Outcome:
    # The served model knows every one of the Server's users, so a second one picks the steps.
    validation = split(parts.server, settings.seed)
    second = _trained(CRYPTOREC, validation.server, settings, synthetic)
    model = _trained(CRYPTOREC, parts.server, settings, synthetic)
    return Outcome(*steps.evaluate(model, parts, second, validation))


def _validated(parts: Split, settings: Settings, _: bool) -> Outcome:
    """The model is not cached: nothing else would use the hundreds that a grid trains."""
    validation = split(parts.server, settings.seed)
    model = training.train(validation.server, settings)

    def scores(users: Indices) -> Floats:
        return block_scores.in_floats(model, validation.fed.of_users(users))

    return Outcome({PRETRAINED: measure(scores, validation)})


def _baseline(name: str, parts: Split, settings: Settings, _: bool) -> Outcome:
    baseline = BASELINES[name]
    fitted = baseline.fit(parts.server, parts.fed, settings.seed)
    rated = baseline.predicts_ratings
    return Outcome({name: measure(fitted.scores, parts, fitted.iterations, predicts_ratings=rated)})


def _baseline_recipe(_: Settings) -> object:
    """A baseline's settings are in its source, so that is its version."""
    sources = sorted(Path(baselines.__file__).parent.glob("*.py"))
    return [
        knn_training.VERSION,
        hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest(),
    ]


FAMILIES: Mapping[str, Family] = {
    PRETRAINED: _served(CRYPTOREC, block_scores.in_floats, block_scores.in_fixed_point),
    FULL: Family(
        (FULL, PRINTED),
        _fully_retrained,
        lambda settings: [steps.VERSION, _recipe(CRYPTOREC, settings)],
    ),
    CRYPTOREC_PLUS.name: _served(CRYPTOREC_PLUS, plus.scores, plus_fixed_point.scores),
    **{name: Family((name,), partial(_baseline, name), _baseline_recipe) for name in BASELINES},
    GRID: Family((), _validated, partial(_recipe, CRYPTOREC)),
}
FAMILY_OF = {row: name for name, family in FAMILIES.items() for row in family.rows}


def select(words: list[str] | None) -> list[str]:
    """The rows that `--models` names, with spaces or commas between, in the table's order."""
    if words is None:
        return list(FAMILY_OF)
    names = [name.strip() for word in words for name in word.split(",")]
    for name in names:
        if name not in FAMILY_OF:
            raise InputError(f"There is no model {name!r}. Choose from: {', '.join(FAMILY_OF)}.")
    return [row for row in FAMILY_OF if row in names]
