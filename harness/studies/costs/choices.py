"""What a cost study can cover, given its model and its protocols."""

from collections.abc import Sequence

from data.datasets.sources import source_named
from data.errors import InputError
from harness.studies.costs.shapes import Shape
from harness.studies.model_files import ModelFile
from protocols.interface import Protocol
from protocols.models.kind import Options
from protocols.plugins.protocol import SCHEME
from reports import paper


def shapes(datasets: Sequence[str] | None, dim: int, file: ModelFile | None) -> list[Shape]:
    """A model file's own, or those of the datasets, which by default are the paper's."""
    if file and datasets:
        raise InputError("A model file has its own shape. Leave out --dataset.")
    if file:
        return [Shape(file.path.name, len(file.model.catalogue), file.model.dim, file.model)]
    Options(dim)  # Checks it.
    names = dict.fromkeys(datasets or paper.ITEMS)
    return [Shape(name, source_named(name).shape.items, dim) for name in names]


def speedups(asked: bool | None, kind: str | None, file: ModelFile | None, gated: bool) -> bool:
    """Whether to time the baselines, which exist only for the paper's model."""
    possible = not file and kind in (None, *paper.MODELS)
    if asked and not possible:
        raise InputError("--speedups are for the paper's model. Leave out --model.")
    return possible and not gated if asked is None else asked


def check_packaged(protocols: Sequence[Protocol], file: ModelFile | None) -> None:
    """The packaged baseline holds neither a user's model nor her plug-in."""
    if own := [file.path.name] if file else [p.name for p in protocols if p.scheme == SCHEME]:
        raise InputError(
            f"The packaged baseline has no place for {own[0]}. Give --baseline FILE, "
            "and write it first with --update."
        )
