"""SEAL's BFV on one ring, with what its Python API lacks: bytes in memory, and flooding."""

import secrets
import struct
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import tenseal.sealapi as seal

DEGREE, PRIME_BITS = 8192, [56, 55, 55, 48]
T = seal.PlainModulus.Batching(DEGREE, 40).value()
# Fresh noise is under 2^10. A product multiplies it by at most 2^13 * 2^39, and a sum of 64 by 2^6.
# The flood is 2^40 times that, and 2^13 more for the number of coefficients.
FLOOD_BITS = 10 + 13 + 39 + 6 + 40 + 13


def save(thing):
    with tempfile.NamedTemporaryFile() as file:
        thing.save(file.name)
        return Path(file.name).read_bytes()


def uniform(shape):
    return np.reshape([secrets.randbelow(T) for _ in range(np.prod(shape))], shape)


def framed(body):
    return struct.pack("<HBBBBHQ", 0xA15E, 16, 4, 3, 0, 0, 16 + len(body)) + body


class Ring:
    def __init__(self, degree, level):
        parameters = seal.EncryptionParameters(seal.SCHEME_TYPE.BFV)
        parameters.set_poly_modulus_degree(degree)
        parameters.set_coeff_modulus(seal.CoeffModulus.Create(degree, PRIME_BITS))
        parameters.set_plain_modulus(T)
        self.degree, self.context = degree, seal.SEALContext(parameters, True, level)
        self.key_primes = [prime.value() for prime in parameters.coeff_modulus()]
        self.primes = self.key_primes[:-1]
        self.encoder, self.evaluator = seal.BatchEncoder(self.context), seal.Evaluator(self.context)

    def load(self, kind, data):
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(data)
            thing = kind()
            thing.load(self.context, file.name)
            return thing

    def encode(self, slots):
        plain = seal.Plaintext()
        self.encoder.encode((np.ravel(slots) % T).tolist(), plain)
        return plain

    def encrypt(self, key, slots):
        result = seal.Ciphertext()
        seal.Encryptor(self.context, key).encrypt(self.encode(slots), result)
        return result

    def decrypt(self, secret, data):
        plain = seal.Plaintext()
        seal.Decryptor(self.context, secret).decrypt(self.load(seal.Ciphertext, data), plain)
        return np.array(self.encoder.decode_int64(plain))

    def times(self, ciphertext, slots):
        result = seal.Ciphertext()
        self.evaluator.multiply_plain(ciphertext, self.encode(slots), result)
        return result

    def serialised(self, first_half):
        """The ciphertext (`first_half`, 0), in SEAL's uncompressed format."""
        words = np.zeros((2, len(self.primes), self.degree), "<u8")
        words[0] = [first_half % prime for prime in self.primes]
        fields = struct.pack("<4Q?QQQdQ", *self.context.first_parms_id(), False, *_sizes(words))
        return framed(fields + framed(struct.pack("<Q", words.size) + words.tobytes()))

    def flood(self, bits):
        """A serialised encryption of zero whose noise is uniform, up to 2^bits in size."""
        noise = [secrets.randbits(bits + 1) - 2**bits for _ in range(self.degree)]
        return self.serialised(np.array(noise, object))


def _sizes(words):
    halves, primes, degree = words.shape
    return halves, degree, primes, 1, 1  # The last two are the scale and the correction factor.


@cache
def ring_of(degree=DEGREE, level=seal.SEC_LEVEL_TYPE.TC128):
    return Ring(degree, level)
