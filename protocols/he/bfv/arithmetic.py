"""The `seal` back end: operations on SEAL's ciphertexts, counted. It is the reference."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import tenseal.sealapi as seal

from protocols.errors import InvalidMessage
from protocols.he.bfv.backends import SEAL
from protocols.he.bfv.diagonals import Diagonals
from protocols.he.bfv.instance import Instance, Work
from protocols.he.bfv.keys import PublicKeys
from protocols.he.bfv.layout import RELINEARIZE, Layout
from protocols.he.bfv.ring import Ring, ring_of
from protocols.he.bfv.seal_format import SealObject
from protocols.he.bfv.vectors import Product
from protocols.integers import Weights


class SealArithmetic:
    """An `Arithmetic` for one lane of one query."""

    def __init__(
        self,
        ring: Ring,
        layout: Layout,
        keys: PublicKeys,
        key_levels: Mapping[int, int],
        diagonals: Diagonals,
        vectors: Mapping[str, Sequence[int]],
    ) -> None:
        """Empties `keys.switching` as it goes, so that no key is in memory in both forms."""
        self.t = ring.t
        self.operations: Counter[str] = Counter()
        self._ring, self._layout, self._evaluator = ring, layout, ring.evaluator
        self._diagonals, self._vectors = diagonals, vectors
        self._public_key = ring.format.load_public_key(keys.encryption)
        self._keys = {
            step: self._load_key(step, keys.switching.pop(step), level)
            for step, level in key_levels.items()
        }

    def level(self, x: SealObject) -> int:
        return int(x.coeff_modulus_size())

    def lower(self, x: SealObject, level: int) -> SealObject:
        self.operations["modulus_switch"] += max(0, self.level(x) - level)
        return self._ring.lower(x, level)

    def add(self, x: SealObject, y: SealObject) -> SealObject:
        return self._apply("add", self._evaluator.add, x, y)

    def add_constant(self, x: SealObject, constant: int) -> SealObject:
        return self._apply("add", self._evaluator.add_plain, x, _constant(constant % self.t))

    def add_vector(self, x: SealObject, name: str, block: int, factor: int) -> SealObject:
        factor %= self.t
        values = np.array([value * factor % self.t for value in self._vectors[name]], np.int64)
        plaintext = self._ring.encode(self._layout.at_leads(values, block))
        return self._apply("add", self._evaluator.add_plain, x, plaintext)

    def scale(self, x: SealObject, constant: int) -> SealObject:
        # SEAL would multiply the noise by the residue in [0, t), not by the smallest one.
        residue = constant % self.t
        size = _constant(min(residue, self.t - residue))
        scaled = self._apply("multiply_plain", self._evaluator.multiply_plain, x, size)
        if residue > self.t // 2:
            self._evaluator.negate_inplace(scaled)
        return scaled

    def multiply(self, x: SealObject, y: SealObject) -> SealObject:
        product = self._apply("multiply", self._evaluator.multiply, x, y)
        self._evaluator.relinearize_inplace(product, self._keys[RELINEARIZE])
        return product

    def rotate(self, x: SealObject, step: int) -> SealObject:
        element, key = self._layout.galois_element(step), self._keys[step]
        return self._apply("rotate", self._evaluator.apply_galois, x, element, key)

    def transform(self, x: SealObject) -> SealObject:
        return self._apply("ntt", self._evaluator.transform_to_ntt, x)

    def diagonal_sums(
        self, product: Product, block: int, babies: Sequence[SealObject]
    ) -> Iterator[SealObject]:
        evaluator, level = self._evaluator, self.level(babies[0])
        term = seal.Ciphertext()
        for group in self._diagonals.groups(self._ring, product, block, level):
            pairs = [pair for pair in zip(babies, group, strict=True) if pair[1] is not None]
            if not pairs:
                yield self._ring.encrypt_zero(self._public_key, level)
                continue
            total = seal.Ciphertext()
            evaluator.multiply_plain(*pairs[0], total)
            for pair in pairs[1:]:
                evaluator.multiply_plain(*pair, term)
                evaluator.add_inplace(total, term)
            evaluator.transform_from_ntt_inplace(total)
            self.operations.update(multiply_plain=len(pairs), add=len(pairs) - 1, ntt=1)
            yield total

    def _load_key(self, step: int, data: bytes, level: int) -> SealObject:
        if step == RELINEARIZE:
            return self._ring.format.load_relin_key(data, level)
        return self._ring.format.load_galois_key(self._layout.galois_element(step), data, level)

    def _apply(self, kind: str, operation: Callable[..., None], *operands: object) -> SealObject:
        result = seal.Ciphertext()
        operation(*operands, result)
        self.operations[kind] += 1
        return result


class SealLanes:
    """Some of the lanes of a query, one after another."""

    def __init__(self, instance: Instance, matrices: Mapping[str, Weights], lanes: range) -> None:
        self._instance = instance
        self._diagonals = {lane: Diagonals(instance.layout, matrices) for lane in lanes}
        for lane, diagonals in self._diagonals.items():
            for product, level in instance.prepared(SEAL):
                diagonals.prepare(ring_of(instance.parameters, lane), product, level)

    def evaluate(self, work: Work) -> tuple[list[bytes], Counter[str]]:
        instance, levels = self._instance, self._instance.forecast.key_levels
        raw: list[bytes] = []
        operations = Counter[str]()
        for (lane, diagonals), ciphertexts in zip(self._diagonals.items(), work.lanes, strict=True):
            ring, keys = ring_of(instance.parameters, lane), work.keys
            if lane < max(self._diagonals):
                keys = replace(keys, switching=dict(keys.switching))
            inputs = [ring.format.load_seeded(data) for data in ciphertexts]
            arithmetic = SealArithmetic(
                ring, instance.layout, keys, levels, diagonals, work.vectors
            )
            try:
                output = instance.evaluate(arithmetic, inputs, work)
            except RuntimeError as error:
                # With sizes and ranges checked, SEAL objects only to ciphertexts that cancel out.
                raise InvalidMessage(f"SEAL cannot evaluate this query: {error}.") from None
            raw += map(ring.format.dump, output)
            operations += arithmetic.operations
        return raw, operations


def _constant(value: int) -> SealObject:
    """The plaintext with `value` in every slot. SEAL reads polynomials in hexadecimal."""
    return seal.Plaintext(f"{value:X}")
