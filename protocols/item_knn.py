"""The paper's baseline, I-NBM (its Equation 1), on Paillier.

The Client sends her ratings `r` and their indicator `phi`. Paillier cannot divide, so she gets
each item's numerator and denominator. Those say more of the model than their quotient does.

1. The Client sends `r` and `phi`, which marks her rated items: 2m ciphertexts.
2. The Server forms `u_j = r_j - mean_j phi_j`, and then the sparse products `S u` and `|S| phi`.
3. Item i's denominator is `damping + (|S| phi)_i`. Its numerator is `mean_i` times that, plus
   `(S u)_i`. The Server packs all 2m integers and re-randomises the reply.
4. The Client decrypts and divides.

Similarities are rounded to multiples of 1/1024. The descriptor gives k and no bound on the weights.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import gmpy2
import numpy as np
from phe import PaillierPublicKey

from data.ratings import Floats, Row
from protocols.descriptor import Declaration, Descriptor
from protocols.errors import InvalidMessage
from protocols.he.paillier import parameters as paillier
from protocols.he.paillier.ciphertexts import Ciphertext
from protocols.he.paillier.halves import PaillierClient, PaillierServer
from protocols.he.paillier.keys import MIN_KEY_BITS
from protocols.he.paillier.layers import Layer
from protocols.he.paillier.multiexp import Matrix
from protocols.he.paillier.packing import Packing
from protocols.integers import Weights
from protocols.interface import IdealFunction, Limits, Protocol, quotients
from protocols.models.knn import fixed_point as knn_fixed_point
from protocols.models.knn import model as knn
from protocols.models.knn.fixed_point import IntegerKnn
from protocols.models.knn.kind import ITEM_KNN
from protocols.models.knn.model import KnnModel
from protocols.workers import Workers

_MODEL_BYTES = 40
"""For each similarity: it and its index as stored, as two matrices, shared out and in transit."""
_TERMS_FOR_A_TASK = 256


class ItemKnnClient(PaillierClient):
    def __init__(self, descriptor: Descriptor, workers: Workers) -> None:
        super().__init__(reply_packing(descriptor), workers)
        self.declared = descriptor.declared

    def plaintexts(self, row: Row) -> list[int]:
        r, phi = knn_fixed_point.scaled_row(row, self.declared)
        return [*r.tolist(), *phi.tolist()]


class ItemKnnServer(PaillierServer):
    def __init__(self, model: KnnModel, descriptor: Descriptor, workers: Workers) -> None:
        m, packing = descriptor.declared.items, reply_packing(descriptor)
        theta = knn_fixed_point.quantise(model, descriptor.declared)
        self._means: list[int] = theta.means.tolist()
        damping = [mean * theta.damping for mean in self._means] + [theta.damping] * m
        super().__init__(packing, 2 * m, damping, 0, workers)
        self._times_S = Layer(_matrix(theta, theta.similarities), workers)
        self._times_size_of_S = Layer(_matrix(theta, np.abs(theta.similarities)), workers)
        shifts = 2 * m - len(packing.blocks)
        self.operations += self._times_S.operations + self._times_size_of_S.operations
        self.operations += Counter(
            plaintext_multiplications=2 * m,
            additions=2 * m + shifts,
            doublings=shifts * packing.slot_bits,
        )

    def circuit(self, key: PaillierPublicKey, inputs: Sequence[Ciphertext]) -> list[Ciphertext]:
        """Equation 1 as a fraction, but for the damping, which `evaluate` adds."""
        r, phi = inputs[: len(self._means)], inputs[len(self._means) :]
        u = self._add_multiples(key, r, [-mean for mean in self._means], phi)
        denominators = self._times_size_of_S(key, phi)
        numerators = self._add_multiples(key, self._times_S(key, u), self._means, denominators)
        outputs = numerators + denominators
        blocks = [outputs[block.start : block.stop] for block in self.packing.blocks]
        return [joined for [joined] in self._workers.map(partial(self.packing.join, key.n), blocks)]

    def _add_multiples(
        self,
        key: PaillierPublicKey,
        x: Sequence[Ciphertext],
        factors: Sequence[int],
        y: Sequence[Ciphertext],
    ) -> list[Ciphertext]:
        """`x + factors * y`, item by item."""
        terms = list(zip(x, factors, y, strict=True))
        tasks = [terms[i : i + _TERMS_FOR_A_TASK] for i in range(0, len(terms), _TERMS_FOR_A_TASK)]
        return [c for sums in self._workers.map(partial(_sums, key.nsquare), tasks) for c in sums]


class ItemKnn(Protocol):
    name = "item-knn"
    scheme = "paillier"
    key_bits: int = MIN_KEY_BITS
    kind = ITEM_KNN.name
    no_noise = "its exact denominators would give the similarities away all the same"

    def declare(self, model: KnnModel) -> Declaration:
        return knn_fixed_point.declare(model)

    def parameters(self, declared: Declaration) -> paillier.Parameters:
        return paillier.choose(
            2 * declared.items, knn_fixed_point.output_bound(declared), self.key_bits
        )

    def limits(self, descriptor: Descriptor) -> Limits:
        return paillier.limits(reply_packing(descriptor), 2 * descriptor.declared.items)

    def client(self, descriptor: Descriptor, workers: Workers) -> ItemKnnClient:
        if (descriptor.protocol, descriptor.scheme) != (self.name, self.scheme):
            raise InvalidMessage(f"The descriptor is not for {self.name} on {self.scheme}.")
        if descriptor.declared.output_noise:
            raise InvalidMessage(f"The descriptor declares output noise, which {self.name} lacks.")
        if descriptor.declared.transformed:
            raise InvalidMessage(f"The descriptor asks for vectors that {self.name} does not use.")
        return ItemKnnClient(descriptor, workers)

    def server(self, model: KnnModel, descriptor: Descriptor, workers: Workers) -> ItemKnnServer:
        return ItemKnnServer(model, descriptor, workers)

    def client_workers(self, descriptor: Descriptor, cores: int) -> int:
        return paillier.client_workers(2 * descriptor.declared.items, cores)

    def quick_query_ram(self, descriptor: Descriptor) -> int | None:
        return paillier.quick_query_ram(2 * descriptor.declared.items * descriptor.declared.dim)

    def server_workers(self, descriptor: Descriptor, cores: int, max_ram: int) -> int:
        m, k = descriptor.declared.items, descriptor.declared.dim
        free_ram = max_ram - m * k * _MODEL_BYTES
        return paillier.server_workers(reply_packing(descriptor), 2 * m, 2 * m * k, cores, free_ram)

    def ideal_function(self, model: KnnModel, declared: Declaration) -> IdealFunction:
        theta = knn_fixed_point.quantise(model, declared)
        return lambda row: knn_fixed_point.fractions(
            theta, *knn_fixed_point.scaled_row(row, declared)
        )

    def denominator(self, declared: Declaration) -> int:
        return knn_fixed_point.unit(declared)

    def predictions(self, declared: Declaration, output: Sequence[int]) -> Floats:
        m, unit = declared.items, self.denominator(declared)
        # An honest Server's denominators are at least 1. A wrong one must still reach the report.
        return quotients(output[:m], [unit * max(1, each) for each in output[m:]])

    def reference(self, model: KnnModel, row: Row) -> Floats:
        return knn.predict(model, row)


def reply_packing(descriptor: Descriptor) -> Packing:
    """All numerators, then all denominators. Raises `Refusal` if the parameters are unfit."""
    packing = paillier.read(descriptor, knn_fixed_point.output_bound(descriptor.declared))
    return replace(packing, outputs=2 * packing.outputs)


def _matrix(theta: IntegerKnn, weights: Weights) -> Matrix:
    # Imported here, or SciPy would count in the Client's RAM.
    from scipy.sparse import csr_array

    m, k = theta.neighbours.shape
    arrays = weights.flatten(), theta.neighbours.flatten(), np.arange(m + 1) * k
    return csr_array(arrays, shape=(m, m))


def _sums(nsquare: int, terms: Sequence[tuple[Ciphertext, int, Ciphertext]]) -> list[Ciphertext]:
    modulus = gmpy2.mpz(nsquare)
    return [x * gmpy2.powmod(y, factor, modulus) % modulus for x, factor, y in terms]
