"""All that the kernel needs that depends on the parameters and the model, and on no query."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from protocols.he.bfv.kernel.loops.modular import GRID
from protocols.he.bfv.kernel.matrices import Matrices
from protocols.he.bfv.kernel.moduli import Moduli, Order, Primes
from protocols.he.bfv.layout import Layout
from protocols.he.bfv.parameters import Parameters, primes_from
from protocols.he.bfv.vectors import Product
from protocols.integers import Weights


def auxiliary_room(modulus: Sequence[int], t: int, degree: int) -> int:
    """A coefficient of `t x y / q` is at most `t degree q / 2` in size. This is 8 times as much."""
    return 4 * t * degree * math.prod(modulus)


@dataclass(frozen=True)
class Tables:
    layout: Layout
    primes: Primes
    auxiliary: Primes
    """Further primes, enough to hold a product of two ciphertexts."""
    moduli: Moduli
    matrices: Matrices
    automorphisms: Mapping[int, Order]
    """By step."""

    @classmethod
    def of(
        cls,
        parameters: Parameters,
        layout: Layout,
        matrices: Mapping[str, Weights],
        products: Iterable[Product],
        multiplies: bool,
    ) -> Self:
        primes, taken = parameters.primes, parameters.primes + parameters.plain_moduli
        room = auxiliary_room(primes[:-1], max(parameters.plain_moduli), layout.degree)
        supply = (prime for prime in primes_from(GRID - 1, layout.degree, -1) if prime not in taken)
        auxiliary: Primes = ()
        while multiplies and math.prod(auxiliary) < room:
            auxiliary += (next(supply),)
        moduli = Moduli(layout.degree, taken + auxiliary)
        orders = {
            step: moduli.automorphism(layout.galois_element(step)) for step in layout.key_steps
        }
        return cls(
            layout, primes, auxiliary, moduli, Matrices(moduli, layout, matrices, products), orders
        )
