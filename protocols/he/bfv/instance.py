"""A circuit with checked parameters: what both parties work out from the descriptor."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from data.ratings import Indices
from protocols.errors import InvalidMessage
from protocols.he.bfv import parameters as bfv_parameters
from protocols.he.bfv import seal_format
from protocols.he.bfv.circuit import Circuit
from protocols.he.bfv.parameters import Parameters, widest_flood
from protocols.he.bfv.planner import forecast
from protocols.interface import Limits

T = TypeVar("T")

CACHE_BYTES = 256_000_000
"""Room for prepared diagonals, over all lanes."""


class Instance:
    def __init__(self, circuit: Circuit, parameters: Parameters) -> None:
        bfv_parameters.check(parameters, seal_format.VERSION)
        moduli = parameters.plain_moduli
        if [stage for stage, _ in parameters.levels] != list(circuit.stages):
            raise InvalidMessage("The BFV levels do not name this protocol's stages.")
        if math.prod(moduli) < circuit.plaintext_space:
            raise InvalidMessage("The BFV plaintext space is too small for the declared bounds.")
        if any(circuit.denominator % t == 0 for t in moduli):
            raise InvalidMessage("A BFV plaintext modulus divides the fixed-point scale.")
        self.circuit, self.parameters, self.lanes = circuit, parameters, len(moduli)
        self.layout = circuit.layout(parameters.degree)
        self.forecast = forecast(circuit, parameters)
        room = widest_flood(parameters.primes, moduli, self.forecast.level)
        if parameters.flood_level != self.forecast.level or self.forecast.noise_bound > 2**room / 8:
            raise InvalidMessage("The BFV levels do not leave a result that decrypts.")
        self.input_blocks = circuit.input_blocks(self.layout)

    @property
    def distance_bits(self) -> float:
        """A reply's noise is within `2 ** -distance_bits` of a simulated reply's."""
        return self.forecast.distance_bits(self.parameters.flood_bits)

    @property
    def prepares(self) -> bool:
        """Whether the Server has room to encode every diagonal ahead of any query."""
        layout, heights = self.layout, {"A": self.circuit.vectors, "Q": 1}
        primes = sum(heights[product.matrix] * level for product, level in self.forecast.products)
        words = self.lanes * layout.blocks * layout.diagonals * primes * layout.degree
        return 8 * words <= CACHE_BYTES

    @property
    def limits(self) -> Limits:
        primes, degree = self.parameters.primes, self.parameters.degree
        reply = seal_format.whole_size(primes[: self.parameters.reply_level], degree)
        return Limits(self.forecast.query_bytes, self.lanes * self.layout.blocks * reply)

    def by_lane(self, ciphertexts: Sequence[T], each: int) -> list[Sequence[T]]:
        """Ciphertexts travel lane by lane."""
        if len(ciphertexts) != self.lanes * each:
            raise InvalidMessage(
                f"The message has {len(ciphertexts)} ciphertexts, not {self.lanes * each}."
            )
        return [ciphertexts[lane * each : (lane + 1) * each] for lane in range(self.lanes)]

    def join(self, residues: Sequence[Indices]) -> list[int]:
        """The integers of least size with these residues in each lane."""
        moduli = self.parameters.plain_moduli
        product = math.prod(moduli)
        basis = [product // t * pow(product // t, -1, t) for t in moduli]
        sums = np.array(basis, object) @ np.array(residues).astype(object)
        return [(value + product // 2) % product - product // 2 for value in sums]
