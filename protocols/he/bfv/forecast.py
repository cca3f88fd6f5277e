"""A circuit's noise, keys, bytes and cost under given parameters, by the noise model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from protocols.he.bfv import seal_format
from protocols.he.bfv.backends import SEAL, Backend
from protocols.he.bfv.circuit import Circuit
from protocols.he.bfv.coefficients.layout import CoefficientLayout
from protocols.he.bfv.coefficients.noise import noise_bound
from protocols.he.bfv.layout import Layout
from protocols.he.bfv.noise import NoiseModel
from protocols.he.bfv.parameters import Parameters
from protocols.he.bfv.vectors import Product, Vectors

STATISTICAL_BITS = 40
"""A flooded reply's noise is within 2^-40 of noise that carries no trace of the evaluation."""


@dataclass(frozen=True)
class Forecast:
    """What the noise model says of a circuit under some parameters."""

    level: int
    noise_bound: float
    """On the root mean square of the noise coefficients that flooding must hide."""
    coefficients: int
    """In all the ciphertexts of a reply."""
    cost: float
    products: frozenset[tuple[Product, int]]
    key_levels: Mapping[int, int]
    """For each step that needs a switching key, the highest level at which it is used."""
    key_bytes: int
    query_bytes: int
    """Of the first round."""

    def distance_bits(self, flood_bits: int) -> float:
        """`-log2` of the statistical distance that a flood of this width leaves.

        Shifting a uniform range of width `w` by `e` moves it by `|e| / w`, and the distances of
        independent coefficients add.
        """
        return flood_bits + 1 - math.log2(self.coefficients * self.noise_bound)


def layout_of(circuit: Circuit, parameters: Parameters) -> Layout:
    if parameters.in_coefficients:
        return CoefficientLayout.of(parameters.degree, circuit.declared.items, circuit.declared.dim)
    return circuit.layout(parameters.degree)


def forecast(circuit: Circuit, parameters: Parameters, backend: Backend = SEAL) -> Forecast:
    """It reads neither the flood nor the reply's level. Only the cost depends on the back end."""
    degree, primes, moduli = parameters.degree, parameters.primes, parameters.plain_moduli
    levels = dict(parameters.levels)
    layout = layout_of(circuit, parameters)
    model = NoiseModel(layout, primes, max(moduli), backend)
    if isinstance(layout, CoefficientLayout):
        # Every operation is at the top level, and the noise has a bound of its own.
        last, model.key_levels = len(primes) - 1, dict.fromkeys(layout.key_steps, len(primes) - 1)
        bound = noise_bound(circuit.declared, circuit.vectors, layout, primes)
    else:
        outputs = []
        for each in circuit.of_each_round:
            inputs = {name: [model.fresh()] * n for name, n in each.input_blocks(layout).items()}
            outputs += each.evaluate(Vectors(model, layout, levels), inputs)
        last, bound = outputs[0].level, max(map(model.bound, outputs))
    ciphertexts = len(moduli) * sum(circuit.input_blocks(layout).values())
    input_bytes = seal_format.seeded_size(primes[:-1], degree)
    key_bytes = seal_format.whole_size(primes, degree) + sum(
        seal_format.switching_key_size(primes, degree, level) for level in model.key_levels.values()
    )
    return Forecast(
        level=last,
        noise_bound=bound,
        coefficients=degree * layout.blocks * len(moduli),
        cost=model.cost * len(moduli),
        products=frozenset(model.products),
        key_levels=dict(sorted(model.key_levels.items())),
        key_bytes=key_bytes,
        query_bytes=key_bytes + ciphertexts * input_bytes,
    )


def distance_bits(circuit: Circuit, parameters: Parameters) -> float:
    """As `Forecast.distance_bits`, but with each lane's own noise and not the noisiest lane's."""
    lanes = (replace(parameters, plain_moduli=(t,)) for t in parameters.plain_moduli)
    each = (forecast(circuit, lane).distance_bits(parameters.flood_bits) for lane in lanes)
    return -math.log2(sum(2.0**-bits for bits in each))
