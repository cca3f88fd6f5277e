"""Every protocol that the commands know. Adding one takes one line here."""

from data.errors import InputError
from protocols.interface import Protocol
from protocols.item_knn import ItemKnn
from protocols.pretrained import Pretrained
from protocols.pretrained_bfv import PretrainedBfv
from protocols.retrain_once import RetrainOnce

PROTOCOLS: tuple[Protocol, ...] = (
    Pretrained(),
    PretrainedBfv(),
    RetrainOnce(),
    ItemKnn(),
)
"""The first entry with a name gives that protocol's default scheme."""


def names() -> list[str]:
    return list(dict.fromkeys(protocol.name for protocol in PROTOCOLS))


def find(name: str, scheme: str | None = None) -> Protocol:
    named = [protocol for protocol in PROTOCOLS if protocol.name == name]
    if not named:
        raise InputError(f"There is no protocol {name!r}. Choose from: {', '.join(names())}.")
    for protocol in named:
        if scheme in (None, protocol.scheme):
            return protocol
    schemes = ", ".join(protocol.scheme for protocol in named)
    raise InputError(f"{name} does not run on {scheme!r}. Choose from: {schemes}.")
