"""From the constant term of each of several ciphertexts to encryptions of those constants alone.

A trace of each would take 13 steps. Here they are merged into one ciphertext, as in Chen, Dai, Kim
and Song's ring packing, which is traced once and parted again. That is about two steps for each.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping

import tenseal.sealapi as seal

from protocols.he.bfv.coefficients.layout import CoefficientLayout
from protocols.he.bfv.ring import Ring
from protocols.he.bfv.seal_format import SealObject


class Features:
    """Every step doubles what it keeps, so the constants come out `gain` times as large."""

    def __init__(self, ring: Ring, layout: CoefficientLayout, keys: Mapping[int, bytes]) -> None:
        self.gain = layout.degree * layout.width
        self.operations: Counter[str] = Counter()
        self._evaluator, self._layout, level = ring.evaluator, layout, len(ring.primes) - 1
        self._keys = {
            step: ring.format.load_galois_key(layout.galois_element(step), data, level)
            for step, data in keys.items()
        }

    def isolated(self, sums: Callable[[int], SealObject]) -> Iterator[tuple[int, SealObject]]:
        """For each index below `width`, in some order: the constant term of `sums(index)`."""
        steps = len(self._layout.packing_steps)
        merged = self._merged(sums, 0, steps)
        for step in self._layout.trace_steps:
            self._evaluator.add_inplace(merged, self._moved(merged, step))
            self.operations["add"] += 1
        return self._parted(merged, 0, steps)

    def _merged(self, sums: Callable[[int], SealObject], first: int, step: int) -> SealObject:
        """`2^step` of the constants, at the multiples of `X^(N / 2^step)`."""
        if not step:
            return sums(first)
        even = self._merged(sums, first, step - 1)
        odd = self._merged(sums, first + (self._layout.width >> step), step - 1)
        total, difference = self._both(even, self._shifted(odd, self._layout.degree >> step))
        self._evaluator.add_inplace(total, self._moved(difference, step))
        self.operations["add"] += 1
        return total

    def _parted(self, x: SealObject, first: int, step: int) -> Iterator[tuple[int, SealObject]]:
        if not step:
            yield first, x
            return
        even, odd = self._both(x, self._moved(x, step))
        yield from self._parted(even, first, step - 1)
        # Dividing by `X^k` is multiplying by `-X^(N - k)`.
        self._evaluator.negate_inplace(odd)
        odd = self._shifted(odd, self._layout.degree - (self._layout.degree >> step))
        yield from self._parted(odd, first + (self._layout.width >> step), step - 1)

    def _both(self, x: SealObject, y: SealObject) -> tuple[SealObject, SealObject]:
        """The sum and the difference."""
        total, difference = seal.Ciphertext(), seal.Ciphertext()
        self._evaluator.add(x, y, total)
        self._evaluator.sub(x, y, difference)
        self.operations["add"] += 2
        return total, difference

    def _shifted(self, x: SealObject, power: int) -> SealObject:
        self._evaluator.multiply_plain_inplace(x, seal.Plaintext(f"1x^{power}"))
        self.operations["multiply_plain"] += 1
        return x

    def _moved(self, x: SealObject, step: int) -> SealObject:
        for key in self._layout.switches(step):
            moved = seal.Ciphertext()
            self._evaluator.apply_galois(
                x, self._layout.galois_element(key), self._keys[key], moved
            )
            self.operations["rotate"] += 1
            x = moved
        return x
