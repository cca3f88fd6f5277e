"""What a broken variant is. None is a `Protocol`, so no registry or command can offer one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from protocols.descriptor import Descriptor
from protocols.interface import Evaluated, Query
from sim.games.results import Experiment
from sim.games.views import Encryption, KeyPair

LEARNED = "learned"
"""The name of the distinguisher that is trained on the others' features."""

Catchers = Mapping[Experiment, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Variant:
    name: str
    flaw: str
    caught_by: Catchers
    """The experiments that it runs in, each with the distinguishers that must catch it."""


@dataclass(frozen=True, eq=False)
class BrokenClient(Variant):
    send: Callable[[Encryption, KeyPair], Query]
    """What it sends in place of an honest query, given the keys that it keeps between queries."""
    keeps_keys: bool = False
    """Then a new Client's first query is honest, and that is what S2 imitates."""


@dataclass(frozen=True, eq=False)
class BrokenServer(Variant):
    descriptor: Descriptor
    """What it publishes. Simulators follow this, so a mere change of format is no leak."""
    sanitise: Callable[[Descriptor, Evaluated], Sequence[bytes]]


def in_query_games(*names: str) -> Catchers:
    return {"server-view": names, "ind-cpa": names}


def in_reply_games(*names: str, two_models: tuple[str, ...] = ()) -> Catchers:
    """Telling two models apart takes a distinguisher that uses its knowledge of them."""
    simulated: Catchers = {"client-view": names, "circuit-privacy": names}
    return {**simulated, "two-models": two_models} if two_models else simulated


KEY_REUSE = BrokenClient(
    "key-reuse",
    "one key pair serves every query",
    {"server-view": ("repeated-keys",)},
    lambda honest, kept: kept.encrypt(honest.row).query,
    keeps_keys=True,
)
