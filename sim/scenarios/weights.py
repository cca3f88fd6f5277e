"""Models that differ from a given one in the size, the sign or the sparsity of their weights."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from data.ratings import Floats
from protocols.models.kind import AnyModel
from protocols.models.linear.model import Matrix


def scaled(model: AnyModel, factor: float) -> AnyModel:
    return _changed(model, lambda matrix: matrix * factor)


def zero_alternate_rows(model: AnyModel) -> AnyModel:
    """With every other row of each matrix at zero, which raises no norm."""
    return _changed(model, lambda matrix: matrix * (np.arange(len(matrix))[:, None] % 2 == 0))


def zero_second_half(model: AnyModel) -> AnyModel:
    """With no weights for the second half of the catalogue."""
    items = len(model.catalogue)
    return _changed(model, lambda x: x * (np.arange(len(x))[:, None] % items < items // 2))


def with_one_sign(model: AnyModel, sign: int) -> AnyModel:
    """And so much smaller that random weights' norms do not rise."""
    return _changed(model, lambda matrix: np.abs(matrix) * sign / math.sqrt(matrix.shape[1]))


def flat(model: AnyModel) -> Floats:
    """Every weight of a model, end to end."""
    arrays = (getattr(model, field.name) for field in fields(model))
    floats = [x.ravel() for x in arrays if isinstance(x, np.ndarray) and x.dtype.kind == "f"]
    return np.concatenate(floats, dtype=np.float64)


def _changed(model: AnyModel, change: Callable[[Matrix], Matrix]) -> AnyModel:
    arrays = {field.name: getattr(model, field.name) for field in fields(model)}
    matrices: dict[str, Any] = {
        name: change(array).astype(array.dtype)
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and array.ndim == 2 and array.dtype.kind == "f"
    }
    return replace(model, **matrices)
