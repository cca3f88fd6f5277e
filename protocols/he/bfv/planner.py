"""Chooses the cheapest 128-bit parameters under which a circuit is exact and can be flooded."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice

import gmpy2
from msgspec.structs import replace

from data.errors import InputError
from protocols.he.bfv import seal_format
from protocols.he.bfv.backends import SEAL, Backend
from protocols.he.bfv.circuit import Circuit
from protocols.he.bfv.forecast import STATISTICAL_BITS, distance_bits, forecast
from protocols.he.bfv.parameters import (
    DEGREES,
    MOST_PLAIN_MODULI,
    MOST_PRIMES,
    PLANNED_MODULUS_BITS,
    REPLY_HEADROOM_BITS,
    Parameters,
    most_modulus_bits,
    primes_from,
    widest_flood,
)

_SHORTEST_PRIME_BITS = 32
_LINK_BYTES_PER_S = 100e6 / 8
"""The link on which a query's bytes are weighed against the Server's time."""


def plan(circuit: Circuit, backend: Backend, released: bool = False) -> Parameters:
    """The smallest ring that works, since keys grow with it, and then the least modelled time.

    A circuit that the back end's primes cannot carry is planned for SEAL's longer ones. With
    `released` the rules are the first release's: SEAL's own limits, and no weight on bytes.
    """
    for each in dict.fromkeys((backend, SEAL)):
        for degree in DEGREES:
            if best := _Search(circuit, degree, each, released).best():
                return best
    raise InputError(
        f"This model's exact output needs {circuit.bound.bit_length() + 1} bits, more than "
        "BFV can carry at 128-bit security. Its weights or its rating scale are too large."
    )


@dataclass(frozen=True)
class _Search:
    circuit: Circuit
    degree: int
    backend: Backend
    released: bool

    def best(self) -> Parameters | None:
        """More lanes need fewer primes, and so smaller keys. Add lanes for as long as that pays."""
        best = None
        for option in islice(self._options(), 2 if self.released else None):
            if best is not None and self._seconds(best) <= self._seconds(option):
                break
            best = option
        return best

    def _seconds(self, parameters: Parameters) -> float:
        result = forecast(self.circuit, parameters, self.backend)
        sending = 0 if self.released else result.query_bytes / _LINK_BYTES_PER_S
        return result.cost * self.backend.unit_s + sending

    def _options(self) -> Iterator[Parameters]:
        """The best parameters for each number of lanes that works, fewest first."""
        for lanes in range(1, MOST_PLAIN_MODULI + 1):
            least = int(gmpy2.iroot(self.circuit.plaintext_space, lanes)[0]) + 1
            if least.bit_length() + REPLY_HEADROOM_BITS > self.backend.prime_bits:
                continue
            usable = (t for t in primes_from(least, self.degree) if self.circuit.denominator % t)
            moduli = tuple(islice(usable, lanes))
            if fits := [fit for short in (False, True) if (fit := self._fit(moduli, short))]:
                yield min(fits, key=self._seconds)

    def _fit(self, moduli: tuple[int, ...], short_top: bool) -> Parameters | None:
        """The fewest primes that work, then the earliest drops, then the shortest primes.

        With `short_top`, the first prime to be dropped is about as long as one product's noise, so
        that it can go straight after the first product.
        """
        degree = self.degree
        budget = most_modulus_bits(degree) if self.released else PLANNED_MODULUS_BITS[degree]
        shortest = max(_SHORTEST_PRIME_BITS, max(moduli).bit_length() + REPLY_HEADROOM_BITS)

        def attempt(top: int, levels: Mapping[str, int], bits: int) -> Parameters | None:
            if bits < shortest:
                return None
            primes = _chain(degree, (*[bits] * (top - 1), shortest if short_top else bits, bits))
            stages = tuple(levels.items())
            return self._flooded(
                Parameters(seal_format.VERSION, degree, primes, moduli, stages, 0, 0)
            )

        for top in range(2, MOST_PRIMES):
            even = (budget - shortest) // top if short_top else budget // (top + 1)
            levels, bits = (
                dict.fromkeys(self.circuit.stages, top),
                min(self.backend.prime_bits, even),
            )
            if attempt(top, levels, bits):
                break
        else:
            return None

        def allows(stage: str, level: int) -> bool:
            return attempt(top, {**levels, stage: level}, bits) is not None

        for stage in self.circuit.stages:
            levels[stage] = bisect_left(range(top), True, 1, key=partial(allows, stage))
        bits = bisect_left(range(bits), True, shortest, key=lambda b: bool(attempt(top, levels, b)))
        return attempt(top, levels, bits)

    def _flooded(self, draft: Parameters) -> Parameters | None:
        """With the widest flood, if that is wide enough."""
        result = forecast(self.circuit, draft)
        bits = widest_flood(draft.primes, draft.plain_moduli, result.level)
        parameters = replace(draft, flood_level=result.level, flood_bits=bits)
        lacking = STATISTICAL_BITS - result.distance_bits(bits)
        # Each lane's own noise takes longer to model, and gains less than `log2(lanes)` bits.
        if not self.released and 0 < lacking < math.log2(len(draft.plain_moduli)):
            lacking = STATISTICAL_BITS - distance_bits(self.circuit, parameters)
        return parameters if lacking <= 0 else None


@lru_cache(maxsize=256)
def _chain(degree: int, sizes: tuple[int, ...]) -> tuple[int, ...]:
    """Distinct primes of these lengths. The last, which switches keys, is the largest."""
    supply = {bits: primes_from((1 << bits) - 1, degree, -1) for bits in sizes}
    return tuple(next(supply[bits]) for bits in reversed(sizes))[::-1]
