"""SEAL's objects for one plaintext modulus."""

import math
from functools import lru_cache

import numpy as np
import tenseal.sealapi as seal
from numpy.typing import NDArray

from data.ratings import Indices
from protocols.errors import InvalidMessage
from protocols.he.bfv.parameters import Parameters
from protocols.he.bfv.seal_format import SealFormat, SealObject


class Ring:
    def __init__(self, degree: int, primes: tuple[int, ...], t: int) -> None:
        settings = seal.EncryptionParameters(seal.SCHEME_TYPE.BFV)
        settings.set_poly_modulus_degree(degree)
        settings.set_coeff_modulus([seal.Modulus(prime) for prime in primes])
        settings.set_plain_modulus(t)
        self.context = seal.SEALContext(settings, True, seal.SEC_LEVEL_TYPE.TC128)
        if not self.context.parameters_set():
            reason = self.context.parameters_error_message()
            raise InvalidMessage(f"SEAL refuses the BFV parameters: {reason}.")
        self.degree, self.primes, self.t = degree, primes, t
        self.evaluator = seal.Evaluator(self.context)
        self.format = SealFormat(self.context)
        self._encoder = seal.BatchEncoder(self.context)

    def modulus(self, level: int) -> int:
        return math.prod(self.primes[:level])

    def encode(self, slots: NDArray[np.signedinteger]) -> SealObject:
        plaintext = seal.Plaintext()
        # SEAL does not check the range itself. Weights are within half of any batching modulus.
        self._encoder.encode((slots if slots.itemsize <= 2 else slots % self.t).tolist(), plaintext)
        return plaintext

    def decode(self, plaintext: SealObject) -> Indices:
        return np.array(self._encoder.decode_uint64(plaintext), np.int64)

    def encrypt_zero(self, public_key: SealObject, level: int) -> SealObject:
        zero = seal.Ciphertext()
        seal.Encryptor(self.context, public_key).encrypt_zero(self.format.parms_id(level), zero)
        return zero

    def lower(self, ciphertext: SealObject, level: int) -> SealObject:
        """The same plaintext under at most `level` primes."""
        if ciphertext.coeff_modulus_size() <= level:
            return ciphertext
        lowered = seal.Ciphertext()
        self.evaluator.mod_switch_to(ciphertext, self.format.parms_id(level), lowered)
        return lowered


class CoefficientRing(Ring):
    """A plaintext's values are its coefficients."""

    def encode(self, slots: NDArray[np.signedinteger]) -> SealObject:
        return self.format.plaintext((slots.astype(np.int64) % self.t).view(np.uint64))

    def decode(self, plaintext: SealObject) -> Indices:
        return self.format.coefficients(plaintext).astype(np.int64)


LARGEST_KEPT_DEGREE = 16384
"""Above this a ring's tables take hundreds of megabytes, and a process keeps only the latest."""

_rings: dict[tuple[bool, int, tuple[int, ...], int], Ring] = {}
_MOST_RINGS = 16


def _ring(in_coefficients: bool, degree: int, primes: tuple[int, ...], t: int) -> Ring:
    return (CoefficientRing if in_coefficients else Ring)(degree, primes, t)


_reply_ring = lru_cache(_MOST_RINGS)(_ring)


def ring_of(parameters: Parameters, lane: int) -> Ring:
    """Rings hold no keys, so a process can keep them between queries."""
    t = parameters.plain_moduli[lane]
    key = parameters.in_coefficients, parameters.degree, parameters.primes, t
    if (ring := _rings.get(key)) is None:
        if parameters.degree > LARGEST_KEPT_DEGREE or len(_rings) >= _MOST_RINGS:
            _rings.clear()
        ring = _rings[key] = _ring(*key)
    return ring


def reply_ring_of(parameters: Parameters, lane: int) -> Ring:
    """A small ring with all that sanitising uses: a result's primes, and the next.

    SEAL encrypts zero under that one more prime and then drops it, here as in the whole ring.
    """
    primes = parameters.primes[: parameters.flood_level + 1]
    t = parameters.plain_moduli[lane]
    return _reply_ring(parameters.in_coefficients, parameters.degree, primes, t)
