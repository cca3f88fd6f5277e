"""The paper's simulators. None has a parameter through which the other party's input could come.

A `Scheme` is a protocol's code and its public descriptor.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from data.errors import InputError
from data.ratings import Row
from parties.net import wire
from protocols.descriptor import Descriptor
from protocols.interface import Reply
from sim.games.views import ClientView, Encryption, KeyPair
from sim.schemes.base import Scheme


def s1(
    scheme: Scheme[Any], descriptors: Sequence[Descriptor], row: Row, output: Sequence[int]
) -> list[ClientView]:
    """The Client's view, under keys of its own, of a Server with each of these descriptors."""
    sent = KeyPair(scheme.protocol, scheme.descriptor).encrypt(row)
    public_key, result = sent.query.keys[0], scheme.circuit_result(row, output)
    views = [ClientView(d, sent, circuit(scheme, d, public_key, result)) for d in descriptors]
    for view in views:
        real = view.descriptor == scheme.descriptor
        if real and sent.half.decrypt(Reply(view.ciphertexts)) != list(output):
            raise InputError(
                f"A simulated reply of {scheme.protocol.name} does not decrypt to the output. "
                "Its scheme's module in sim/schemes must follow how that protocol decrypts."
            )
    return views


def s2(scheme: Scheme[Any], length: int) -> Encryption:
    """The query in the Server's view: random ratings of all `length` items, under fresh keys."""
    scale = scheme.descriptor.declared.catalogue.scale
    row = Row(np.arange(length), np.random.default_rng().uniform(scale.low, scale.high, length))
    return KeyPair(scheme.protocol, scheme.descriptor).encrypt(row)


def circuit(
    scheme: Scheme[Any], descriptor: Descriptor, public_key: bytes, result: Sequence[int]
) -> bytes:
    """The response to a query under this key, from the circuit's result alone."""
    return bytes(wire.encode(wire.Answer(scheme.simulate(descriptor, public_key, result))))
