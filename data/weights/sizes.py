"""Weights too large, too small or too uneven for one fixed point to hold."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from data.errors import InputError
from data.tables.text import excerpt

_LEAST, _MOST = 1e-9, 1e9
_ODD, _RUINOUS = 100, 100_000
"""How many times a row or column may exceed nine tenths of the others."""


def check(values: Any, ids: tuple[str, ...], flag: str, notes: list[str]) -> None:
    """`values` has a row, or one number, for each id."""
    peaks = {"row": _peaks(values, 1) if values.ndim == 2 else np.abs(values)}
    if flag == "--factors":
        peaks["column"] = _peaks(values, 0)
    if not (largest := float(peaks["row"].max())):
        if flag != "--biases":
            raise InputError(f"{flag} holds only zeros, so every Client would get the same scores.")
        return
    ratios = {
        way: largest / float(np.quantile(each[each > 0], 0.9, method="lower"))
        for way, each in peaks.items()
    }
    if ratios[way := max(ratios, key=lambda way: min(ratios[way], _RUINOUS))] > _ODD:
        at = int(peaks[way].argmax())
        item = f", item {excerpt(ids[at])}" * (way == "row")
        doubt = (
            f"{flag} has a weight of {largest:.3g} in {way} {at + 1}{item}, far beyond the "
            f"{largest / ratios[way]:.3g} of most {way}s. It can drown the others, so correct it "
            f"or remove that {way}{' and its id' * (way == 'row')}."
        )
        if ratios[way] > _RUINOUS and (flag != "--biases" or largest > _ODD):
            raise InputError(doubt)
        if flag != "--biases" or largest > 1:
            notes.append(doubt)
    if largest > _MOST or (largest < _LEAST and flag != "--biases"):
        raise InputError(
            f"The largest weight of {flag} is {largest:.3g}, which fixed point cannot hold. "
            + remedy(largest, flag)
        )


def remedy(largest: float, flag: str) -> str:
    power = round(math.log10(largest))
    return f"{'Divide' if power > 0 else 'Multiply'} all of {flag} by 1e{abs(power)}."


def _peaks(values: Any, axis: int) -> Any:
    if scipy.sparse.issparse(values):
        return abs(values).max(axis=axis).toarray().ravel()
    return np.maximum(values.max(axis=axis), -values.min(axis=axis))
