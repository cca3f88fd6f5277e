"""BFV with one ciphertext for each value, counting its operations and its live ciphertexts.

A value is a constant polynomial, the encoding with the least noise and the cheapest products by
weights. Nothing here is sanitised: it is a baseline to measure, and must never serve a Client.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

import tenseal.sealapi as seal

from protocols.he.bfv.parameters import MOST_PRIME_BITS, most_modulus_bits
from protocols.he.bfv.ring import Ring
from protocols.he.bfv.seal_format import SealObject, whole_size

_DEGREES = (4096, 8192, 16384)
_LEAST_SPECIAL_BITS = 17
"""Each of those degrees has a prime this short. Key switching needs one beside the data's."""


@dataclass(frozen=True)
class RingSize:
    degree: int
    primes: tuple[int, ...]
    """The last serves key switching, and no ciphertext carries it."""

    @property
    def data_bits(self) -> int:
        return sum(prime.bit_length() for prime in self.primes[:-1])

    @property
    def ram_bytes(self) -> int:
        """Of one ciphertext: SEAL keeps each residue in a word."""
        return 2 * self.degree * (len(self.primes) - 1) * 8

    @property
    def wire_bytes(self) -> int:
        """Of one ciphertext, bit-packed."""
        return whole_size(self.primes[:-1], self.degree)


def default_size(degree: int) -> RingSize:
    """The modulus that SEAL picks for a degree."""
    primes = seal.CoeffModulus.BFVDefault(degree, seal.SEC_LEVEL_TYPE.TC128)
    return RingSize(degree, tuple(prime.value() for prime in primes))


def secure_sizes() -> Iterator[RingSize]:
    """From the cheapest up. Cost goes by the number of primes, so each is as wide as it can be."""
    for degree in _DEGREES:
        total = most_modulus_bits(degree)
        room = total - _LEAST_SPECIAL_BITS
        for count in range(1, -(-room // MOST_PRIME_BITS) + 1):
            bits = min(MOST_PRIME_BITS, room // count)
            special = min(MOST_PRIME_BITS, total - count * bits)
            primes = seal.CoeffModulus.Create(degree, [bits] * count + [special])
            yield RingSize(degree, tuple(prime.value() for prime in primes))


class Tally:
    def __init__(self) -> None:
        self.operations: Counter[str] = Counter()
        self.cpu_s: defaultdict[str, float] = defaultdict(float)
        self.live = self.most_live = 0

    @contextmanager
    def counting(self, kind: str) -> Iterator[None]:
        began = time.process_time()
        yield
        self.cpu_s[kind] += time.process_time() - began
        self.operations[kind] += 1


class Value:
    """One ciphertext, counted as live until the last reference to it goes."""

    def __init__(self, tally: Tally) -> None:
        self.ciphertext: SealObject = seal.Ciphertext()
        self._tally = tally
        tally.live += 1
        tally.most_live = max(tally.most_live, tally.live)

    def __del__(self) -> None:
        self._tally.live -= 1


_ring = lru_cache(maxsize=2)(Ring)


class Scalars:
    """Both parties' operations under one fresh key pair, modulo `t`."""

    def __init__(self, size: RingSize, t: int) -> None:
        self.tally = Tally()
        self._ring = ring = _ring(size.degree, size.primes, t)
        self._evaluator = ring.evaluator
        generator = seal.KeyGenerator(ring.context)
        public, self._relin_key = seal.PublicKey(), seal.RelinKeys()
        generator.create_public_key(public)
        generator.create_relin_keys(self._relin_key)
        self._encryptor = seal.Encryptor(ring.context, public)
        self._decryptor = seal.Decryptor(ring.context, generator.secret_key())

    def encrypt(self, value: int) -> Value:
        result = Value(self.tally)
        self._encryptor.encrypt(self._constant(value), result.ciphertext)
        return result

    def decrypt(self, value: Value) -> int | None:
        """None if noise has left something other than a constant."""
        plaintext = seal.Plaintext()
        self._decryptor.decrypt(value.ciphertext, plaintext)
        return int(plaintext[0]) if plaintext.significant_coeff_count() <= 1 else None

    def noise_budget(self, value: Value) -> int:
        return int(self._decryptor.invariant_noise_budget(value.ciphertext))

    def residues(self, value: Value) -> bytes:
        """The ciphertext as it would travel."""
        return self._ring.format.dump(value.ciphertext)

    def scale(self, value: Value, factor: int) -> Value:
        t = self._ring.t
        factor = (factor + t // 2) % t - t // 2
        if not factor:
            # SEAL refuses a product by zero.
            return self.encrypt(0)
        with self.tally.counting("multiply_plain"):
            result = Value(self.tally)
            # SEAL would multiply by `t - |factor|`, which costs far more noise.
            size = self._constant(abs(factor))
            self._evaluator.multiply_plain(value.ciphertext, size, result.ciphertext)
            if factor < 0:
                self._evaluator.negate_inplace(result.ciphertext)
        return result

    def add_to(self, total: Value, value: Value) -> Value:
        with self.tally.counting("add"):
            self._evaluator.add_inplace(total.ciphertext, value.ciphertext)
        return total

    def add_constant_to(self, total: Value, constant: int) -> Value:
        with self.tally.counting("add_plain"):
            self._evaluator.add_plain_inplace(total.ciphertext, self._constant(constant))
        return total

    def weighted_sum(self, values: Sequence[Value], weights: Sequence[int]) -> Value:
        """Zero weights cost nothing."""
        terms = [pair for pair in zip(values, weights, strict=True) if pair[1]]
        total = self.scale(*terms[0]) if terms else self.encrypt(0)
        for term in terms[1:]:
            self.add_to(total, self.scale(*term))
        return total

    def multiply(self, left: Value, right: Value) -> Value:
        return self.dot([left], [right])

    def dot(self, left: Sequence[Value], right: Sequence[Value]) -> Value:
        """Relinearized once, after the sum."""
        total = self._product(left[0], right[0])
        for pair in zip(left[1:], right[1:], strict=True):
            self.add_to(total, self._product(*pair))
        with self.tally.counting("relinearize"):
            self._evaluator.relinearize_inplace(total.ciphertext, self._relin_key)
            # A copy gives back the room of the third polynomial.
            result, level = Value(self.tally), total.ciphertext.parms_id()
            self._evaluator.mod_switch_to(total.ciphertext, level, result.ciphertext)
        return result

    def _product(self, left: Value, right: Value) -> Value:
        with self.tally.counting("multiply"):
            result = Value(self.tally)
            self._evaluator.multiply(left.ciphertext, right.ciphertext, result.ciphertext)
        return result

    def _constant(self, value: int) -> SealObject:
        return seal.Plaintext(f"{value % self._ring.t:X}")
