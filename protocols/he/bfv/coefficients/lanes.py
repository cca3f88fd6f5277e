"""The Server's evaluation of a query whose items are in coefficients."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from data.ratings import Indices
from protocols.errors import InvalidMessage
from protocols.he.bfv.bitpack import Words, pack
from protocols.he.bfv.coefficients.features import Features
from protocols.he.bfv.coefficients.layout import CoefficientLayout
from protocols.he.bfv.coefficients.products import Products, times
from protocols.he.bfv.instance import Instance, Work
from protocols.he.bfv.ring import Ring, ring_of
from protocols.he.bfv.seal_format import public_key_words
from protocols.integers import Weights


class CoefficientLanes:
    """Some of the lanes of a query, one after another. `keep` must first be given every weight."""

    def __init__(self, instance: Instance, products: Products, lanes: range) -> None:
        assert isinstance(instance.layout, CoefficientLayout)
        self._instance, self._layout, self._products = instance, instance.layout, products
        self._rings = [ring_of(instance.parameters, lane) for lane in lanes]
        blocks, dim = self._layout.blocks, instance.circuit.declared.dim
        heights = {"A": instance.circuit.vectors * blocks, "Q": blocks}
        self._rows = {name: np.arange(n * dim).reshape(n, dim) for name, n in heights.items()}
        """For each block and feature, the row of `_weights` that holds its polynomial."""
        self._weights = {
            name: np.zeros((rows.size, self._layout.degree), np.int16)
            for name, rows in self._rows.items()
        }

    def keep(self, matrix: str, block: int, weights: Weights) -> None:
        """One block of a matrix, with a row for each of its items."""
        self._weights[matrix][self._rows[matrix][block], : len(weights)] = weights.T

    def evaluate(self, work: Work) -> tuple[list[bytes], Counter[str]]:
        raw: list[bytes] = []
        operations = Counter[str]()
        for ring, ciphertexts in zip(self._rings, work.lanes, strict=True):
            try:
                raw += self._lane(ring, ciphertexts, work, operations)
            except RuntimeError as error:
                # With sizes and ranges checked, SEAL objects only to ciphertexts that cancel out.
                raise InvalidMessage(f"SEAL cannot evaluate this query: {error}.") from None
        return raw, operations

    def _lane(
        self, ring: Ring, query: Sequence[bytes], work: Work, operations: Counter[str]
    ) -> list[bytes]:
        layout, products, primes = self._layout, self._products, ring.primes[:-1]
        features = Features(ring, layout, work.keys.switching)
        # SEAL refuses a ciphertext of zeros, so each sum begins as an encryption of zero.
        zero = _public_zero(ring, work.keys.encryption)

        p = np.repeat(zero[None], layout.width, axis=0)
        undo_gain = pow(features.gain, -1, ring.modulus(len(primes)))
        A, rows = self._weights["A"], self._rows["A"].T
        products.add(
            ring, p[: len(rows)], A, rows, lambda j: products.load(ring, query[j]), undo_gain
        )
        for k, feature in features.isolated(lambda k: ring.format.from_words(p[k])):
            p[k] = ring.format.words(feature)

        out = np.repeat(zero[None], layout.blocks, axis=0)
        products.add(ring, out, self._weights["Q"], self._rows["Q"], p.__getitem__, 1)
        added = sum(_residues(vector, ring.t) for vector in work.vectors.values())
        for block, result in enumerate(out):
            _add_plain(ring, result, layout.at_leads(np.asarray(added), block))

        terms = rows.size + self._rows["Q"].size
        operations.update(features.operations, multiply_plain=terms, add=terms + len(out))
        return [pack(result, primes) for result in out]


def _public_zero(ring: Ring, public_key: bytes) -> Words:
    """The public key, less its last prime, is an encryption of zero."""
    words = public_key_words(public_key, ring.primes, ring.degree)[:, :-1]
    zero = ring.format.from_words(words, ntt=True)
    ring.evaluator.transform_from_ntt_inplace(zero)
    return ring.format.words(zero)


def _residues(vector: Sequence[int], t: int) -> Indices:
    try:
        return np.array(vector, np.int64) % t
    except OverflowError:
        return np.array([value % t for value in vector], np.int64)


def _add_plain(ring: Ring, ciphertext: Words, values: Indices) -> None:
    """Add the nearest integer to `q m / t`, which is `q m` less its least residue, over `t`."""
    primes, t = ring.primes[:-1], ring.t
    least = (times(values, ring.modulus(len(primes)), t) + t // 2) % t - t // 2
    for row, prime in zip(ciphertext[0].view(np.int64), primes, strict=True):
        row[:] = (row + times(least, -pow(t, -1, prime), prime)) % prime
