"""The Paillier part of a descriptor, and the sizes of messages and worker pools it implies."""

import msgspec

from protocols.descriptor import Descriptor
from protocols.errors import InvalidMessage
from protocols.he.paillier import ciphertexts
from protocols.he.paillier.keys import check_key_bits
from protocols.he.paillier.multiexp import MAX_GROUP, MAX_LANES
from protocols.he.paillier.packing import Packing
from protocols.interface import Limits

_QUICK_WEIGHTS = 50_000
_PROCESS_BYTES = 120_000_000
"""An interpreter with this package's libraries loaded."""
_PLAN_BYTES = 12
"""For each weight, if all 17 of its digits are in use."""
_INPUTS_FOR_A_WORKER = 1_500
"""Fewer are encrypted in about the time that a process takes to start."""
_WEIGHTS_FOR_A_WORKER = 100_000


class Parameters(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    key_bits: int
    slot_bits: int


def choose(outputs: int, bound: int, key_bits: int) -> Parameters:
    return Parameters(key_bits, Packing(key_bits, outputs, bound).slot_bits)


def read(descriptor: Descriptor, bound: int) -> Packing:
    """Check a descriptor's parameters, for one output of at most `bound` for each item."""
    parameters = descriptor.parameters_as(Parameters)
    check_key_bits(parameters.key_bits)
    packing = Packing(parameters.key_bits, descriptor.declared.items, bound)
    if parameters.slot_bits != packing.slot_bits:
        raise InvalidMessage("The Paillier slot width does not follow from the declared bounds.")
    return packing


def limits(packing: Packing, inputs: int) -> Limits:
    width = ciphertexts.width(packing.key_bits)
    return Limits(packing.key_bits // 8 + inputs * width, len(packing.blocks) * width)


def client_workers(inputs: int, cores: int) -> int:
    return max(1, min(cores, inputs // _INPUTS_FOR_A_WORKER))


def quick_query_ram(weights: int) -> int | None:
    return 2 * _PROCESS_BYTES if weights <= _QUICK_WEIGHTS else None


def server_workers(packing: Packing, inputs: int, weights: int, cores: int, free_ram: int) -> int:
    """`free_ram` is what the Server's own copies of the model leave."""
    # A ciphertext in memory, with its object header and its allocator's slack.
    held = ciphertexts.width(packing.key_bits) + 128
    # Inputs exist as bytes, as integers, in transit and split; outputs only until they are joined.
    shared = _PROCESS_BYTES + weights * _PLAN_BYTES + (6 * inputs + packing.outputs) * held
    each = _PROCESS_BYTES + (3 * MAX_LANES + (3 << MAX_GROUP)) * held
    return max(1, min(cores, weights // _WEIGHTS_FOR_A_WORKER, (free_ram - shared) // each))
