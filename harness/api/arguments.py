"""The types and checks that the Python API's arguments share."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import pandas as pd

from data.errors import InputError
from protocols.plugins.plugin import Plugin

type FilePath = str | os.PathLike[str]
type Table = pd.DataFrame | FilePath
type ProtocolChoice = str | type[Plugin]
type Columns = Sequence[str] | Mapping[str, str | int]


def check_whole(least: int, **values: object) -> None:
    for name, value in values.items():
        if value is not None and (not isinstance(value, Integral) or value < least):
            raise InputError(f"`{name}` must be a whole number from {least} up, not {value!r}.")


def as_list(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | type) else list(given)
