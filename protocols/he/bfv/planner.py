"""Chooses the cheapest 128-bit parameters under which a circuit is exact and can be flooded."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, islice

import gmpy2

from data.errors import InputError
from protocols.he.bfv import seal_format
from protocols.he.bfv.circuit import Circuit
from protocols.he.bfv.noise import NoiseModel
from protocols.he.bfv.parameters import (
    DEGREES,
    MOST_PLAIN_MODULI,
    MOST_PRIME_BITS,
    MOST_PRIMES,
    REPLY_HEADROOM_BITS,
    Parameters,
    most_modulus_bits,
    widest_flood,
)
from protocols.he.bfv.vectors import Product, Vectors

STATISTICAL_BITS = 40
"""A flooded reply's noise is within 2^-40 of noise that carries no trace of the evaluation."""

_SHORTEST_PRIME_BITS = 32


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

    def distance_bits(self, flood_bits: int) -> float:
        """`-log2` of the statistical distance that a flood of this width leaves.

        Shifting a uniform range of width `w` by `e` moves it by `|e| / w`, and the distances of
        independent coefficients add.
        """
        return flood_bits + 1 - math.log2(self.coefficients * self.noise_bound)


def forecast(circuit: Circuit, parameters: Parameters) -> Forecast:
    degree, primes, moduli = parameters.degree, parameters.primes, parameters.plain_moduli
    return _forecast(circuit, degree, primes, moduli, dict(parameters.levels))


def plan(circuit: Circuit) -> Parameters:
    """The smallest ring that works, since keys grow with it, and then the least modelled cost."""
    for degree in DEGREES:
        if options := list(islice(_options(circuit, degree), 2)):
            return _cheapest(circuit, options)
    raise InputError(
        f"This model's exact output needs {circuit.bound.bit_length() + 1} bits, more than "
        "BFV can carry at 128-bit security. Its weights or its rating scale are too large."
    )


def _options(circuit: Circuit, degree: int) -> Iterator[Parameters]:
    """The best parameters for each number of lanes that works, fewest first."""
    for lanes in range(1, MOST_PLAIN_MODULI + 1):
        least = int(gmpy2.iroot(circuit.plaintext_space, lanes)[0]) + 1
        if least.bit_length() + REPLY_HEADROOM_BITS > MOST_PRIME_BITS:
            continue
        usable = (t for t in _primes_from(least, degree) if circuit.denominator % t)
        moduli = tuple(islice(usable, lanes))
        fits = [fit for short in (False, True) if (fit := _fit(circuit, degree, moduli, short))]
        if fits:
            yield _cheapest(circuit, fits)


def _cheapest(circuit: Circuit, options: Sequence[Parameters]) -> Parameters:
    return min(options, key=lambda parameters: forecast(circuit, parameters).cost)


def _fit(
    circuit: Circuit, degree: int, moduli: tuple[int, ...], short_top: bool
) -> Parameters | None:
    """The fewest primes that work, then the earliest drops, then the shortest primes.

    With `short_top`, the first prime to be dropped is about as long as one product's noise, so
    that it can go straight after the first product.
    """
    budget = most_modulus_bits(degree)
    shortest = max(_SHORTEST_PRIME_BITS, max(moduli).bit_length() + REPLY_HEADROOM_BITS)

    def attempt(top: int, bits: int, levels: Mapping[str, int]) -> Parameters | None:
        if bits < shortest:
            return None
        primes = _chain(degree, (*[bits] * (top - 1), shortest if short_top else bits, bits))
        result = _forecast(circuit, degree, primes, moduli, levels)
        flood_bits = widest_flood(primes, moduli, result.level)
        if result.distance_bits(flood_bits) < STATISTICAL_BITS:
            return None
        stages = tuple(levels.items())
        version = seal_format.VERSION
        return Parameters(version, degree, primes, moduli, stages, result.level, flood_bits)

    for top in range(2, MOST_PRIMES):
        bits = min(
            MOST_PRIME_BITS, (budget - shortest) // top if short_top else budget // (top + 1)
        )
        levels = dict.fromkeys(circuit.stages, top)
        if best := attempt(top, bits, levels):
            break
    else:
        return None
    for stage in circuit.stages:
        while levels[stage] > 1 and (
            lower := attempt(top, bits, {**levels, stage: levels[stage] - 1})
        ):
            best, levels = lower, dict(lower.levels)
    while shorter := attempt(top, bits - 1, levels):
        best, bits = shorter, bits - 1
    return best


def _forecast(
    circuit: Circuit,
    degree: int,
    primes: Sequence[int],
    moduli: Sequence[int],
    levels: Mapping[str, int],
) -> Forecast:
    layout = circuit.layout(degree)
    model = NoiseModel(layout, primes, max(moduli))
    inputs = {name: [model.fresh()] * n for name, n in circuit.input_blocks(layout).items()}
    blocks = circuit.evaluate(Vectors(model, layout, levels), inputs)
    input_bytes = seal_format.seeded_size(primes[:-1], degree)
    key_bytes = seal_format.whole_size(primes, degree) + sum(
        seal_format.switching_key_size(primes, degree, level) for level in model.key_levels.values()
    )
    return Forecast(
        level=blocks[0].level,
        noise_bound=max(map(model.bound, blocks)),
        coefficients=degree * len(blocks) * len(moduli),
        cost=model.cost * len(moduli),
        products=frozenset(model.products),
        key_levels=dict(sorted(model.key_levels.items())),
        key_bytes=key_bytes,
        query_bytes=key_bytes + len(moduli) * sum(map(len, inputs.values())) * input_bytes,
    )


def _primes_from(start: int, degree: int, direction: int = 1) -> Iterator[int]:
    """Primes that allow batching, upwards or downwards from `start`."""
    step = 2 * degree
    first = (start // step + (direction > 0)) * step + 1
    return (n for n in count(first, direction * step) if gmpy2.is_prime(n))


@lru_cache(maxsize=256)
def _chain(degree: int, sizes: tuple[int, ...]) -> tuple[int, ...]:
    """Distinct primes of these lengths. The last, which switches keys, is the largest."""
    supply = {bits: _primes_from((1 << bits) - 1, degree, -1) for bits in sizes}
    return tuple(next(supply[bits]) for bits in reversed(sizes))[::-1]
