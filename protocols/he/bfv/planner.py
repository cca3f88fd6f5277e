"""Chooses the cheapest 128-bit parameters under which a circuit is exact and can be flooded.

A planner runs the circuit on a noise model in place of ciphertexts. It picks the smallest ring that
leaves room for flooding, and then the lanes, the primes and the points at which primes are dropped.
It takes the least modelled time, which is the Server's plus the query's on a 100 Mbit/s link. Its
only inputs are the public declaration and the back end.

Plans stay within the newer limits for 128-bit security: 214, 430 and 868 bits, for rings of 8,192,
16,384 and 32,768. The Client refuses anything above SEAL's own 218, 438 and 881. To a Client of the
first release, `serve` gives that release's plan, and runs it on SEAL.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice

import gmpy2
from msgspec.structs import replace

from data.errors import InputError
from protocols.descriptor import SHORT_ITEMS
from protocols.he.bfv import seal_format
from protocols.he.bfv.backends import SEAL, Backend
from protocols.he.bfv.circuit import Circuit
from protocols.he.bfv.coefficients.layout import DEGREE
from protocols.he.bfv.forecast import STATISTICAL_BITS, distance_bits, forecast
from protocols.he.bfv.parameters import (
    DEGREES,
    MOST_PLAIN_MODULI,
    MOST_PRIME_BITS,
    MOST_PRIMES,
    PLANNED_MODULUS_BITS,
    REPLY_HEADROOM_BITS,
    Parameters,
    most_modulus_bits,
    primes_from,
    widest_flood,
)

_SHORTEST_PRIME_BITS = 32


@dataclass(frozen=True)
class Rules:
    """What the planner may choose, and how it weighs its choices."""

    modulus_bits: Callable[[int], int] = PLANNED_MODULUS_BITS.__getitem__
    """The longest modulus for a degree."""
    link_bytes_per_s: float = 100e6 / 8
    """The link on which a query's bytes are weighed against the Server's time."""
    lane_counts: int = MOST_PLAIN_MODULI
    """How many numbers of lanes that work are compared."""
    distance_bits: Callable[[Circuit, Parameters], float] = distance_bits
    slot_items: int = SHORT_ITEMS
    """A longer catalogue goes in coefficients. Released Clients know only slots."""


def _noisiest_lane(circuit: Circuit, parameters: Parameters) -> float:
    return forecast(circuit, parameters).distance_bits(parameters.flood_bits)


RULES = Rules()
FIRST_RELEASE = Rules(most_modulus_bits, math.inf, 2, _noisiest_lane)


def plan(circuit: Circuit, backend: Backend, rules: Rules = RULES) -> Parameters:
    """The smallest ring that works, since keys grow with it, and then the least modelled time.

    A circuit that the back end's primes cannot carry is planned for SEAL's longer ones.
    """
    searches = [
        _Search(circuit, degree, each, rules).best
        for each in dict.fromkeys((backend, SEAL))
        for degree in DEGREES
    ]
    if circuit.two_layers and circuit.declared.items > rules.slot_items:
        searches = [partial(_in_coefficients, circuit, rules)]
    for search in searches:
        if best := search():
            return best
    raise InputError(
        f"This model's exact output needs {circuit.bound.bit_length() + 1} bits, more than "
        "BFV can carry at 128-bit security. Its weights or its rating scale are too large."
    )


def _in_coefficients(circuit: Circuit, rules: Rules) -> Parameters | None:
    """The fewest lanes, as each repeats all the work, and then the fewest bytes.

    The first prime is as short as a reply allows. The last, which switches keys, takes the rest.
    """
    budget = rules.modulus_bits(DEGREE)
    for moduli in _plain_moduli(circuit, DEGREE, MOST_PRIME_BITS):
        first = max(moduli).bit_length() + REPLY_HEADROOM_BITS
        for bits in range(first, MOST_PRIME_BITS + 1):
            for rest in range(_SHORTEST_PRIME_BITS, MOST_PRIME_BITS + 1):
                special = min(MOST_PRIME_BITS, budget - bits - 2 * rest)
                if special < _SHORTEST_PRIME_BITS:
                    break
                primes = _chain(DEGREE, (bits, rest, rest, special))
                draft = Parameters(seal_format.VERSION, DEGREE, primes, moduli, (), 0, 0)
                draft = replace(draft, packing="coefficients")
                if min(primes) > max(moduli) and (found := _flooded(circuit, draft, rules)):
                    return found
    return None


def _plain_moduli(circuit: Circuit, degree: int, prime_bits: int) -> Iterator[tuple[int, ...]]:
    """The least for each number of lanes that such primes allow, fewest first."""
    for lanes in range(1, MOST_PLAIN_MODULI + 1):
        least = int(gmpy2.iroot(circuit.plaintext_space, lanes)[0]) + 1
        if least.bit_length() + REPLY_HEADROOM_BITS <= prime_bits:
            usable = (t for t in primes_from(least, degree) if circuit.denominator % t)
            yield tuple(islice(usable, lanes))


def _flooded(circuit: Circuit, draft: Parameters, rules: Rules) -> Parameters | None:
    """With the widest flood, if that is wide enough."""
    result = forecast(circuit, draft)
    bits = widest_flood(draft.primes, draft.plain_moduli, result.level)
    parameters = replace(draft, flood_level=result.level, flood_bits=bits)
    lacking = STATISTICAL_BITS - result.distance_bits(bits)
    # Each lane's own noise takes longer to model, and gains less than `log2(lanes)` bits.
    if 0 < lacking < math.log2(len(draft.plain_moduli)):
        lacking = STATISTICAL_BITS - rules.distance_bits(circuit, parameters)
    return parameters if lacking <= 0 else None


@dataclass(frozen=True)
class _Search:
    circuit: Circuit
    degree: int
    backend: Backend
    rules: Rules

    def best(self) -> Parameters | None:
        """More lanes need fewer primes, and so smaller keys. Add lanes for as long as that pays."""
        best = None
        for option in islice(self._options(), self.rules.lane_counts):
            if best is not None and self._seconds(best) <= self._seconds(option):
                break
            best = option
        return best

    def _seconds(self, parameters: Parameters) -> float:
        result = forecast(self.circuit, parameters, self.backend)
        sending = result.query_bytes / self.rules.link_bytes_per_s
        return result.cost * self.backend.unit_s + sending

    def _options(self) -> Iterator[Parameters]:
        """The best parameters for each number of lanes that works, fewest first."""
        for moduli in _plain_moduli(self.circuit, self.degree, self.backend.prime_bits):
            if fits := [fit for short in (False, True) if (fit := self._fit(moduli, short))]:
                yield min(fits, key=self._seconds)

    def _fit(self, moduli: tuple[int, ...], short_top: bool) -> Parameters | None:
        """The fewest primes that work, then the earliest drops, then the shortest primes.

        With `short_top`, the first prime to be dropped is about as long as one product's noise, so
        that it can go straight after the first product.
        """
        degree = self.degree
        budget = self.rules.modulus_bits(degree)
        shortest = max(_SHORTEST_PRIME_BITS, max(moduli).bit_length() + REPLY_HEADROOM_BITS)

        def attempt(top: int, levels: Mapping[str, int], bits: int) -> Parameters | None:
            if bits < shortest:
                return None
            primes = _chain(degree, (*[bits] * (top - 1), shortest if short_top else bits, bits))
            stages = tuple(levels.items())
            draft = Parameters(seal_format.VERSION, degree, primes, moduli, stages, 0, 0)
            return _flooded(self.circuit, draft, self.rules)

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


@lru_cache(maxsize=256)
def _chain(degree: int, sizes: tuple[int, ...]) -> tuple[int, ...]:
    """Distinct primes of these lengths. The last, which switches keys, is the largest."""
    supply = {bits: primes_from((1 << bits) - 1, degree, -1) for bits in sizes}
    return tuple(next(supply[bits]) for bits in reversed(sizes))[::-1]
