"""Every protocol that the commands know. Adding one takes one line here."""

from collections.abc import Sequence

from data.errors import InputError
from protocols.interface import Protocol
from protocols.item_knn import ItemKnn
from protocols.models.kinds import kind_named
from protocols.pretrained.bfv import PretrainedBfv
from protocols.pretrained.paillier import PretrainedPaillier
from protocols.retrain import Retrain
from protocols.retrain_once import RetrainOnce

PROTOCOLS: tuple[Protocol, ...] = (
    PretrainedPaillier(),
    PretrainedBfv(),
    RetrainOnce(),
    Retrain(),
    ItemKnn(),
)
"""The first entry with a name gives that protocol's default scheme."""


def serving(model: str | None) -> list[Protocol]:
    """The protocols for this kind of model. With None, each serves its default."""
    if model is None:
        return list(PROTOCOLS)
    kind = kind_named(model).name
    return [protocol.with_kind(kind) for protocol in PROTOCOLS if protocol.serves(kind)]


def select(
    names: Sequence[str] = (), schemes: Sequence[str] = (), model: str | None = None
) -> list[Protocol]:
    """The protocols with these names on these schemes; none means any. Each must be of use."""
    able = serving(model)
    for name in names:
        if all(protocol.name != name for protocol in PROTOCOLS):
            raise InputError(f"There is no protocol {name!r}. Choose from: {_names(PROTOCOLS)}.")
        if all(protocol.name != name for protocol in able):
            raise InputError(
                f"{name} does not serve {model}. Choose a protocol from: {_names(able)}."
            )
    named = [protocol for protocol in able if not names or protocol.name in names]
    known = dict.fromkeys(protocol.scheme for protocol in named)
    for scheme in schemes:
        if scheme not in known:
            cause = f"{_names(named)} does not run on" if names else "There is no scheme"
            raise InputError(f"{cause} {scheme!r}. Choose from: {', '.join(known)}.")
    chosen = [protocol for protocol in named if not schemes or protocol.scheme in schemes]
    for name in names:
        if all(protocol.name != name for protocol in chosen):
            raise InputError(f"{name} runs on none of the chosen schemes. Leave --scheme out.")
    return chosen


def matching(name: str | None, scheme: str | None, model: str | None = None) -> list[Protocol]:
    """`select` for a flag that is given once, or not at all."""
    return select([] if name is None else [name], [] if scheme is None else [scheme], model)


def find(name: str, scheme: str | None = None, model: str | None = None) -> Protocol:
    return matching(name, scheme, model)[0]


def _names(protocols: Sequence[Protocol]) -> str:
    return ", ".join(dict.fromkeys(protocol.name for protocol in protocols))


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
