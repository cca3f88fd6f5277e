"""The scenarios that every study has, from the cheapest that is not degenerate to a dataset's.

- Small. BFV: 24 items, two lanes or more. Paillier: enough items for two reply ciphertexts. Used
  for: games, audits, the Server's time.
- Wide. BFV: two blocks in each of two lanes or more. Paillier: 192 items, on two workers. Used for:
  audits, output noise, a model with an empty block, the Client's time.
- Long. Paillier: 1,100 items. Used for: the audits of one query.
- Longest. BFV: for `pretrained`: 67,584 items, in coefficients. Item i is coefficient `i mod N` of
  block `i // N`. Used for: audits, output noise, a model with empty blocks, the descriptor in two
  parts.
- Corners. BFV: as small, with output noise. Paillier: the same. Used for: sparse and empty models;
  one low rating, and all at the top; refusals and health.
- Deployed. BFV: as small, with output noise, under the first release's parameters on SEAL.
  Paillier: as small, with output noise. Used for: two queries through real worker processes; the
  descriptor that `run`'s Server gives.
- Drawn. BFV: up to 20,000 items, d up to 40. Paillier: up to 160 items, d up to 12. Used for: one
  for every 18 trials: shape, scale, ratings, sparsity, noise and workers at random, from a printed
  seed.
- Commands. BFV: three catalogues with titles. Paillier: the same. Used for: the real `serve` and
  `query`, watched from outside, on three files.

Each trial has fresh keys and a new second row. The models and the first row change every nine
trials, and the processes every eighteen. Under 4 trials there is only the small scenario, and under
24 no timing.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from data.ratings import STARS, Catalogue, Row, Scale
from protocols.interface import Protocol
from protocols.models.kinds import KINDS
from sim.scenarios.scenario import Case, Scenario, random_row
from sim.scenarios.weights import scaled, zero_alternate_rows, zero_second_half
from sim.schemes.table import scheme_named

OUTPUT_NOISE = 0.25
_WIDE_RATINGS = 48


def given(protocol: Protocol, case: Case) -> Scenario:
    """A dataset's own model and Client."""
    return replace(Scenario.of("given", protocol, [case]), step_limit_s=3600.0)


def small(protocol: Protocol, cases: int, every: int = 1) -> Scenario:
    """Each case has a new model. All but every `every`th have a new row too."""

    def build(items: int, dim: int, **changes: int) -> Scenario:
        made = (case(protocol, items, dim, items // 3, i, i % every and i) for i in range(cases))
        return Scenario.of("small", protocol, list(made), **changes)

    return scheme_named(protocol.scheme).sizes.small(build)


def wide(protocol: Protocol) -> Scenario:
    """Its replies have several blocks, and its second model has no weights for the last."""
    scheme = scheme_named(protocol.scheme)

    def build(items: int, dim: int, **changes: int) -> Scenario:
        made = case(protocol, items, dim, min(items // 3, _WIDE_RATINGS), 0, 0)
        if scheme.traits.takes_any_model:
            made = Case((made.models[0], zero_second_half(made.models[0])), made.row)
        return Scenario.of("wide", protocol, [made], **changes).with_noise(OUTPUT_NOISE)

    return scheme.sizes.wide(build)


def long(protocol: Protocol) -> Scenario | None:
    """None unless the scheme asks for one."""
    if not (items := scheme_named(protocol.scheme).sizes.long_items):
        return None
    return Scenario.of("long", protocol, [case(protocol, items, 2, _WIDE_RATINGS, 0, 0)])


def longest(protocol: Protocol) -> Scenario | None:
    """None unless the protocol has another packing. Most blocks of its row are empty, and half
    of its second model."""
    if not 0 < (items := scheme_named(protocol.scheme).sizes.longest_items) <= protocol.most_items:
        return None
    made = case(protocol, items, 3, 4, 0, 0)
    made = Case((made.models[0], zero_second_half(made.models[1])), made.row)
    return Scenario.of("longest", protocol, [made]).with_noise(OUTPUT_NOISE)


def corners(usual: Scenario) -> Scenario:
    """At its size, the inputs for which a party is tempted to take a short cut."""
    first, other = usual.cases[0].models[0], usual.cases[-1].models[0]
    items, scale = usual.declared.items, usual.declared.catalogue.scale
    loves_all = Row(np.arange(items), np.full(items, float(scale.high)))
    hates_one = Row(np.array([items - 1]), np.array([float(scale.low)]))
    models = (first, other), (other, first)
    if usual.traits.takes_any_model:
        models = (first, zero_alternate_rows(other)), (scaled(other, 0), zero_alternate_rows(first))
    return _like(usual, "corners", list(map(Case, models, (loves_all, hates_one), strict=True)))


def deployed(protocol: Protocol) -> Scenario:
    """A small one, as `serve` offers it."""
    usual = small(protocol.as_released() or protocol, 1)
    return replace(_like(usual, "deployed", list(usual.cases)), deployed=protocol)


def on_fallback(scenario: Scenario) -> Scenario | None:
    """The same inputs on the scheme's second back end, unless they run on that already."""
    protocol, backend = copy(scenario.protocol), scenario.scheme_type.sizes.fallback
    if not backend or protocol.backend == backend:
        return None
    protocol.backend = backend
    return replace(scenario, protocol=protocol, name=f"{scenario.name}, on {backend}")


def _like(usual: Scenario, name: str, cases: list[Case]) -> Scenario:
    """In the same fixed point, and with output noise."""
    bits = usual.declared.weight_bits
    same = {"weight_bits": bits} if usual.traits.takes_any_model else {}
    return Scenario.of(name, usual.protocol, cases, **same).with_noise(OUTPUT_NOISE)


def case(
    protocol: Protocol,
    items: int,
    dim: int,
    rated: int,
    seed: int,
    row_seed: int,
    scale: Scale = STARS,
) -> Case:
    names = tuple(map(str, range(items)))
    model = KINDS[protocol.kind].small(Catalogue(names, names, scale), dim, seed)
    row = random_row(np.random.default_rng([1, row_seed]), items, rated, scale)
    return Case.of(protocol, model, row)
