"""`--only` and `--exclude`: the items that her top list may hold. The Server sees nothing of it."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from data.errors import InputError
from data.ratings import Catalogue
from data.tables.text import excerpt

type Ids = str | os.PathLike[str] | Iterable[object]
"""Item ids, or the path of a file of them."""


@dataclass(frozen=True)
class Filter:
    only: frozenset[str] | None
    exclude: frozenset[str]
    notes: list[str]

    @classmethod
    def read(cls, only: Ids | None, exclude: Ids | None) -> Self:
        notes: list[str] = []
        kept = None if only is None else _read(only, "--only", notes)
        if kept is not None and not kept:
            raise InputError("--only holds no ids, so no item could be recommended.")
        return cls(
            kept, frozenset() if exclude is None else _read(exclude, "--exclude", notes), notes
        )

    def allowed(self, catalogue: Catalogue) -> tuple[NDArray[np.bool_], list[str]]:
        """Whether each item may be recommended, and warnings."""
        allowed, warnings = np.ones(len(catalogue), bool), list(self.notes)
        for flag, ids in ("--only", self.only), ("--exclude", self.exclude):
            if not ids:
                continue
            named = np.fromiter(map(ids.__contains__, catalogue.item_ids), bool, len(catalogue))
            allowed &= named if flag == "--only" else ~named
            if unknown := ids.difference(catalogue.item_ids):
                warnings.append(
                    f"The catalogue lacks {len(unknown):,} of the {len(ids):,} ids of {flag}, such "
                    f"as {excerpt(min(unknown))}. Its first is {excerpt(catalogue.item_ids[0])}."
                )
        return allowed, warnings


def _read(given: Ids, flag: str, notes: list[str]) -> frozenset[str]:
    """An empty file or list names nothing."""
    if isinstance(given, str | os.PathLike):
        path = os.path.expanduser(given)
        if os.path.isfile(path) and not os.path.getsize(path):
            return frozenset()
    elif hasattr(given, "columns"):
        given = given["item"] if "item" in given.columns else given  # type: ignore[index]
    elif isinstance(given, Iterable) and not (given := list(given)):
        return frozenset()
    from data.weights import aligned  # It brings SciPy, which no other part of a query needs.

    return frozenset(aligned.item_ids(given, notes, flag))
