"""Algorithm 3 as printed: run at small sizes, and projected to sizes that would take a day.

The projection errs in the paper's favour. It charges one lane at the paper's `t`, where an exact
result takes several; it keeps the ring that a small run needs, though longer sums add noise; and
it leaves out the plaintext model and all sanitising.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from data.ratings import STARS, Catalogue, Row
from parties.errors import PartyError
from parties.process.pool import Pool
from parties.process.resources import own_usage
from protocols.models.cryptorec.model import Model
from protocols.printed import algorithm3
from protocols.printed.algorithm3 import Lane, Problem
from protocols.printed.algorithm3_bfv import RingSize, Scalars
from reports import paper

Size = tuple[int, int]
"""Items and dimension."""

_FITTED, _VALIDATED = (5, 6), (40, 2)
_SEARCHED = (2, 2)
_WEIGHT_SPREAD = 0.02


@dataclass(frozen=True)
class Validation:
    """The projection against a real run at a size that it was not fitted to."""

    items: int
    dim: int
    measured_cpu_s: float
    projected_cpu_s: float
    measured_ram_bytes: int
    """What the query added to its process, so that the interpreter's RAM cannot hide an error."""
    projected_ram_bytes: int

    @property
    def cpu_error(self) -> float:
        """As a fraction of the measured figure. It is positive if the projection is too high."""
        return self.projected_cpu_s / self.measured_cpu_s - 1

    @property
    def ram_error(self) -> float:
        return self.projected_ram_bytes / self.measured_ram_bytes - 1


@dataclass(frozen=True)
class Projection:
    """The Server's cost for one lane of one query. It is projected, never measured."""

    items: int
    dim: int
    cpu_s: float
    peak_rss_bytes: int
    operations: Mapping[str, int]
    live_ciphertexts: int
    ring: RingSize
    exact_lanes: int
    """How many lanes an exact result takes even at a small size. `cpu_s` covers one."""
    validation: Validation


@dataclass(frozen=True)
class _Run:
    """One lane, measured in a process of its own."""

    cpu_s: float
    unit_cpu_s: Mapping[str, float]
    idle_rss_bytes: int
    """With libraries loaded and keys made."""
    peak_rss_bytes: int
    live_ciphertexts: int


@dataclass(frozen=True)
class Calibration:
    ring: RingSize
    exact_lanes: int
    fitted: _Run
    validated_size: Size
    validated: _Run

    def project(self, items: int, dim: int) -> Projection:
        size, run = self.validated_size, self.validated
        validation = Validation(
            *size,
            measured_cpu_s=run.cpu_s,
            projected_cpu_s=self._cpu_s(*size),
            measured_ram_bytes=run.peak_rss_bytes - run.idle_rss_bytes,
            projected_ram_bytes=self._ram_bytes(*size) - self.fitted.idle_rss_bytes,
        )
        return Projection(
            items=items,
            dim=dim,
            cpu_s=self._cpu_s(items, dim),
            peak_rss_bytes=self._ram_bytes(items, dim),
            operations=algorithm3.operations(items, dim),
            live_ciphertexts=algorithm3.live_ciphertexts(items, dim),
            ring=self.ring,
            exact_lanes=self.exact_lanes,
            validation=validation,
        )

    def _cpu_s(self, items: int, dim: int) -> float:
        counts = algorithm3.operations(items, dim)
        return sum(count * self.fitted.unit_cpu_s[kind] for kind, count in counts.items())

    def _ram_bytes(self, items: int, dim: int) -> int:
        more = algorithm3.live_ciphertexts(items, dim) - self.fitted.live_ciphertexts
        return self.fitted.peak_rss_bytes + more * self.ring.ram_bytes


def project(items: int, dim: int) -> Projection:
    """The first call in a process calibrates, for about ten CPU-seconds. Later ones are free."""
    return calibrate().project(items, dim)


@cache
def calibrate(fitted: Size = _FITTED, validated: Size = _VALIDATED) -> Calibration:
    """Raises `PartyError` if a run does not decrypt to the ideal function."""
    ring = smallest_ring()
    lanes = len(algorithm3.plain_moduli(Problem.of(*sample(*fitted)), ring, paper.PLAIN_MODULUS))
    return Calibration(ring, lanes, _meter(ring, fitted), validated, _meter(ring, validated))


@cache
def smallest_ring() -> RingSize:
    """The cheapest that decrypts a tiny instance at the paper's plaintext modulus."""
    return algorithm3.smallest_size(Problem.of(*sample(*_SEARCHED)), paper.PLAIN_MODULUS)


def sample(items: int, dim: int) -> tuple[Model, Row]:
    """A seeded synthetic model without biases, and a user who has rated every other item."""
    rng = np.random.default_rng(0)
    names, rated = tuple(map(str, range(items))), np.arange(0, items, 2)
    A, Q = rng.normal(0, _WEIGHT_SPREAD, (2, items, dim))
    model = Model(Catalogue(names, names, STARS), A, Q, np.zeros(items), synthetic=True)
    return model, Row(rated, rng.integers(1, 6, len(rated)).astype(np.float64))


def _meter(ring: RingSize, size: Size) -> _Run:
    # SEAL's memory pool never shrinks, so only a fresh process shows a run's own peak.
    with Pool(1) as pool:
        return pool.map(_run, [(ring, size)])[0]


def _run(task: tuple[RingSize, Size]) -> _Run:
    ring, (items, dim) = task
    problem, he = Problem.of(*sample(items, dim)), Scalars(ring, paper.PLAIN_MODULUS)
    idle = own_usage().peak_rss_bytes
    inputs, tally = algorithm3.encrypt(he, problem), he.tally
    began = time.process_time()
    outputs = algorithm3.evaluate(he, problem, *inputs)
    cpu_s, peak = time.process_time() - began, own_usage().peak_rss_bytes
    if Lane.opened(he, paper.PLAIN_MODULUS, outputs).right(problem) != items:
        raise PartyError(f"Algorithm 3 at {items} x {dim} did not decrypt to its ideal function.")
    units = {kind: tally.cpu_s[kind] / count for kind, count in tally.operations.items()}
    return _Run(cpu_s, units, idle, peak, tally.most_live)
