"""What a cost study can cover, given its model and its protocols."""

from collections.abc import Sequence

from data.datasets.sources import source_named
from data.errors import InputError
from harness.studies.costs.shapes import QueryShape
from harness.studies.costs.study import SCALING_FACTOR
from harness.studies.costs.targets import RETRAIN_ONCE
from harness.studies.model_files import ModelFile
from protocols import registry
from protocols.interface import Protocol
from protocols.models.kind import Options
from protocols.plugins.protocol import SCHEME
from reports import paper


def shapes(
    datasets: Sequence[str] | None, dim: int, file: ModelFile | None, items: Sequence[int] = ()
) -> list[QueryShape]:
    """A model file's own, those of so many items, or the datasets', by default the paper's."""
    if file and (datasets or items):
        flag = "--items" if items else "--dataset"
        raise InputError(f"A model file has its own shape. Leave out {flag}.")
    if datasets and items:
        raise InputError("--items and --dataset both set the number of items. Give one of them.")
    if file:
        return [QueryShape(file.path.name, len(file.model.catalogue), file.model.dim, file.model)]
    Options(dim)  # Checks it.
    if items:
        return [QueryShape(f"{count}-items", count, dim) for count in sorted(set(items))]
    names = dict.fromkeys(datasets or paper.ITEMS)
    return [QueryShape(name, source_named(name).shape.items, dim) for name in names]


def scaled(protocols: Sequence[Protocol], wanted: registry.Selection, items: int) -> list[Protocol]:
    """Those that `--scaling` runs: the protocols that were named, or else `retrain-once`."""
    if not wanted.names:
        protocols = registry.configured([registry.find(*RETRAIN_ONCE)], wanted)
    for protocol in protocols:
        if items > (most := protocol.most_items // SCALING_FACTOR):
            raise InputError(
                f"{protocol.name} on {protocol.scheme} takes {protocol.most_items:,} items. "
                f"Give --scaling at most {most:,}."
            )
    return list(protocols)


def speedups(asked: bool | None, kind: str | None, file: ModelFile | None, plain: bool) -> bool:
    """Whether to time the baselines, which exist only for the paper's model. With `plain`, they
    are timed only when asked for."""
    possible = not file and kind in (None, *paper.MODELS)
    if asked and not possible:
        raise InputError("--speedups are for the paper's model. Leave out --model.")
    return possible and not plain if asked is None else asked


def check_packaged(protocols: Sequence[Protocol], file: ModelFile | None) -> None:
    """The packaged baseline holds neither a user's model nor her plug-in."""
    if own := [file.path.name] if file else [p.name for p in protocols if p.scheme == SCHEME]:
        raise InputError(
            f"The packaged baseline has no place for {own[0]}. Give --baseline FILE, "
            "and write it first with --update."
        )
