"""A party's view, as named arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray


class Field(NamedTuple):
    values: NDArray[Any]
    modulus: int = 0
    """Above 0, the values are residues from 0 to `modulus - 1`. Bytes have 256."""
    bare: bool = False
    """Whether these bytes were sent outside every key and ciphertext that could be read."""


type View = Mapping[str, Field]
