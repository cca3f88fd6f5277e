"""Protocols with no encryption at all, whose bytes, work and faults are known."""

import os
import signal
import time

import msgspec

from data.errors import InputError
from protocols.errors import InsecureParameters, InvalidMessage
from protocols.interface import ClientHalf, Evaluated, Limits, Protocol, Query, Reply, ServerHalf
from protocols.models.cryptorec import model as cryptorec
from protocols.models.linear import fixed_point
from tests.parties.loads import burn, spike

KEY_BYTES = 300
PART_BYTES = 32
OFFSET = 1 << 100
BURN_S = {"keygen": 0.1, "encrypt": 0.2, "prepare": 0.4, "evaluate": 0.3}
SPIKE_BYTES = 150_000_000


def _pack(numbers):
    return [int(n).to_bytes(PART_BYTES, signed=True) for n in numbers]


def _unpack(parts):
    return [int.from_bytes(part, signed=True) for part in parts]


class Parameters(msgspec.Struct):
    offset: int


class _Client(ClientHalf):
    def __init__(self, protocol, descriptor, workers):
        self.protocol, self.workers, self.items = protocol, workers, descriptor.declared.items
        self.key = os.urandom(KEY_BYTES)
        protocol.during("keygen", workers)

    def encrypt(self, row):
        if not len(row):
            raise InputError("Rate at least one item.")
        self.protocol.during("encrypt", self.workers)
        return Query([self.key], _pack(row.dense(self.items)[0]))

    def follow_up(self, reply):
        return Query([], reply.ciphertexts)

    def decrypt(self, reply):
        return _unpack(reply.ciphertexts)


class _Server(ServerHalf):
    def __init__(self, protocol, descriptor, workers):
        self.protocol, self.workers = protocol, workers
        self.offset = descriptor.parameters_as(Parameters).offset
        protocol.during("prepare", workers)

    def evaluate(self, query, noise=None):
        if len(query.keys) != 1:
            raise InvalidMessage("Send one key.")
        if len(query.keys[0]) < KEY_BYTES:
            raise InsecureParameters("The key is short.")
        self.protocol.during("evaluate", self.workers)
        r = _unpack(query.ciphertexts)
        sums = [x + self.offset + n for x, n in zip(r, noise or [0] * len(r), strict=True)]
        return Evaluated(_pack(sums), query.keys[0], {"add": len(r)})

    def sanitise(self, evaluated):
        return Reply(evaluated.raw)


class Toy(Protocol):
    name = "toy"
    scheme = "clear"
    kind = "cryptorec"

    def during(self, phase, workers):
        pass

    def declare(self, model):
        return fixed_point.declare(model)

    def parameters(self, declared):
        return Parameters(OFFSET)

    def limits(self, descriptor):
        size = descriptor.declared.items * PART_BYTES
        return Limits(KEY_BYTES + size, size)

    def client(self, descriptor, workers):
        return _Client(self, descriptor, workers)

    def server(self, model, descriptor, workers):
        return _Server(self, descriptor, workers)

    def client_workers(self, descriptor, cores):
        return cores

    def server_workers(self, descriptor, cores, max_ram):
        return cores

    def ideal_function(self, model, declared):
        return lambda row: [int(x) + OFFSET for x in row.dense(declared.items)[0]]

    def denominator(self, declared):
        return 1000

    def reference(self, model, row):
        return cryptorec.predict(model, row)


class ThreeRounds(Toy):
    """The Client sends each answer back."""

    def rounds(self, declared):
        return 3


class Loaded(Toy):
    """Each worker burns known CPU. The Server's also allocate a known spike."""

    def during(self, phase, workers):
        workers.map(burn, [BURN_S[phase]] * workers.count)
        if phase == "prepare":
            workers.map(spike, [SPIKE_BYTES] * workers.count)


class Steady(Toy):
    """Says nothing for a second, but works all the while."""

    def during(self, phase, workers):
        if phase == "evaluate":
            workers.map(burn, [1.0])


class Quick(Toy):
    def quick_query_ram(self, descriptor):
        return 50_000_000


class Stuck(Toy):
    """Never finishes evaluating, and uses no CPU."""

    def during(self, phase, workers):
        if phase == "evaluate":
            workers.map(time.sleep, [600])


class Crashing(Toy):
    def during(self, phase, workers):
        if phase == "evaluate":
            workers.map(signal.raise_signal, [signal.SIGKILL])


class Faulty(Toy):
    def during(self, phase, workers):
        if phase == "evaluate":
            raise KeyError("a weight")
