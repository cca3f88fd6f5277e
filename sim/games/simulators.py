"""The paper's simulators. None has a parameter through which the other party's input could come.

A `SimulatedScheme` is the experiments' own cryptography, and a protocol's public descriptor.
"""

from collections.abc import Sequence
from typing import Any

from sim.evidence.messages import Message
from sim.schemes.base import SimulatedScheme


def s1[Key](scheme: SimulatedScheme[Key, Any], key: Key, result: Sequence[int]) -> Message:
    """The reply in the Client's view, under a key that the simulator made for itself."""
    return circuit(scheme, scheme.public_key(key), result)


def s2(
    scheme: SimulatedScheme[Any, Any], key_sizes: Sequence[int], sizes: Sequence[int]
) -> Message:
    """The query in the Server's view, from the lengths of its parts alone."""
    return scheme.simulated_query(key_sizes, sizes)


def circuit(scheme: SimulatedScheme[Any, Any], public_key: bytes, result: Sequence[int]) -> Message:
    """The reply to a query under this key, from the circuit's result alone."""
    return Message((), scheme.simulated_reply(public_key, result))
