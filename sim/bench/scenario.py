"""The inputs of a study: models and rows, which vary, under one descriptor, which does not."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import msgspec
import numpy as np

from data.errors import InputError
from data.ratings import STARS, Catalogue, Row, Scale
from protocols.descriptor import NO_BOUND, Bounds, Declaration, Descriptor
from protocols.interface import Protocol
from protocols.models.kind import AnyModel
from protocols.models.kinds import KINDS
from sim.schemes.base import Scheme
from sim.schemes.table import SCHEMES

_OUTPUT_NOISE = 0.25
_CHEAP_QUERY_BYTES = 8_000_000
_WIDE_RATINGS = 48


@dataclass(frozen=True, eq=False)
class Scene:
    models: tuple[AnyModel, AnyModel]
    """Different functions with the same output on `row`."""
    row: Row

    @classmethod
    def of(cls, kind: str, model: AnyModel, row: Row) -> Self:
        unrated = np.setdiff1d(np.arange(len(model.catalogue)), row.items)
        if not len(row) or not len(unrated):
            raise InputError("The experiments need a user who has rated some items, but not all.")
        return cls(KINDS[kind].twins(model, unrated), row)

    def other_row(self, trial: int) -> Row:
        """IND-CPA's second message rates every item, one item, or half of them again."""
        catalogue = self.models[0].catalogue
        counts = len(catalogue), 1, (len(catalogue) + len(self.row) + 1) // 2
        return random_row(
            np.random.default_rng(), len(catalogue), counts[trial % 3], catalogue.scale
        )


@dataclass(frozen=True, eq=False)
class Scenario:
    """Only the catalogue and d are small: keys and rings have their real sizes."""

    name: str
    protocol: Protocol
    declared: Declaration
    scenes: Sequence[Scene]
    step_limit_s: float = 600.0
    """A party that takes longer over one step has hung."""

    @cached_property
    def descriptor(self) -> Descriptor:
        return self.protocol.describe(self.declared)

    @cached_property
    def scheme(self) -> Scheme[Any, Any] | None:
        """None if the experiments do not know it, as for a plug-in."""
        if not (known := SCHEMES.get(self.protocol.scheme)):
            return None
        # After the rounds' results, an output may hold what the Client makes of them.
        outputs = self.declared.items if self.rounds > 1 else len(self.ideal(self.scenes[0]))
        return known(self.descriptor, outputs)

    @property
    def rounds(self) -> int:
        """Of a protocol on a known scheme, which fixes them."""
        return self.protocol.rounds(self.declared) or 1

    def ideal(self, scene: Scene, model: int = 0) -> list[int]:
        return self.protocol.ideal(scene.models[model], self.declared, scene.row)

    @classmethod
    def of(
        cls, name: str, protocol: Protocol, scenes: Sequence[Scene], **changes: int | float
    ) -> Self:
        """Under one declaration that covers every model, with `changes` to its fields."""
        each = [protocol.declare(model) for scene in scenes for model in scene.models]
        exponents = zip(*(msgspec.structs.astuple(one.bounds) for one in each), strict=True)
        # Rounding to other weights may take a norm past its bound.
        room = "weight_bits" in changes
        bounds = Bounds(*(min(max(column) + room, NO_BOUND) for column in exponents))
        return cls(
            name, protocol, msgspec.structs.replace(each[0], bounds=bounds, **changes), scenes
        )

    @classmethod
    def given(cls, protocol: Protocol, scene: Scene) -> Self:
        """A dataset's own model and Client."""
        return dataclasses.replace(cls.of("given", protocol, [scene]), step_limit_s=3600.0)

    @classmethod
    def small(cls, protocol: Protocol, scenes: int, every: int = 1) -> "Scenario":
        """The cheapest whose replies have two ciphertexts or more, and on BFV two lanes.

        Each scene has a new model. All but every `every`th have a new row too.
        """

        def build(items: int, dim: int, **changes: int) -> "Scenario":
            made = (
                _scene(protocol, items, dim, items // 3, i, i % every and i) for i in range(scenes)
            )
            return cls.of("small", protocol, list(made), **changes)

        def options() -> Iterator["Scenario"]:
            if protocol.scheme != "bfv":
                yield from (build(items, 2) for items in (18, 48, 96, 192))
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

    @classmethod
    def wide(cls, protocol: Protocol) -> "Scenario":
        """On BFV, two lanes of two blocks each. It has output noise if the protocol takes it."""

        def build(items: int, **changes: int) -> "Scenario":
            scenes = [_scene(protocol, items, 2, min(items // 3, _WIDE_RATINGS), 0, 0)]
            plain = cls.of("wide", protocol, scenes, **changes)
            if protocol.no_noise or not plain.scheme or plain.rounds > 1:
                return plain
            return cls.of("wide", protocol, scenes, output_noise=_OUTPUT_NOISE, **changes)

        if protocol.scheme != "bfv":
            return build(192 if protocol.scheme in SCHEMES else 36)
        for weight_bits in 5, 10, 14:
            found = build(8200, weight_bits=weight_bits)
            while found.declared.items <= (degree := found.descriptor.parameters["degree"]):
                found = build(degree + 8, weight_bits=weight_bits)
            if found.scheme and min(found.scheme.shape()) > 1:
                break
        return found

    @classmethod
    def long(cls, protocol: Protocol) -> "Scenario | None":
        """None unless the scheme asks for one."""
        if not (known := SCHEMES.get(protocol.scheme)) or not known.long_items:
            return None
        scene = _scene(protocol, known.long_items, 2, _WIDE_RATINGS, 0, 0)
        return cls.of("long", protocol, [scene])

    def check_twins(self) -> None:
        for scene in self.scenes if self.scheme else ():
            row = scene.other_row(0)
            first, second = (self.protocol.ideal(m, self.declared, row) for m in scene.models)
            if self.ideal(scene, 0) != self.ideal(scene, 1) or first == second:
                raise InputError(
                    f"Under {self.protocol.name}, the two models must give one output on the "
                    "Client's row and different outputs on another. Choose another user or model."
                )


def random_row(rng: np.random.Generator, items: int, rated: int, scale: Scale) -> Row:
    levels = np.arange(scale.low, scale.high + scale.step / 2, scale.step).clip(max=scale.high)
    return Row(np.sort(rng.permutation(items)[:rated]), rng.choice(levels, rated))


def thinned(model: AnyModel) -> AnyModel:
    """With every other row of each matrix at zero, which raises no norm."""
    arrays = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    matrices: dict[str, Any] = {
        name: array * (np.arange(len(array))[:, None] % 2 == 0)
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and array.ndim == 2 and array.dtype.kind == "f"
    }
    return dataclasses.replace(model, **matrices)


def _scene(protocol: Protocol, items: int, dim: int, rated: int, seed: int, row_seed: int) -> Scene:
    names = tuple(map(str, range(items)))
    model = KINDS[protocol.kind].small(Catalogue(names, names, STARS), dim, seed)
    row = random_row(np.random.default_rng([1, row_seed]), items, rated, STARS)
    return Scene.of(protocol.kind, model, row)
