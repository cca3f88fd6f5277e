"""The schemes that the experiments can open, by the name that a descriptor gives."""

from collections.abc import Mapping
from typing import Any

from sim.schemes.base import Scheme
from sim.schemes.bfv.scheme import Bfv
from sim.schemes.paillier.scheme import Paillier

SCHEMES: Mapping[str, type[Scheme[Any, Any]]] = {"paillier": Paillier, "bfv": Bfv}
