"""Private training as the audit meets it: the real one, broken ones, and a tap on any of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from data.columns.rating_files import read_ratings
from data.ratings import Floats, Indices, Ratings, Scale
from protocols.models.kind import Kind
from protocols.models.privacy import LENGTH, Mechanism, Release

Reader = Callable[[pd.DataFrame, pd.DataFrame, Scale], Ratings]
"""From a table of ratings, the public list of items and the scale to what is trained on."""


@dataclass(frozen=True)
class Trainer:
    kind: Kind[Any]
    read: Reader
    mechanism: Mechanism


class _NoClipping(Mechanism):
    def clip(self, rows: Floats) -> Floats:
        """Bounds each rating, where it should bound each user."""
        scaled: Floats = np.trunc(rows * LENGTH / max(1, np.abs(rows).max()))
        return scaled


class _TenthOfTheNoise(Mechanism):
    def releases(self, sensitivity: int, shares: Sequence[float]) -> list[Release]:
        return super().releases(sensitivity // 10, shares)


def _items_from_the_data(table: pd.DataFrame, titles: pd.DataFrame, scale: Scale) -> Ratings:
    return read_ratings(table, None, scale, titles)[0]


def broken(real: Trainer) -> dict[str, tuple[Trainer, tuple[str, ...]]]:
    """Each variant, with the checks that it must fail."""
    guarantee = real.mechanism.guarantee
    return {
        "no clipping": (replace(real, mechanism=_NoClipping(guarantee)), ("sensitivity",)),
        "a tenth of the noise": (
            replace(real, mechanism=_TenthOfTheNoise(guarantee)),
            ("noise", "canaries"),
        ),
        "a catalogue from the data": (replace(real, read=_items_from_the_data), ("the file",)),
    }


@dataclass(frozen=True, eq=False)
class Seen:
    """One release."""

    sensitivity: int
    exact: Indices
    released: Indices


@dataclass(frozen=True)
class Tap(Mechanism):
    """Records each release of `inner`. Given `replay`, it releases those vectors again."""

    inner: Mechanism
    replay: Sequence[Seen] = ()
    seen: list[Seen] = field(default_factory=list)

    def clip(self, rows: Floats) -> Floats:
        return self.inner.clip(rows)

    def releases(self, sensitivity: int, shares: Sequence[float]) -> list[Release]:
        def tapped(release: Release) -> Release:
            def add_noise(exact: Indices) -> Indices:
                earlier = [each.released for each in self.replay[len(self.seen) :][:1]]
                fits = earlier and len(earlier[0]) == len(exact)
                released = earlier[0] if fits else release.add_noise(exact)
                self.seen.append(Seen(sensitivity, exact.copy(), released))
                return released.copy()

            return Release(release.sigma, add_noise)

        return [tapped(release) for release in self.inner.releases(sensitivity, shares)]
