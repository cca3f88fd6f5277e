"""Makes a `Protocol` of a `Circuit`."""

from abc import abstractmethod
from copy import copy
from typing import ClassVar, Self

from protocols.descriptor import Declaration, Descriptor
from protocols.he.bfv.backends import BACKENDS, SEAL, VECTOR, Backend, note_fallback, why_no_kernel
from protocols.he.bfv.circuit import Circuit
from protocols.he.bfv.client import BfvClient
from protocols.he.bfv.forecast import forecast
from protocols.he.bfv.instance import Instance
from protocols.he.bfv.memory import server_ram
from protocols.he.bfv.parameters import Parameters
from protocols.he.bfv.planner import FIRST_RELEASE, RULES, plan
from protocols.he.bfv.server import BfvServer
from protocols.integers import IntegerModel
from protocols.interface import Limits, Model, Protocol
from protocols.workers import Workers

_DEGREE_FOR_EACH_THREAD = 4096
"""A thread is worth waking only for so much of an operation."""
_QUICK_S = 1.0
_THREADS_IN_COEFFICIENTS = 4
"""They share one lane's memory. More would gain little, as about half the work is SEAL's."""


class BfvProtocol(Protocol):
    scheme: ClassVar[str] = "bfv"
    preferred = True
    backend: str = VECTOR.name
    rules = RULES

    @abstractmethod
    def circuit(self, declared: Declaration) -> Circuit: ...

    @abstractmethod
    def weights(self, model: Model, declared: Declaration) -> IntegerModel:
        """What enters the circuit. Raises `InputError` if the model exceeds the declaration."""

    def instance(self, descriptor: Descriptor) -> Instance:
        return Instance(self.circuit(descriptor.declared), descriptor.parameters_as(Parameters))

    def parameters(self, declared: Declaration) -> Parameters:
        return plan(self.circuit(declared), self._usable_backend(), self.rules)

    def denominator(self, declared: Declaration) -> int:
        return self.circuit(declared).denominator

    def limits(self, descriptor: Descriptor) -> Limits:
        return self.instance(descriptor).limits

    def client(self, descriptor: Descriptor, workers: Workers) -> BfvClient:
        return BfvClient(self.instance(descriptor))

    def server(self, model: Model, descriptor: Descriptor, workers: Workers) -> BfvServer:
        weights, backend = self.weights(model, descriptor.declared), self._backend(descriptor)
        if backend.name != self.backend:
            note_fallback(why_no_kernel() or "this model's parameters need primes of over 48 bits")
        return BfvServer(self.instance(descriptor), weights, workers, backend)

    def client_workers(self, descriptor: Descriptor, cores: int) -> int:
        return 1

    def server_workers(self, descriptor: Descriptor, cores: int, max_ram: int) -> int:
        instance, backend = self.instance(descriptor), self._backend(descriptor)
        lanes, (shared, each_lane) = instance.lanes, server_ram(instance, backend)
        room = max(1, (max_ram - shared) // each_lane)
        if instance.parameters.in_coefficients and backend == VECTOR:
            return min(cores, _THREADS_IN_COEFFICIENTS)
        if backend == SEAL:
            # One more than the cores beats a last lane that runs alone.
            return min(room, lanes if 1 < cores == lanes - 1 else min(cores, lanes))
        # Threads beyond the lanes share a lane's primes, and its memory.
        useful = lanes * instance.parameters.degree // _DEGREE_FOR_EACH_THREAD
        return min(cores, useful if room >= lanes else room)

    def least_server_ram(self, descriptor: Descriptor) -> int:
        instance = self.instance(descriptor)
        long = instance.parameters.in_coefficients
        return sum(server_ram(instance, self._backend(descriptor))) if long else 0

    def quick_query_ram(self, descriptor: Descriptor) -> int | None:
        instance, backend = self.instance(descriptor), self._backend(descriptor)
        seconds = forecast(instance.circuit, instance.parameters, backend).cost * backend.unit_s
        if instance.parameters.in_coefficients or seconds > _QUICK_S:
            return None
        return sum(server_ram(instance, backend))

    def server_processes(self, descriptor: Descriptor, workers: int) -> int:
        return workers if self._backend(descriptor) == SEAL else 1

    def as_released(self) -> Self | None:
        other = copy(self)
        other.backend, other.rules = SEAL.name, FIRST_RELEASE
        return other

    def _usable_backend(self) -> Backend:
        return SEAL if why_no_kernel() else BACKENDS[self.backend]

    def _backend(self, descriptor: Descriptor) -> Backend:
        backend = self._usable_backend()
        return backend if backend.runs(descriptor.parameters_as(Parameters)) else SEAL
