"""What a broken variant is. None is a `Protocol`, so no registry or command can offer one.

Each starts from what a real party made, which saves making keys and evaluating again.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from data.ratings import Floats
from protocols.interface import Evaluated
from sim.games.messages import Message
from sim.games.results import Game
from sim.schemes.base import Scheme

LEARNED = "learned"
"""The name of the distinguisher that is trained on the others' features."""

Catchers = Mapping[Game, tuple[str, ...]]


class Honest(NamedTuple):
    message: Message
    ratings: Floats
    """Behind it, with 0 where there is none."""


@dataclass(frozen=True, eq=False)
class Variant:
    name: str
    flaw: str
    caught_by: Catchers
    """The games that it runs in, each with the distinguishers that must catch it."""


@dataclass(frozen=True, eq=False)
class BrokenClient(Variant):
    send: Callable[[Honest, Honest], Message]
    """What it sends in place of an honest query, given that and its first query."""
    keeps_keys: bool = False
    """Then a new Client's first query is honest, and that is what S2 imitates."""


@dataclass(frozen=True, eq=False)
class BrokenServer(Variant):
    scheme: Scheme[Any, Any]
    """Of the descriptor that it publishes, so that a mere change of format is no leak."""
    sanitise: Callable[[Evaluated], Sequence[bytes]]


class Controls(NamedTuple):
    clients: Sequence[BrokenClient] = ()
    servers: Sequence[BrokenServer] = ()


def in_query_games(*names: str) -> Catchers:
    return {"server-view": names, "ind-cpa": names}


def in_reply_games(
    *names: str, with_candidate: tuple[str, ...] = (), two_models: tuple[str, ...] = ()
) -> Catchers:
    """S1 has keys of its own, so only the other two games can try a candidate model."""
    games: Catchers = {
        "client-view": names,
        "circuit-privacy": names + with_candidate,
        "two-models": two_models,
    }
    return {game: catchers for game, catchers in games.items() if catchers}


KEY_REUSE = BrokenClient(
    "key-reuse",
    "one key pair serves every query",
    {"server-view": ("repeated-keys",)},
    lambda honest, first: replace(honest.message, keys=first.message.keys),
    keeps_keys=True,
)
