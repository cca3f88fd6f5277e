"""Sums of ciphertexts times polynomials of weights: what a back end supplies, and SEAL's way."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import tenseal.sealapi as seal

from data.ratings import Indices
from protocols.he.bfv.bitpack import Words
from protocols.he.bfv.ring import Ring
from protocols.integers import Weights


class Products(Protocol):
    """A ciphertext is the coefficients of its two polynomials, modulo all but the last prime."""

    def load(self, ring: Ring, data: bytes) -> Words:
        """A fresh symmetric encryption, from its wire bytes."""

    def add(
        self,
        ring: Ring,
        out: Words,
        weights: Weights,
        rows: Indices,
        terms: Callable[[int], Words],
        factor: int,
    ) -> None:
        """To each `out[i]` add `factor` times the sum of every `weights[rows[i, j]] terms(j)`."""


class SealProducts:
    """The reference. It gives the kernel's residues bit for bit."""

    def load(self, ring: Ring, data: bytes) -> Words:
        return ring.format.words(ring.format.load_seeded(data))

    def add(
        self,
        ring: Ring,
        out: Words,
        weights: Weights,
        rows: Indices,
        terms: Callable[[int], Words],
        factor: int,
    ) -> None:
        evaluator, primes = ring.evaluator, ring.primes[:-1]
        loaded = [ring.format.from_words(terms(j)) for j in range(rows.shape[1])]
        for term in loaded:
            evaluator.transform_to_ntt_inplace(term)
        for result, own in zip(out, rows, strict=True):
            products = []
            for term, polynomial in zip(loaded, weights[own], strict=True):
                if polynomial.any():  # SEAL cannot multiply by zero.
                    plaintext = ring.encode(polynomial)
                    evaluator.transform_to_ntt_inplace(plaintext, term.parms_id())
                    products.append(seal.Ciphertext())
                    evaluator.multiply_plain(term, plaintext, products[-1])
            if products:
                for product in products[1:]:
                    evaluator.add_inplace(products[0], product)
                evaluator.transform_from_ntt_inplace(products[0])
                words = ring.format.words(products[0])
                for index, prime in enumerate(primes):
                    total = words[:, index].astype(np.int64)
                    high = times(total >> 30, factor << 30, prime)
                    scaled = high + times(total & (1 << 30) - 1, factor, prime)
                    result[:, index] = (result[:, index].astype(np.int64) + scaled) % prime


def times(values: Indices, constant: int, modulus: int) -> Indices:
    """Residues of either sign, below `modulus` in size, for values of up to 49 bits."""
    constant %= modulus
    # The products wrap, but doubles give the quotient to within one.
    return values * constant - np.rint(values * (constant / modulus)).astype(np.int64) * modulus
