"""Scenarios whose shape and options are drawn at random, to reach what the fixed ones do not."""

import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from data.errors import InputError
from data.ratings import STARS, Scale
from protocols.errors import Refusal
from protocols.interface import Protocol
from protocols.models.kind import AnyModel
from sim.scenarios import fixed, weights
from sim.scenarios.scenario import Case, Scenario
from sim.schemes.table import scheme_named

_SCALES = (STARS, Scale(0.5, 5, 0.5), Scale(1, 10, 1), Scale(-10, 10, 0.25))
_NOISES = (0.0, 0.001, fixed.OUTPUT_NOISE)
_CHANGES: dict[str, Callable[[AnyModel], AnyModel]] = {
    "every other row at zero": weights.zero_alternate_rows,
    "its second half at zero": weights.zero_second_half,
    "no negative weight": lambda model: weights.with_one_sign(model, 1),
    "faint weights": lambda model: weights.scaled(model, 1 / 16),
}
_MOST_TRIES = 20


class Drawn(NamedTuple):
    scenario: Scenario
    workers: int
    """The Client's."""


def drawn(protocol: Protocol, seed: int, count: int) -> Iterator[Drawn]:
    """Each protocol has its own draws, whichever others are in the run. A shape that the protocol
    refuses is passed over."""
    name = zlib.crc32(f"{protocol.name} {protocol.scheme}".encode())
    rng = np.random.default_rng([seed, name])
    for _ in range(_MOST_TRIES * count):
        try:
            found = _one(protocol, rng)
            protocol.limits(found.scenario.descriptor)
        except InputError, Refusal:
            continue
        yield found
        if not (count := count - 1):
            return


def _one(protocol: Protocol, rng: np.random.Generator) -> Drawn:
    scheme = scheme_named(protocol.scheme)
    free = scheme.traits.takes_any_model
    items, dim = scheme.sizes.drawn(rng)
    rated = min(int(np.exp(rng.uniform(0, np.log(items)))), items - 1)
    scale = _SCALES[rng.integers(len(_SCALES)) if free else 0]
    seed, row_seed = rng.integers(2**31, size=2).tolist()
    case = fixed.case(protocol, items, dim, rated, seed, row_seed, scale)
    name = f"{items:,} items, d = {dim}, {rated:,} rated from {scale.low:g} to {scale.high:g}"
    if free:
        words, change = list(_CHANGES.items())[rng.integers(len(_CHANGES))]
        case = Case((case.models[0], change(case.models[0])), case.row)
        name += f", a second model with {words}"
    scenario = Scenario.of(name, protocol, [case]).with_noise(_NOISES[rng.integers(len(_NOISES))])
    return Drawn(scenario, int(rng.integers(1, 4)))
