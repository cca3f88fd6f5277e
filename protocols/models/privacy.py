"""User-level differential privacy: the guarantee, and the mechanism that gives it.

docs/design/training-users.md has the proof. Only this module uses OpenDP, which is an extra.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from numbers import Real
from typing import Any

import numpy as np

from data.errors import InputError
from data.ratings import Floats, Indices

DELTA = 1e-5
LENGTH = 2**14
"""No clipped row is longer than this."""

_EPSILONS, _DELTAS = (0.01, 100.0), (1e-15, 0.01)
_DRAWS_AT_A_TIME = 50_000
"""A call into OpenDP cannot be interrupted, so each is kept to about a second."""


@dataclass(frozen=True)
class Guarantee:
    """(epsilon, delta)-differential privacy for adding or removing one user's whole row."""

    epsilon: float
    delta: float = DELTA

    def __post_init__(self) -> None:
        for name, (least, most) in ("epsilon", _EPSILONS), ("delta", _DELTAS):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Real) or not least <= value <= most:  # type: ignore[operator]
                raise InputError(f"`{name}` must be from {least:g} to {most:g}, not {value!r}.")
            object.__setattr__(self, name, float(value))


def requested(epsilon: float | None, delta: float | None) -> Guarantee | None:
    """The guarantee that `--epsilon` and `--delta` ask for, if any."""
    if epsilon is None and delta is not None:
        raise InputError("--delta needs --epsilon.")
    return None if epsilon is None else Guarantee(epsilon, DELTA if delta is None else delta)


def is_installed() -> bool:
    return find_spec("opendp") is not None


def check_installed() -> None:
    if not is_installed():
        raise InputError(
            "Private training needs OpenDP. Install it with: pip install 'cryptorec[private]'"
        )


@dataclass(frozen=True)
class Release:
    """One use of the Gaussian mechanism, on a vector of integers."""

    sigma: float
    add_noise: Callable[[Indices], Indices]


@dataclass(frozen=True)
class Mechanism:
    """The clipping and the noise of private training. The audit's broken variants subclass it."""

    guarantee: Guarantee

    def clip(self, rows: Floats) -> Floats:
        """Scale each row of whole numbers to a length of `LENGTH`, rounding towards zero.

        Squares of whole numbers sum exactly, so no row's result depends on the rows beside it.
        """
        lengths = np.sqrt((rows * rows).sum(axis=1, keepdims=True))
        clipped: Floats = np.trunc(rows * LENGTH / lengths.clip(1))
        return clipped

    def releases(self, sensitivity: int, shares: Sequence[float]) -> list[Release]:
        """One release for each share of the budget. Together they meet the guarantee, if one user
        moves each vector by at most `sensitivity` in length."""
        check_installed()
        calibrated = _calibrated(self.guarantee, sensitivity, tuple(shares))
        return [Release(sigma, _in_pieces(gaussian)) for sigma, gaussian in calibrated]


@lru_cache(maxsize=16)
def _calibrated(
    guarantee: Guarantee, sensitivity: int, shares: tuple[float, ...]
) -> list[tuple[float, Any]]:
    """Each release's sigma and OpenDP measurement. A measurement draws afresh at every call."""
    import opendp.prelude as dp

    dp.enable_features("contrib")
    space = dp.vector_domain(dp.atom_domain(T="i64")), dp.l2_distance(T="i64")

    def gaussians(scale: float) -> list[tuple[float, Any]]:
        sigmas = (scale * sensitivity / math.sqrt(share) for share in shares)
        return [(sigma, dp.m.make_gaussian(*space, sigma)) for sigma in sigmas]

    def is_enough(scale: float) -> bool:
        together = dp.c.make_composition([gaussian for _, gaussian in gaussians(scale)])
        curve = dp.c.make_zCDP_to_approxDP(together).map(sensitivity)
        return bool(curve.epsilon(guarantee.delta) <= guarantee.epsilon)

    # Neither scale is near the answer for any `Guarantee`. `enough` is always one that passed.
    short, enough = 1e-2, 1e4
    assert is_enough(enough)
    while enough > 1.001 * short:
        middle = math.sqrt(short * enough)
        short, enough = (short, middle) if is_enough(middle) else (middle, enough)
    return gaussians(enough)


def _in_pieces(gaussian: Callable[[Indices], list[int]]) -> Callable[[Indices], Indices]:
    """Each entry's noise is independent, so the pieces together are one release."""

    def add_noise(exact: Indices) -> Indices:
        starts = range(0, len(exact), _DRAWS_AT_A_TIME)
        pieces = (gaussian(exact[at : at + _DRAWS_AT_A_TIME].copy()) for at in starts)
        return np.concatenate([np.array(piece, np.int64) for piece in pieces])

    return add_noise
