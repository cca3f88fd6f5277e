"""What every examination of one bench shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sim.audits import transcripts
from sim.audits.checks import Check
from sim.audits.distributions import Sample
from sim.audits.evidence import Evidence, Place
from sim.bench.bench import Bench
from sim.bench.scenario import Scene
from sim.bench.transcript import Sent
from sim.schemes.base import Malformed

_DOUBLE_BITS = 48


class Stopped(Exception):
    """A finding has been recorded that leaves nothing further to examine on this bench."""


class Inquiry:
    scene: Scene

    def __init__(self, bench: Bench, evidence: Evidence) -> None:
        self.bench, self.evidence, self.scenario = bench, evidence, bench.scenario
        self.scheme = bench.scenario.scheme
        self.own: set[str] = set()
        """The queries that this bench's Client made."""
        self.evaluations: dict[tuple[str, int, int], Any] = {}
        """Opened, by query, model and round."""

    def hook(self, query: int, sent: Sent, place: Place, checks: tuple[Check, Check]) -> None:
        """A plug-in may open its own ciphertexts, to numbers that should be uniform."""
        values = self.bench.randomness(query, place.party, sent)
        if values is not None and len(values):
            what, inside = "a ciphertext's randomness", (values >= 0) & (values <= 1)
            self.evidence.require(checks[0], inside.all(), place, f"{what} is not from 0 to 1")
            sample = Sample(self.evidence, checks[0], what, place, fresh=checks[1])
            sample.fractions(values[inside])
            sample.fresh(values.view(np.int64), _DOUBLE_BITS)

    def envelope(self, sent: Sent, role: object, place: Place) -> None:
        sized = self.scheme is not None
        transcripts.envelope(sent, (self.scenario.name, role), sized, self.evidence, place)

    def constant(self, what: str, value: object, place: Place) -> None:
        self.evidence.constant(
            Check.ENVELOPE, what, self.scenario.name, repr(value).encode(), place
        )

    @contextmanager
    def accounting(self, place: Place) -> Iterator[None]:
        try:
            yield
        except Malformed as odd:
            self.evidence.require(Check.PAYLOAD, False, place.at(odd.part), odd.text)
            raise Stopped from None
        self.evidence.require(Check.PAYLOAD, True, place, "")
