"""A circuit's noise and cost, from public parameters alone.

Noise is what decryption leaves once the scaled plaintext is taken away. This is the usual
average-case model: it follows the variance of one noise coefficient, and treats the coefficients
of ciphertexts and of encoded plaintexts as independent and uniform.

With ring degree `N` and `v = (1 + 2N/3) / 12`, the variance that rounding a ciphertext leaves:

- Fresh encryption: 10.5 + 1/12.
- Addition: The sum of the two.
- Times a constant `c`: Times `min(abs(c), t/2)^2`.
- Times a plaintext with `k` non-zero coefficients: Times `k t^2 / 12`.
- A short vector times `Q^T`, summed over its `w` padded features: `w` times more than independent
  terms would give, as they can add in step.
- Ciphertext product: `4 N v t^2` times the sum of the two, then a key switch.
- Key switch over primes `q_j`, with special prime `P`: Plus `v + 10.5 N sum((q_j / P)^2) / 3`.
- Dropping a prime `q_j`: Divided by `q_j^2`, plus `v`.

The bound `B` is 16 times the resulting standard deviation. It depends on the public declaration
alone.

Structured weights bend the model. Matrices with identical columns are the noisiest known, and the
rule for `Q^T` is there for them. The tests hold the measured noise under half of `B` for those, for
weights at their declared bounds, and for every item rated at an end of the scale.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from protocols.he.bfv.backends import Backend
from protocols.he.bfv.layout import RELINEARIZE, Layout
from protocols.he.bfv.vectors import Product

MARGIN = 16
"""The public bound is this many times the modelled standard deviation."""

ERROR_VARIANCE = 10.5
"""Of SEAL's centred binomial distribution."""
_ROUNDING = math.sqrt(1 / 12)


class Estimate(NamedTuple):
    level: int
    deviation: float
    """The root of the variance, which itself would overflow a double in a deep circuit."""

    def plus(self, *deviations: float) -> Estimate:
        """With independent noise added."""
        return Estimate(self.level, math.hypot(self.deviation, *deviations))


class NoiseModel:
    """An `Arithmetic` on estimates. Its `cost` is in the back end's units."""

    def __init__(self, layout: Layout, primes: Sequence[int], t: int, backend: Backend) -> None:
        self.t, self._layout, self._primes, self._backend = t, layout, primes, backend
        self.cost = 0.0
        self.products: set[tuple[Product, int]] = set()
        """Each product that the circuit takes, with the level at which it does."""
        self.key_levels: dict[int, int] = {}
        """For each step that the circuit takes, the highest level at which it does."""
        n = layout.degree
        # Rounding both components leaves r0 + r1 s, where two thirds of `s` is not zero.
        self._rounding = _ROUNDING * math.sqrt(1 + 2 * n / 3)
        # Key switching adds, for each prime, a residue times an error, over the special prime.
        self._switching = [
            math.sqrt(n * ERROR_VARIANCE * sum((q / primes[-1]) ** 2 / 3 for q in primes[:level]))
            for level in range(len(primes))
        ]

    def fresh(self) -> Estimate:
        return Estimate(len(self._primes) - 1, math.sqrt(ERROR_VARIANCE)).plus(_ROUNDING)

    def bound(self, x: Estimate) -> float:
        """The public bound on the root mean square of the noise that flooding must hide.

        It covers the pad and the fresh encryption of zero that sanitising adds first.
        """
        return MARGIN * x.plus(_ROUNDING, self._rounding, self._rounding).deviation

    def level(self, x: Estimate) -> int:
        return x.level

    def lower(self, x: Estimate, level: int) -> Estimate:
        for prime in reversed(self._primes[level : x.level]):
            x = Estimate(x.level - 1, x.deviation / prime).plus(self._rounding)
        return x

    def add(self, x: Estimate, y: Estimate) -> Estimate:
        return x.plus(y.deviation)

    def add_constant(self, x: Estimate, constant: int) -> Estimate:
        return x.plus(_ROUNDING)

    def add_vector(self, x: Estimate, name: str, block: int, factor: int) -> Estimate:
        return x.plus(_ROUNDING)

    def scale(self, x: Estimate, constant: int) -> Estimate:
        return Estimate(x.level, x.deviation * min(abs(constant), self.t / 2))

    def multiply(self, x: Estimate, y: Estimate) -> Estimate:
        # Each noise is multiplied by t and by the other operand's overflow, (c0 + c1 s) / q.
        # The factor 2 allows for the powers of `s` that the two have in common.
        n = self._layout.degree
        growth = 2 * math.sqrt(n) * self._rounding * self.t
        tensor_rounding = x.level * n
        self.cost += n * self._backend.product_units * x.level
        product = Estimate(x.level, growth * math.hypot(x.deviation, y.deviation))
        return self.rotate(product.plus(tensor_rounding), RELINEARIZE)

    def rotate(self, x: Estimate, step: int) -> Estimate:
        self.key_levels[step] = max(x.level, self.key_levels.get(step, 0))
        self.cost += self._layout.degree * (x.level + 1) * (x.level + 2)
        return x.plus(self._switching[x.level], self._rounding)

    def transform(self, x: Estimate) -> Estimate:
        self.cost += self._layout.degree * 2 * x.level
        return x

    def diagonal_sums(
        self, product: Product, block: int, babies: Sequence[Estimate]
    ) -> list[Estimate]:
        layout, level = self._layout, babies[0].level
        self.products.add((product, level))
        units = self._backend.diagonal_units * layout.diagonals + 2 * layout.giant_steps
        self.cost += layout.degree * level * units
        # Slots that repeat with a period encode to only twice that many non-zero coefficients.
        growth = math.sqrt(2 * layout.period) * self.t * _ROUNDING
        total = Estimate(level, growth * math.hypot(*(baby.deviation for baby in babies)))
        if not product.to_features:
            # With identical columns, a short vector's noise can be the same under every rotation.
            # All `width` terms of an item then add linearly, not as independent ones. Of those
            # factors, the giant steps and copies that follow will supply only their square roots.
            later = math.sqrt(layout.giant_steps * layout.copies)
            total = total.plus(growth * babies[0].deviation * layout.baby_steps * later)
        # A diagonal of zeros is skipped, and a sum with no terms is a fresh encryption of zero.
        return [total.plus(self._rounding, self._rounding)] * layout.giant_steps
