"""Numbers as people read them. Sizes are decimal: a megabyte is 1,000,000 bytes."""

import math
from collections.abc import Sequence


def _three_figures(value: float) -> str:
    rounded = float(f"{value:.3g}")
    return f"{value:,.{0 if rounded >= 100 else 1 if rounded >= 10 else 2}f}"


def _scaled(value: float, units: Sequence[tuple[str, float, float]]) -> str:
    """Each unit is a name, its size, and the count at which the next unit takes over."""
    name, unit, _ = next((u for u in units if value / u[1] < u[2]), units[-1])
    return f"{_three_figures(value / unit)} {name}"


def scores(values: Sequence[float]) -> list[str]:
    """To two decimals, or to as many as give the largest three figures."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0) or 1
    decimals = min(12, max(2, 2 - math.floor(math.log10(largest))))
    return [f"{value:.{decimals}f}" for value in values]


def size(count: float) -> str:
    if count < 1000:
        return f"{count:.0f} B"
    return _scaled(count, [("kB", 1e3, 999.5), ("MB", 1e6, 999.5), ("GB", 1e9, 999.5)])


def duration(seconds: float) -> str:
    if 0 < seconds < 0.000_995:
        return "<0.01 ms" if seconds < 1e-5 else f"{seconds * 1000:.2f} ms"
    if seconds < 0.9995:
        return f"{seconds * 1000:.0f} ms"
    return _scaled(seconds, [("s", 1, 600), ("min", 60, 120), ("h", 3600, 1000)])


def ratio(measured: float, other: float) -> str:
    """How `measured` stands to `other`, such as "12.5x less". Empty unless both are positive."""
    if measured <= 0 or other <= 0:
        return ""
    factor = _three_figures(max(measured / other, other / measured))
    if factor == "1.00":
        return "the same"
    return f"{factor}x {'less' if measured < other else 'more'}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def dimension(dim: int, density: float | None) -> str:
    """A sparse model, which has a `density`, counts neighbours."""
    return f"d = {dim}" if density is None else counted(dim, "neighbour")


def security(scheme: str, key_bits: int | None) -> str:
    """For a factoring modulus, by NIST SP 800-57. Empty for a scheme that is not built in."""
    if key_bits:
        return f"about {128 if key_bits >= 3072 else 112}-bit ({key_bits:,}-bit key)"
    return "128-bit" if scheme == "bfv" else ""


def meaning(scores: str) -> str:
    return "predicted ratings" if scores == "stars" else "ranks, not stars: only their order counts"


def guarantee(epsilon: float | None, delta: float | None) -> str:
    """A model's differential privacy. Empty if it has none."""
    return "" if epsilon is None else f"epsilon {epsilon:.15g}, delta {delta:.15g}"
