"""Each scheme, by the name that a descriptor gives."""

from collections.abc import Mapping
from typing import Any

from sim.schemes.base import Scheme
from sim.schemes.bfv.scheme import Bfv
from sim.schemes.paillier.scheme import Paillier
from sim.schemes.plugin.scheme import PluginScheme

SCHEMES: Mapping[str, type[Scheme[Any, Any]]] = {
    "paillier": Paillier,
    "bfv": Bfv,
    "plugin": PluginScheme,
}


def scheme_named(name: str) -> type[Scheme[Any, Any]]:
    if name not in SCHEMES:
        raise LookupError(f"the scheme {name!r} has no folder in sim/schemes")
    return SCHEMES[name]
