"""The inputs of a study: models and rows, which vary, under one descriptor, which does not."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import msgspec
import numpy as np

from data.errors import InputError
from data.ratings import Row, Scale
from protocols.descriptor import NO_BOUND, Bounds, Declaration, Descriptor
from protocols.interface import Protocol
from protocols.models.kind import AnyModel
from protocols.models.kinds import KINDS
from sim.schemes.base import Scheme
from sim.schemes.table import SCHEMES


@dataclass(frozen=True, eq=False)
class Scene:
    models: tuple[AnyModel, AnyModel]
    """For the games: different functions with the same output on `row`."""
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
    deployed: Protocol | None = None
    """If set, the parties use their own worker processes, and the Server offers this as `serve`
    does. `protocol` is then its first release's version, where it has one."""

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
