"""The forms in which a caller may hand over a table, and say how to read it."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING

from data.ratings import Scale

if TYPE_CHECKING:
    import pandas as pd

type Input = str | PathLike[str] | pd.DataFrame
type Columns = str | Sequence[str] | Mapping[str, str | int]
"""`"user,item,_,rating"`, `"user=who,rating=3"`, or the same as a list or a mapping."""
type ScaleLike = str | Sequence[float] | Scale
"""`"1,10"`, `(0.5, 5, 0.5)` or a `Scale`."""
type Missing = str | float | Sequence[str | float]
"""Codes for no rating: `-1`, `"0,99"` or `["unrated"]`."""
