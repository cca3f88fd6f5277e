"""What a study counted and measured. It holds no verdict, and no key, rating or weight."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from reports.security.record import Flooding, Histogram

Experiment = Literal["server-view", "client-view", "ind-cpa", "circuit-privacy", "two-models"]
EXPERIMENTS: Mapping[Experiment, str] = {
    "server-view": "The Server's view against simulator S2",
    "client-view": "The Client's view against simulator S1",
    "ind-cpa": "The IND-CPA game",
    "circuit-privacy": "The evaluated ciphertext against a simulated one",
    "two-models": "Two models that give the same output",
}
REAL = "real"
"""Stands for the unbroken protocol wherever a variant's name is expected."""


@dataclass(frozen=True)
class Score:
    """If nothing leaks, `correct` is exactly binomial in `trials` with probability one half."""

    distinguisher: str
    correct: int
    trials: int
    """Those scored. The learned distinguisher is not scored on its warm-up, so this may be 0."""


@dataclass(frozen=True)
class Series:
    """All trials of one experiment on one protocol, real or broken."""

    experiment: Experiment
    protocol: str
    scheme: str
    variant: str
    flaw: str
    """What the variant gets wrong, in a few words. Empty for the real protocol."""
    must_catch: tuple[str, ...]
    """The distinguishers that this series calibrates. Each one has to catch it."""
    trials: int
    scores: tuple[Score, ...]

    @property
    def control(self) -> bool:
        return self.variant != REAL


@dataclass(frozen=True)
class Results:
    items: int
    dim: int
    series: tuple[Series, ...]
    histograms: tuple[Histogram, ...]
    bounds: tuple[Flooding, ...]
