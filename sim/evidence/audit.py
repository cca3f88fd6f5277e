"""How an audit is declared, and how it is handed what it examines."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self, get_origin

from reports.security.record import SECRET_OF, Party, Property, Secret
from sim.evidence.findings import Evidence, Log, Place
from sim.evidence.needs import Need

Examine = Callable[[Any, Log], None]
"""An audit's code. The annotation of its first parameter says what it is handed."""


def _always(scenario: Any) -> bool:
    return True


@dataclass(frozen=True, eq=False)
class Audit:
    """One claim about the parties. Used as a decorator, it takes the function as its code."""

    name: str
    topic: Property
    party: Party
    """Whose work it examines. A Client's fault exposes her ratings, and a Server's its model."""
    claim: str
    cause: str
    """The usual cause of a failure."""
    remedy: str
    needs: tuple[Need, ...] = ()
    applies: Callable[[Any], bool] = _always
    """Given a protocol's scenario. An audit that does not apply is left out of the report."""
    repeats: Audit | None = None
    """The audit that fails, in place of this one, if a value that this one saw occurs twice."""
    shows_leak: bool = True
    """False if a failure only keeps the run from establishing anything."""
    code: list[Examine] = field(default_factory=list, repr=False)

    def __call__(self, examine: Examine) -> Self:
        self.code.append(examine)
        return self

    def also(self, examine: Examine) -> Examine:
        """A decorator for code that examines another kind of thing under the same claim."""
        self.code.append(examine)
        return examine

    @property
    def guards(self) -> tuple[Secret, ...]:
        return tuple(secret for party, secret in SECRET_OF.items() if self.party in (party, "both"))

    def log(self, evidence: Evidence, place: Place) -> Log:
        return Log(evidence, self.name, place, (self.repeats or self).name)


def declared_in(*modules: object) -> Iterator[Audit]:
    """Each audit that these modules hold, in the order of their source, once."""
    found = (value for module in modules for value in vars(module).values())
    return iter(dict.fromkeys(value for value in found if isinstance(value, Audit)))


class Panel:
    """The audits of one protocol. Each thing that is shown goes to those that take its type."""

    def __init__(self, audits: Iterable[Audit], evidence: Evidence) -> None:
        self.evidence = evidence
        self._takers: dict[type, list[tuple[Audit, Examine]]] = defaultdict(list)
        for audit in audits:
            for examine in audit.code:
                [first, _] = inspect.signature(examine).parameters.values()
                kind = get_origin(first.annotation) or first.annotation
                self._takers[kind].append((audit, examine))

    def show(self, seen: object, place: Place) -> None:
        for audit, examine in self._able(type(seen)):
            examine(seen, audit.log(self.evidence, place))

    def takes(self, kind: type) -> bool:
        return any(self._able(kind))

    def _able(self, kind: type) -> Iterator[tuple[Audit, Examine]]:
        for base in kind.__mro__:
            for audit, examine in self._takers.get(base, ()):
                if all(need.only_to_pass or need in self.evidence.met for need in audit.needs):
                    yield audit, examine
