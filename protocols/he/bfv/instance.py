"""A circuit with checked parameters: what both parties work out from the descriptor."""

import math
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from data.ratings import Indices
from protocols.descriptor import SHORT_ITEMS
from protocols.errors import InvalidMessage
from protocols.he.bfv import parameters as bfv_parameters
from protocols.he.bfv import seal_format
from protocols.he.bfv.backends import VECTOR, Backend
from protocols.he.bfv.circuit import Circuit
from protocols.he.bfv.coefficients.layout import DEGREE
from protocols.he.bfv.forecast import distance_bits, forecast, layout_of
from protocols.he.bfv.keys import PublicKeys
from protocols.he.bfv.parameters import Parameters, widest_flood
from protocols.he.bfv.vectors import Arithmetic, Product, Vectors
from protocols.interface import Limits

COEFFICIENT_BYTES = 128_000_000


class Work(NamedTuple):
    """One round of a query, for some of its lanes."""

    keys: PublicKeys
    lanes: Sequence[Sequence[bytes]]
    """Each lane's ciphertexts."""
    round: int
    vectors: Mapping[str, Sequence[int]]
    """The Server's plaintext long vectors, with `noise` if it adds any."""


class Instance:
    def __init__(self, circuit: Circuit, parameters: Parameters) -> None:
        bfv_parameters.check(parameters, seal_format.VERSION)
        moduli = parameters.plain_moduli
        if not parameters.in_coefficients and circuit.declared.items > SHORT_ITEMS:
            raise InvalidMessage(f"BFV's slots take at most {SHORT_ITEMS:,} items.")
        able = circuit.two_layers and not circuit.later and parameters.degree == DEGREE
        if parameters.in_coefficients and not able:
            raise InvalidMessage("This protocol or ring cannot have its items in coefficients.")
        stages = [] if parameters.in_coefficients else list(circuit.stages)
        if [stage for stage, _ in parameters.levels] != stages:
            raise InvalidMessage("The BFV levels do not name this protocol's stages.")
        if math.prod(moduli) < circuit.plaintext_space:
            raise InvalidMessage("The BFV plaintext space is too small for the declared bounds.")
        if any(circuit.denominator % t == 0 for t in moduli):
            raise InvalidMessage("A BFV plaintext modulus divides the fixed-point scale.")
        self.circuit, self.parameters, self.lanes = circuit, parameters, len(moduli)
        self.layout = layout_of(circuit, parameters)
        self.forecast = forecast(circuit, parameters)
        room = widest_flood(parameters.primes, moduli, self.forecast.level)
        if parameters.flood_level != self.forecast.level or self.forecast.noise_bound > 2**room / 8:
            raise InvalidMessage("The BFV levels do not leave a result that decrypts.")
        self.input_blocks = circuit.input_blocks(self.layout)

    @property
    def distance_bits(self) -> float:
        """A reply's noise is within `2 ** -distance_bits` of a simulated reply's."""
        return distance_bits(self.circuit, self.parameters)

    def prepared(self, backend: Backend) -> dict[tuple[Product, int], int]:
        """The products whose diagonals are encoded before any query, with their bytes.

        The smallest go first, as far as there is room. Less than half would not be worth its RAM.
        """
        layout = self.layout
        each_prime = 8 * self.lanes * layout.blocks * layout.diagonals * layout.degree
        sizes = {
            (product, level): self.circuit.height(product) * level * each_prime
            for product, level in sorted(self.forecast.products)
        }
        kept: dict[tuple[Product, int], int] = {}
        for use in sorted(sizes, key=sizes.__getitem__):
            if sum(kept.values()) + sizes[use] <= backend.prepared_bytes:
                kept[use] = sizes[use]
        return kept if 2 * sum(kept.values()) >= sum(sizes.values()) else {}

    def kept_as_coefficients(self) -> dict[Product, int]:
        """The other products, if the kernel has room for all their coefficients in 32 bits."""
        prepared, layout = self.prepared(VECTOR), self.layout
        each = 4 * self.lanes * layout.blocks * layout.diagonals * layout.degree
        others = {use[0] for use in self.forecast.products if use not in prepared}
        sizes = {product: self.circuit.height(product) * each for product in others}
        fit = sum(sizes.values()) <= COEFFICIENT_BYTES and max(self.parameters.plain_moduli) < 2**32
        return sizes if fit else {}

    @property
    def limits(self) -> Limits:
        primes, degree = self.parameters.primes, self.parameters.degree
        reply = seal_format.whole_size(primes[: self.parameters.reply_level], degree)
        return Limits(self.forecast.query_bytes, self.lanes * self.layout.blocks * reply)

    def inputs_in(self, round: int) -> dict[str, int]:
        """How many ciphertexts each input takes in each lane."""
        later = self.circuit.later
        return later.input_blocks(self.layout) if round and later else self.input_blocks

    def evaluate[C](self, arithmetic: Arithmetic[C], ciphertexts: list[C], work: Work) -> list[C]:
        """One lane's output from its inputs."""
        loaded, blocks = iter(ciphertexts), self.inputs_in(work.round)
        inputs = {name: list(islice(loaded, n)) for name, n in blocks.items()}
        he = Vectors(arithmetic, self.layout, dict(self.parameters.levels))
        output = self.circuit.in_round(work.round).evaluate(he, inputs)
        return he.add_vector(output, "noise") if "noise" in work.vectors else output

    def by_lane[T](self, ciphertexts: Sequence[T], each: int) -> list[Sequence[T]]:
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
        if len(moduli) == 1:
            least: list[int] = ((residues[0] + product // 2) % product - product // 2).tolist()
            return least
        basis = [product // t * pow(product // t, -1, t) for t in moduli]
        sums = np.array(basis, object) @ np.array(residues).astype(object)
        return [(value + product // 2) % product - product // 2 for value in sums]

    def join_in_words(self, residues: Sequence[Indices]) -> Indices:
        """As `join` but modulo 2^64, in a time that does not follow the values.

        A residue may have either sign. An integer within 2^-45 of half the plaintext space, as a
        share of it, may come out at the other end; `Circuit.plaintext_space` leaves more room.
        """
        moduli = self.parameters.plain_moduli
        product = math.prod(moduli)
        total, turns = np.zeros_like(residues[0]), np.zeros(len(residues[0]))
        for t, lane in zip(moduli, residues, strict=True):
            inverse = pow(product // t, -1, t)
            # The products wrap, but doubles give the quotient by `t` to within one.
            share = lane * inverse - np.rint(lane * (inverse / t)).astype(np.int64) * t
            total, turns = total + share * _wrapped(product // t), turns + share / t
        joined: Indices = total - np.rint(turns).astype(np.int64) * _wrapped(product)
        return joined


def _wrapped(value: int) -> int:
    return (value + 2**63) % 2**64 - 2**63
