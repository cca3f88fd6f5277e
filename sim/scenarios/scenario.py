"""The inputs of a study: models and rows, which vary, under one descriptor, which does not."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import msgspec
import numpy as np

from data.errors import InputError
from data.ratings import Row, Scale
from protocols.descriptor import NO_BOUND, Bounds
from protocols.interface import Protocol
from protocols.models.kind import AnyModel
from protocols.models.kinds import KINDS
from protocols.models.linear.model import LinearModel
from sim.scenarios import twins
from sim.schemes.base import Scheme
from sim.schemes.table import scheme_named
from sim.testbed.setup import Setup


@dataclass(frozen=True, eq=False)
class Case:
    """The inputs of one test: a pair of models, and a user's ratings."""

    models: tuple[AnyModel, AnyModel]
    """For the games: different functions with the same output on `row`."""
    row: Row

    @classmethod
    def of(cls, protocol: Protocol, model: AnyModel, row: Row) -> Self:
        unrated = np.setdiff1d(np.arange(len(model.catalogue)), row.items)
        if not len(row) or not len(unrated):
            raise InputError("The experiments need a user who has rated some items, but not all.")
        if protocol.tolerance is None or not isinstance(model, LinearModel):
            return cls(KINDS[protocol.kind].twins(model, unrated), row)
        # In floating point, another order of the features would change the output's last bits.
        twin = twins.negated(model, row).model
        return cls((model, twin if twins.agree(protocol, model, twin, row) else model), row)

    def other_row(self, trial: int) -> Row:
        """IND-CPA's second message rates every item, one item, or half of them again."""
        catalogue = self.models[0].catalogue
        counts = len(catalogue), 1, (len(catalogue) + len(self.row) + 1) // 2
        return random_row(
            np.random.default_rng(), len(catalogue), counts[trial % 3], catalogue.scale
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario(Setup):
    """Only the catalogue and d are small: keys and rings have their real sizes."""

    name: str
    cases: Sequence[Case]

    @property
    def scheme_type(self) -> type[Scheme[Any, Any]]:
        return scheme_named(self.protocol.scheme)

    @cached_property
    def scheme(self) -> Scheme[Any, Any]:
        # After the rounds' results, an output may hold what the Client makes of them.
        single = self.protocol.rounds(self.declared) == 1
        outputs = len(self.ideal(self.cases[0])) if single else self.declared.items
        return self.scheme_type(self.descriptor, outputs)

    @property
    def query_bytes(self) -> int:
        return self.protocol.limits(self.descriptor).query_bytes

    @property
    def takes_noise(self) -> bool:
        return not self.protocol.no_noise and self.protocol.rounds(self.declared) == 1

    @property
    def setup(self) -> Setup:
        """What the parties' processes are told, which is none of the cases."""
        return Setup(*(getattr(self, each.name) for each in fields(Setup)))

    def with_noise(self, stars: float) -> Self:
        """With output noise, if the protocol takes it."""
        noisy = msgspec.structs.replace(self.declared, output_noise=stars)
        return replace(self, declared=noisy) if self.takes_noise else self

    def ideal(self, case: Case, model: int = 0) -> list[int]:
        return self.protocol.ideal(case.models[model], self.declared, case.row)

    @classmethod
    def of(cls, name: str, protocol: Protocol, cases: Sequence[Case], **changes: int) -> Self:
        """Under one declaration that covers every model, with `changes` to its fields."""
        each = [protocol.declare(model) for case in cases for model in case.models]
        exponents = zip(*(msgspec.structs.astuple(one.bounds) for one in each), strict=True)
        # Rounding to other weights may take a norm past its bound.
        room = "weight_bits" in changes
        bounds = Bounds(*(min(max(column) + room, NO_BOUND) for column in exponents))
        declared = msgspec.structs.replace(each[0], bounds=bounds, **changes)
        scheme = scheme_named(protocol.scheme)
        return cls(protocol, declared, scheme.traits, scheme.watcher, name=name, cases=cases)

    def check_twins(self) -> None:
        for case in self.cases if self.protocol.tolerance is None else ():
            row = case.other_row(0)
            first, second = (self.protocol.ideal(m, self.declared, row) for m in case.models)
            if self.ideal(case, 0) != self.ideal(case, 1) or first == second:
                raise InputError(
                    f"Under {self.protocol.name}, the two models must give one output on the "
                    "Client's row and different outputs on another. Choose another user or model."
                )


def random_row(rng: np.random.Generator, items: int, rated: int, scale: Scale) -> Row:
    levels = np.arange(scale.low, scale.high + scale.step / 2, scale.step).clip(max=scale.high)
    return Row(np.sort(rng.permutation(items)[:rated]), rng.choice(levels, rated))
