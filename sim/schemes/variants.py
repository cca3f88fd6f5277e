"""What a broken variant is. None is a `Protocol`, so no registry or command can offer one.

Each starts from what a real party made, which saves making keys and evaluating again.
"""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from data.ratings import Floats
from protocols.interface import Evaluated
from sim.evidence.messages import LEARNED, Game, Message

Catchers = Mapping[Game, tuple[str, ...]]


class HonestQuery(NamedTuple):
    message: Message
    ratings: Floats
    """The encrypted ratings; 0 means unrated."""


class HonestReply(NamedTuple):
    message: Message
    evaluated: Evaluated
    weights: Floats
    """All those of the model that answered."""


@dataclass(frozen=True, eq=False)
class Variant:
    name: str
    flaw: str
    caught_by: Catchers
    """The games that it runs in, each with the distinguishers that must catch it."""


@dataclass(frozen=True, eq=False)
class BrokenClient(Variant):
    send: Callable[[HonestQuery, HonestQuery], Message]
    """What it sends in place of an honest query, given that and its first query."""
    keeps_keys: bool = False
    """Then a new Client's first query is honest, and that is what S2 imitates."""


@dataclass(frozen=True, eq=False)
class BrokenServer(Variant):
    scheme: Any
    """The `Scheme` of the descriptor that it publishes, so that a change of format is no leak."""
    send: Callable[[HonestReply], Sequence[bytes]]
    """What it sends in place of an honest reply."""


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

# These break only the bytes of a message, and so can be built on any scheme.

DETERMINISTIC = BrokenClient(
    "deterministic",
    "the same ratings always give the same keys and ciphertexts",
    in_query_games("repeated-ciphertexts"),
    lambda honest, first: (first if (honest.ratings == first.ratings).all() else honest).message,
    keeps_keys=True,
)


def _with_first(part: bytes, message: Message) -> Message:
    return replace(message, ciphertexts=[part, *message.ciphertexts])


PADDED_BY_COUNT = BrokenClient(
    "padded-by-count",
    "the query is longer by 1,000 bytes for each rating",
    in_query_games("query-lengths", LEARNED),
    lambda honest, _: _with_first(bytes(1000 * np.count_nonzero(honest.ratings)), honest.message),
)


def ratings_attached(catcher: str) -> BrokenClient:
    return BrokenClient(
        "ratings-attached",
        "the ratings travel in clear beside the ciphertexts",
        in_query_games(catcher),
        lambda honest, _: _with_first(honest.ratings.tobytes(), honest.message),
    )


def digest_attached(scheme: Any, catcher: str) -> BrokenServer:
    return BrokenServer(
        "digest-attached",
        "a digest of the weights travels in clear beside the reply",
        {"two-models": (catcher,)},
        scheme,
        lambda honest: [*honest.message.ciphertexts, _digest(honest)],
    )


def counts_attached(scheme: Any) -> BrokenServer:
    return BrokenServer(
        "counts-attached",
        "operation counts, which depend on the weights, follow the reply in clear",
        in_reply_games("reply-lengths", "reply-bytes"),
        scheme,
        lambda honest: [
            *honest.message.ciphertexts,
            json.dumps(honest.evaluated.operations).encode(),
        ],
    )


def padded_by_weights(scheme: Any) -> BrokenServer:
    return BrokenServer(
        "padded-by-weights",
        "the reply's length follows the weights",
        {"two-models": ("reply-lengths",)},
        scheme,
        lambda honest: [*honest.message.ciphertexts, bytes(int.from_bytes(_digest(honest)[:2]))],
    )


def _digest(honest: HonestReply) -> bytes:
    return hashlib.sha256(honest.weights.tobytes()).digest()
