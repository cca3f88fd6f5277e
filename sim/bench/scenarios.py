"""The scenarios of a study, from the cheapest that is not degenerate to a dataset's own."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from data.ratings import STARS, Catalogue, Row
from protocols.interface import Protocol
from protocols.models.kinds import KINDS
from sim.bench.scenario import Scenario, Scene, random_row
from sim.bench.weights import hollowed, scaled, thinned
from sim.schemes.table import SCHEMES

_OUTPUT_NOISE = 0.25
_CHEAP_QUERY_BYTES = 8_000_000
_WIDE_RATINGS = 48


def given(protocol: Protocol, scene: Scene) -> Scenario:
    """A dataset's own model and Client."""
    return replace(Scenario.of("given", protocol, [scene]), step_limit_s=3600.0)


def small(protocol: Protocol, scenes: int, every: int = 1) -> Scenario:
    """The cheapest whose replies have two ciphertexts or more, and on BFV two lanes.

    Each scene has a new model. All but every `every`th have a new row too.
    """

    def build(items: int, dim: int, **changes: int) -> Scenario:
        made = (_scene(protocol, items, dim, items // 3, i, i % every and i) for i in range(scenes))
        return Scenario.of("small", protocol, list(made), **changes)

    def options() -> Iterator[Scenario]:
        if protocol.scheme != "bfv":
            # Enough weights for their work to show in the Server's time. A plug-in may be slow.
            dim = 12 if protocol.scheme in SCHEMES else 2
            yield from (build(items, dim) for items in (18, 48, 96, 192))
            return
        for weight_bits in 5, 8, 11, 14:
            # Only past d = 8 do spare slots hold partial sums, but it takes more keys.
            for dim in 10, 2:
                option = build(24, dim, weight_bits=weight_bits)
                size = protocol.limits(option.descriptor).query_bytes
                if dim == 2 or size < _CHEAP_QUERY_BYTES:
                    yield option
                    break

    for found in options():
        if not found.scheme or found.scheme.reply_parts > 1:
            break
    return found


def wide(protocol: Protocol) -> Scenario:
    """On BFV, two lanes of two blocks each. Its second model has no weights for the last block."""

    def build(items: int, **changes: int) -> Scenario:
        scene = _scene(protocol, items, 2, min(items // 3, _WIDE_RATINGS), 0, 0)
        models = scene.models[0], hollowed(scene.models[0])
        return _with_noise("wide", protocol, [Scene(models, scene.row)], **changes)

    if protocol.scheme != "bfv":
        return build(192 if protocol.scheme in SCHEMES else 36)
    for weight_bits in 5, 10, 14:
        found = build(8200, weight_bits=weight_bits)
        while found.declared.items <= (degree := found.descriptor.parameters["degree"]):
            found = build(degree + 8, weight_bits=weight_bits)
        if found.scheme and min(found.scheme.shape()) > 1:
            break
    return found


def long(protocol: Protocol) -> Scenario | None:
    """None unless the scheme asks for one."""
    if not (known := SCHEMES.get(protocol.scheme)) or not known.long_items:
        return None
    scene = _scene(protocol, known.long_items, 2, _WIDE_RATINGS, 0, 0)
    return Scenario.of("long", protocol, [scene])


def corners(usual: Scenario) -> Scenario:
    """At its size, the inputs for which a party is tempted to take a short cut."""
    first, other = usual.scenes[0].models[0], usual.scenes[-1].models[0]
    items, scale = usual.declared.items, usual.declared.catalogue.scale
    loves_all = Row(np.arange(items), np.full(items, float(scale.high)))
    hates_one = Row(np.array([items - 1]), np.array([float(scale.low)]))
    models = (first, thinned(other)), (scaled(other, 0), thinned(first))
    if not usual.scheme:
        # SEAL refuses a product with zero, which says nothing against a plug-in's privacy.
        models = (first, other), (other, first)
    scenes = list(map(Scene, models, (loves_all, hates_one)))
    return _with_noise("corners", usual.protocol, scenes, **_fixed_point(usual))


def deployed(protocol: Protocol) -> Scenario | None:
    """A small one, as `serve` offers it. None for a plug-in, whose own code is the same there."""
    usual = small(protocol.as_released() or protocol, 1)
    found = _with_noise("deployed", usual.protocol, usual.scenes, **_fixed_point(usual))
    return replace(found, deployed=protocol) if usual.scheme else None


def _fixed_point(usual: Scenario) -> dict[str, int]:
    return {"weight_bits": usual.declared.weight_bits} if usual.scheme else {}


def _with_noise(name: str, protocol: Protocol, scenes: Sequence[Scene], **changes: int) -> Scenario:
    """With output noise, if the protocol takes it."""
    plain = Scenario.of(name, protocol, scenes, **changes)
    if protocol.no_noise or not plain.scheme or plain.rounds > 1:
        return plain
    return Scenario.of(name, protocol, scenes, output_noise=_OUTPUT_NOISE, **changes)


def _scene(protocol: Protocol, items: int, dim: int, rated: int, seed: int, row_seed: int) -> Scene:
    names = tuple(map(str, range(items)))
    model = KINDS[protocol.kind].small(Catalogue(names, names, STARS), dim, seed)
    row = random_row(np.random.default_rng([1, row_seed]), items, rated, STARS)
    return Scene.of(protocol.kind, model, row)
