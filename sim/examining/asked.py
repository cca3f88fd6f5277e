"""A query that was made, and the replies that it got."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from data.ratings import Row
from protocols.interface import Evaluated
from sim.audits.evidence import Place
from sim.bench.transcript import Sent
from sim.games.messages import Message


@dataclass(frozen=True, eq=False)
class Answer:
    message: Message
    evaluated: Evaluated
    opened: Any = None
    evaluation: Any = None
    values: Sequence[int] = ()
    """Those in the plaintext. This and the two before it need a known scheme."""


@dataclass(frozen=True, eq=False)
class Asked:
    name: str
    number: int
    """By which the Client's process knows it."""
    row: Row
    requests: Sequence[Sent]
    key: Any
    answers: Sequence[Answer] = ()

    @property
    def query(self) -> Message:
        return _joined([request.payload for request in self.requests])

    @property
    def reply(self) -> Message:
        return _joined([answer.message for answer in self.answers])


def round_place(party: str, name: str, round_: int) -> Place:
    return Place(party, f"round {round_ + 1} of {name}" if round_ else name)


def reply_place(asked: Asked, round_: int) -> Place:
    return Place("server", f"a reply to {round_place('', asked.name, round_)}")


def _joined(messages: Sequence[Message]) -> Message:
    if len(messages) == 1:
        return messages[0]
    keys = messages[0].keys
    return Message(keys, [part for each in messages for part in each.ciphertexts])
