"""What the examiner shows the audits, as the parties make it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from data.ratings import Floats, Row
from protocols.interface import Evaluated
from protocols.models.kind import AnyModel
from sim.evidence.findings import Place
from sim.evidence.messages import Message
from sim.scenarios.scenario import Scenario
from sim.schemes.base import Malformed, Revealed
from sim.testbed.bench import Exchange
from sim.testbed.transcript import Sent
from sim.testbed.watch import Coins


class Stopped(Exception):
    """A finding has been recorded that leaves nothing further to examine on this bench."""


@dataclass(frozen=True, eq=False)
class Answer:
    """One reply, opened."""

    message: Message
    evaluated: Evaluated
    opened: Any
    evaluation: Any
    values: Sequence[int]
    """The integers in its plaintext, if the scheme's format is known."""


@dataclass(frozen=True, eq=False)
class Asked:
    """One query, opened, with the replies that it got."""

    name: str
    row: Row
    requests: Sequence[Sent]
    key: Any
    opened: Sequence[Any]
    """Each request, as the scheme opened it."""
    answers: Sequence[Answer] = ()

    @property
    def query(self) -> Message:
        return joined([request.payload for request in self.requests])

    def place(self, round_: int = 0) -> Place:
        return Place("client", f"round {round_ + 1} of {self.name}" if round_ else self.name)

    def reply_place(self, round_: int = 0) -> Place:
        return Place("server", f"a reply to {self.place(round_)}")


def joined(messages: Sequence[Message]) -> Message:
    if len(messages) == 1:
        return messages[0]
    return Message(messages[0].keys, [part for each in messages for part in each.ciphertexts])


@dataclass(frozen=True, eq=False)
class OnTheWire:
    """Any message. All those of one `role` in one scenario have the same purpose."""

    scenario: Scenario
    sent: Sent
    role: Hashable
    due: str = ""
    """The kind of message that the protocol has here, if only one will do."""


@dataclass(frozen=True, eq=False)
class Description:
    """A Server's responses to a Client's requests for its descriptor."""

    scenario: Scenario
    sent: Sequence[Sent]
    model: AnyModel


@dataclass(frozen=True, eq=False)
class Count:
    """A number that the other party can see, such as that of the rounds."""

    scenario: Scenario
    what: str
    value: int


@dataclass(frozen=True, eq=False)
class Payload:
    """A message's keys and ciphertexts, with its sender's secrets."""

    scenario: Scenario
    sent: Sent
    opened: Any
    """None if it could not be opened."""
    sender: Revealed
    secret_input: Row | AnyModel


@dataclass(frozen=True, eq=False)
class Encrypted:
    """One request, as the scheme opened it."""

    scenario: Scenario
    opened: Any


@dataclass(frozen=True, eq=False)
class Accounting:
    """An attempt to open a message."""

    malformed: Malformed | None


@dataclass(frozen=True, eq=False)
class Draws:
    """One party's randomness in one query, and what it sent."""

    scenario: Scenario
    coins: Coins
    sent: Sequence[Sent]
    needed: Mapping[str, int] | None
    """The bits that each phase must draw, if they are known and all draws are seen."""


@dataclass(frozen=True, eq=False)
class Answered:
    """A whole exchange in which the Server answered, to a new query or a recorded one."""

    scenario: Scenario
    name: str
    exchange: Exchange


@dataclass(frozen=True, eq=False)
class Output:
    """What the Client made of one query."""

    scenario: Scenario
    asked: Asked
    output: Sequence[int]
    ideal: Sequence[int]
    """The ideal function's, before any output noise."""
    noise: Sequence[int] | None
    scores: Floats | None = None
    """For a top-k output: those that it is meant to be in the order of."""


@dataclass(frozen=True, eq=False)
class AskedAgain:
    """The replies to a recorded query, beside those that the Client had."""

    scenario: Scenario
    asked: Asked
    answers: Sequence[Answer] | None
    """None if the Server did not go through with it."""
    same_model: bool
    """If not, a twin answered."""
    evaluated: bool = True
    """False if the Server replied without evaluating."""
