"""Points in a job at which an audit may make queries of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

from protocols.interface import Protocol
from sim.audits.examiner import Examiner
from sim.audits.seen import Answer, Asked


@dataclass(frozen=True)
class Effort:
    trials: int
    level: float
    """The chance of a false alarm that each audit with a test of its own may have."""


@dataclass(frozen=True, eq=False)
class Stage:
    examiner: Examiner
    effort: Effort


@dataclass(frozen=True, eq=False)
class AfterQuery(Stage):
    asked: Asked
    """A query that the case's first model answered."""


class Small(AfterQuery):
    """The small scenario, in a new pair of processes."""


@dataclass(frozen=True, eq=False)
class SecondProcesses(AfterQuery):
    """The small scenario again. `asked` was made and answered by another pair of processes."""

    answers: Sequence[Answer]
    """This Server's first replies, which are to that same query."""


class Wide(AfterQuery):
    """A catalogue of several blocks, on which work for each rating also shows in the time."""


class Corner(AfterQuery):
    """An extreme row, or a sparse model."""


class FirstCorner(Corner):
    """The first of those, for an audit that is needed only once."""


class Deployed(AfterQuery):
    """The parties have their own worker processes, and the first release's parameters."""


class ClientViews(AfterQuery):
    """A bench of its own, for many replies to one row."""


class ServerViews(AfterQuery):
    """A bench of its own, for many queries."""


@dataclass(frozen=True, eq=False)
class RealCommands:
    """No bench is running. An audit starts `serve` and `query` for this protocol."""

    protocol: Protocol
    effort: Effort
    limit_s: float


@dataclass(frozen=True, eq=False)
class TimedCommands:
    """The same, once in a run, on a protocol that is quick enough for small gaps to show. The
    commands' own code is the same for every built-in protocol."""

    protocol: Protocol
    effort: Effort
    limit_s: float
