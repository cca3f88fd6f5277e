"""Makes a `Protocol` of a `Circuit`."""

from abc import abstractmethod
from typing import ClassVar

from protocols.descriptor import Declaration, Descriptor
from protocols.he.bfv.circuit import Circuit
from protocols.he.bfv.client import BfvClient
from protocols.he.bfv.instance import Instance
from protocols.he.bfv.memory import server_ram
from protocols.he.bfv.parameters import Parameters
from protocols.he.bfv.planner import plan
from protocols.he.bfv.server import BfvServer
from protocols.integers import IntegerModel
from protocols.interface import Limits, Model, Protocol
from protocols.workers import Workers


class BfvProtocol(Protocol):
    scheme: ClassVar[str] = "bfv"

    @abstractmethod
    def circuit(self, declared: Declaration) -> Circuit: ...

    @abstractmethod
    def weights(self, model: Model, declared: Declaration) -> IntegerModel:
        """What enters the circuit. Raises `InputError` if the model exceeds the declaration."""

    def instance(self, descriptor: Descriptor) -> Instance:
        return Instance(self.circuit(descriptor.declared), descriptor.parameters_as(Parameters))

    def parameters(self, declared: Declaration) -> Parameters:
        return plan(self.circuit(declared))

    def denominator(self, declared: Declaration) -> int:
        return self.circuit(declared).denominator

    def limits(self, descriptor: Descriptor) -> Limits:
        return self.instance(descriptor).limits

    def client(self, descriptor: Descriptor, workers: Workers) -> BfvClient:
        return BfvClient(self.instance(descriptor))

    def server(self, model: Model, descriptor: Descriptor, workers: Workers) -> BfvServer:
        weights = self.weights(model, descriptor.declared)
        return BfvServer(self.instance(descriptor), weights, workers)

    def client_workers(self, descriptor: Descriptor, cores: int) -> int:
        return 1

    def server_workers(self, descriptor: Descriptor, cores: int, max_ram: int) -> int:
        """One for each lane. One more than the cores beats a last lane that runs alone."""
        instance = self.instance(descriptor)
        lanes, (shared, each_worker) = instance.lanes, server_ram(instance)
        wanted = lanes if 1 < cores == lanes - 1 else min(cores, lanes)
        return max(1, min(wanted, (max_ram - shared) // each_worker))
