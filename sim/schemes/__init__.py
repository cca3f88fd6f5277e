"""One module for each scheme, with its simulator, distinguishers and broken variants."""

from typing import Any

from data.errors import InputError
from protocols.descriptor import Descriptor
from protocols.he.bfv.client import BfvClient
from protocols.he.paillier.halves import PaillierClient
from protocols.interface import Protocol
from protocols.workers import InlineWorkers
from sim.schemes.base import Scheme
from sim.schemes.bfv import Bfv
from sim.schemes.paillier import Paillier


def scheme_of(protocol: Protocol, descriptor: Descriptor) -> Scheme[Any]:
    half = protocol.client(descriptor, InlineWorkers())
    if isinstance(half, PaillierClient):
        return Paillier(protocol, descriptor, half.packing)
    if isinstance(half, BfvClient):
        return Bfv(protocol, descriptor, half.instance)
    raise InputError(
        f"There are no security experiments for {protocol.name} on {protocol.scheme}. "
        "Its scheme needs a module in sim/schemes."
    )
