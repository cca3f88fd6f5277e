"""What the games saw and counted. It holds no verdict, and no key, rating or weight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from sim.evidence.messages import Game, Reading

GAMES: Mapping[Game, str] = {
    "server-view": "The Server's view against simulator S2",
    "client-view": "The Client's view against simulator S1",
    "ind-cpa": "The IND-CPA game",
    "circuit-privacy": "The evaluated ciphertext against a simulated one",
    "two-models": "Two models that give the same output",
}
REAL = "real"
"""Stands for the unbroken protocol wherever a variant's name is expected."""

Readings = Mapping[str, Reading]


@dataclass(frozen=True)
class Observation:
    """One trial of one game. Both worlds are built, and the coin picks the one that is shown."""

    coin: int
    """0 for the first world, 1 for the second."""
    worlds: tuple[Readings, Readings]

    def features(self, world: int) -> list[float]:
        readings = self.worlds[world].values()
        return [float(x) for each in readings for x in (each.first_world, *each.features)]


@dataclass(frozen=True)
class Score:
    """If nothing leaks, `correct` is exactly binomial in `trials` with probability one half."""

    distinguisher: str
    correct: int
    trials: int
    """Those scored. The learned distinguisher is not scored on its warm-up, so this may be 0."""
    pairs: tuple[int, int] | None = None
    """The trials in which it was right in both worlds, and those in which it was wrong in both."""

    @classmethod
    def of(cls, name: str, coins: Sequence[int], answers: Sequence[tuple[bool, bool]]) -> Self:
        """`answers` say, for each world of each trial, whether it was taken for the first."""
        correct = sum(said[coin] == (coin == 0) for coin, said in zip(coins, answers, strict=True))
        pairs = answers.count((True, False)), answers.count((False, True))
        return cls(name, correct, len(coins), pairs)


@dataclass(frozen=True)
class Series:
    """All trials of one game on one protocol, real or broken."""

    experiment: Game
    protocol: str
    scheme: str
    variant: str
    flaw: str
    """What the variant gets wrong, in a few words. Empty for the real protocol."""
    must_catch: tuple[str, ...]
    """The distinguishers that this series calibrates. Each one has to catch it."""
    trials: int
    scores: tuple[Score, ...]
    own_controls: bool = False
    """Whether its protocol is calibrated by breaking that very protocol, as a plug-in is."""

    def calibrates(self, protocol: str, scheme: str) -> bool:
        """A control counts only for the scheme, or the plug-in, that it was built on."""
        same = self.scheme == scheme and (self.protocol == protocol or not self.own_controls)
        return self.control and same

    @property
    def control(self) -> bool:
        return self.variant != REAL
