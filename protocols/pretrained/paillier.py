"""`pretrained` on Paillier.

The Client sends `x` and her mean rating, a ciphertext for each number.
"""

import math
from collections.abc import Sequence

import numpy as np
from phe import PaillierPublicKey

from data.ratings import Row
from protocols.descriptor import Declaration, Descriptor
from protocols.errors import InvalidMessage
from protocols.he.paillier import parameters as paillier
from protocols.he.paillier.ciphertexts import Ciphertext
from protocols.he.paillier.halves import PaillierClient, PaillierServer
from protocols.he.paillier.keys import MIN_KEY_BITS
from protocols.he.paillier.layers import Layer, PackedLayer
from protocols.he.paillier.packing import Packing
from protocols.interface import Limits
from protocols.models.linear import fixed_point
from protocols.models.linear.model import LinearModel, denominator
from protocols.pretrained import Pretrained
from protocols.workers import Workers

_MODEL_BYTES = 14
"""For each weight: a double, and an int16 as rounded, as shared out and in transit."""


class PretrainedClient(PaillierClient):
    def __init__(self, descriptor: Descriptor, workers: Workers) -> None:
        super().__init__(reply_packing(descriptor), workers)
        self.declared = descriptor.declared

    def plaintexts(self, row: Row) -> list[int]:
        # Unrated items are sent too, as zeros, so the query hides which and how many are rated.
        rounded = fixed_point.quantise_row(row, self.declared)
        return [*rounded.r.tolist(), rounded.mean]


class PretrainedServer(PaillierServer):
    def __init__(self, model: LinearModel, descriptor: Descriptor, workers: Workers) -> None:
        declared, packing = descriptor.declared, reply_packing(descriptor)
        theta = fixed_point.quantise(model, declared)
        max_noise = math.ceil(declared.output_noise * denominator(declared))
        super().__init__(packing, _inputs(declared), theta.item_bias.tolist(), max_noise, workers)
        self._times_A = Layer(theta.A.T, workers)
        # The mean is one more feature, with weight 1 for every item.
        ones = np.ones((declared.items, 1), np.int16)
        self._times_Q_plus_mean = PackedLayer(np.hstack([theta.Q, ones]), packing, workers)
        self.operations += self._times_A.operations + self._times_Q_plus_mean.operations

    def circuit(self, key: PaillierPublicKey, inputs: Sequence[Ciphertext]) -> list[Ciphertext]:
        """Algorithm 2 but for the item biases, which `evaluate` adds."""
        *r, mean = inputs
        p = self._times_A(key, r)
        return self._times_Q_plus_mean(key, [*p, mean])


class PretrainedPaillier(Pretrained):
    scheme = "paillier"
    key_bits: int = MIN_KEY_BITS

    def parameters(self, declared: Declaration) -> paillier.Parameters:
        return paillier.choose(
            declared.items, fixed_point.prediction_bound(declared), self.key_bits
        )

    def limits(self, descriptor: Descriptor) -> Limits:
        return paillier.limits(reply_packing(descriptor), _inputs(descriptor.declared))

    def client(self, descriptor: Descriptor, workers: Workers) -> PretrainedClient:
        if (descriptor.protocol, descriptor.scheme) != (self.name, self.scheme):
            raise InvalidMessage(f"The descriptor is not for {self.name} on {self.scheme}.")
        return PretrainedClient(descriptor, workers)

    def server(
        self, model: LinearModel, descriptor: Descriptor, workers: Workers
    ) -> PretrainedServer:
        return PretrainedServer(model, descriptor, workers)

    def client_workers(self, descriptor: Descriptor, cores: int) -> int:
        return paillier.client_workers(_inputs(descriptor.declared), cores)

    def quick_query_ram(self, descriptor: Descriptor) -> int | None:
        return paillier.quick_query_ram(fixed_point.weight_count(descriptor.declared))

    def server_workers(self, descriptor: Descriptor, cores: int, max_ram: int) -> int:
        declared, packing = descriptor.declared, reply_packing(descriptor)
        weights = fixed_point.weight_count(declared)
        free_ram = max_ram - weights * _MODEL_BYTES
        return paillier.server_workers(packing, _inputs(declared), weights, cores, free_ram)


def _inputs(declared: Declaration) -> int:
    """Her vectors, and her mean rating."""
    return fixed_point.form_of(declared).vectors * declared.items + 1


def reply_packing(descriptor: Descriptor) -> Packing:
    """How the reply holds the predictions. Raises `Refusal` if the parameters are unfit."""
    return paillier.read(descriptor, fixed_point.prediction_bound(descriptor.declared))
