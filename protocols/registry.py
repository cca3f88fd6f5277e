"""Every protocol that the commands know. Adding one takes one line here."""

from collections.abc import Sequence

from data.errors import InputError
from protocols.interface import Protocol
from protocols.item_knn import ItemKnn
from protocols.pretrained.bfv import PretrainedBfv, PretrainedBfvPlus
from protocols.pretrained.paillier import Pretrained, PretrainedPlus
from protocols.retrain import Retrain
from protocols.retrain_once import RetrainOnce, RetrainOncePlus

PROTOCOLS: tuple[Protocol, ...] = (
    Pretrained(),
    PretrainedBfv(),
    RetrainOnce(),
    Retrain(),
    ItemKnn(),
)
"""The first entry with a name gives that protocol's default scheme."""
_OTHER_MODELS: tuple[Protocol, ...] = (PretrainedPlus(), PretrainedBfvPlus(), RetrainOncePlus())
"""The same protocols, serving a kind of model that has to be asked for."""


def names() -> list[str]:
    return list(dict.fromkeys(protocol.name for protocol in PROTOCOLS))


def serving(model: str | None) -> list[Protocol]:
    """The protocols for this kind of model. With None, each serves its default."""
    if model is None:
        return list(PROTOCOLS)
    known = (*PROTOCOLS, *_OTHER_MODELS)
    if found := [protocol for protocol in known if protocol.kind == model]:
        return found
    kinds = ", ".join(sorted({protocol.kind for protocol in known}))
    raise InputError(f"There is no model {model!r}. Choose from: {kinds}.")


def find(name: str, scheme: str | None = None, model: str | None = None) -> Protocol:
    if name not in names():
        raise InputError(f"There is no protocol {name!r}. Choose from: {', '.join(names())}.")
    candidates = serving(model)
    named = [protocol for protocol in candidates if protocol.name == name]
    if not named:
        others = ", ".join(dict.fromkeys(protocol.name for protocol in candidates))
        raise InputError(f"{name} does not serve {model}. Choose a protocol from: {others}.")
    for protocol in named:
        if scheme in (None, protocol.scheme):
            return protocol
    schemes = ", ".join(protocol.scheme for protocol in named)
    raise InputError(f"{name} does not run on {scheme!r}. Choose from: {schemes}.")


def check_iterations(protocols: Sequence[Protocol], iterations: int | None) -> None:
    if iterations and not any(protocol.iterations for protocol in protocols):
        raise InputError(
            f"{protocols[0].name} takes no --iterations. Leave it out, or use --protocol retrain."
        )


def iterated(
    protocols: Sequence[Protocol], iterations: int | None, default: int | None = None
) -> list[Protocol]:
    """Set the steps of those that take several. If `iterations` is given, one of them must."""
    check_iterations(protocols, iterations)
    steps = iterations or default
    return [p.with_iterations(steps) if steps and p.iterations else p for p in protocols]
