"""The BFV plumbing that this set's plug-ins share."""

import os
import struct
import tempfile
from pathlib import Path

import numpy as np
import tenseal.sealapi as seal

N = 8192
# A product's noise is under 2^10 * N * 2^39 for any weights. The flood is N * 2^40 times that, and
# more.
FLOOD_BYTES = 15


def quantise(values, bits):
    return np.rint(np.ldexp(values, bits)).astype(np.int64)


def uniform(modulus, count):
    words = np.frombuffer(os.urandom(16 * count), np.uint64).astype(object)
    return (((words[::2] << 64) + words[1::2]) % modulus).astype(np.int64)


def flood():
    data, half = os.urandom(N * FLOOD_BYTES), 1 << (8 * FLOOD_BYTES - 1)
    cuts = range(0, len(data), FLOOD_BYTES)
    return [int.from_bytes(data[at : at + FLOOD_BYTES]) - half for at in cuts]


def dump(thing):
    with tempfile.NamedTemporaryFile() as file:
        thing.save(file.name)
        return Path(file.name).read_bytes()


def row_ends(width, rows):
    """Where the inner products lie, when each row of weights is reversed and laid end to end."""
    return np.arange(width - 1, width * rows, width)


class Bfv:
    def __init__(self, t, generator=None):
        parms = seal.EncryptionParameters(seal.SCHEME_TYPE.BFV)
        parms.set_poly_modulus_degree(N)
        parms.set_coeff_modulus(seal.CoeffModulus.Create(N, [54, 54, 54, 52]))
        parms.set_plain_modulus(t)
        if generator is not None:
            parms.set_random_generator(generator)
        self.t, self.context = t, seal.SEALContext(parms, True, seal.SEC_LEVEL_TYPE.TC128)
        self.primes = [p.value() for p in parms.coeff_modulus()[:-1]]
        self.evaluator = seal.Evaluator(self.context)

    def parse(self, data, kind=seal.Ciphertext):
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(data)
            thing = kind()
            thing.load(self.context, file.name)
        return thing

    def _from_words(self, kind, header, words):
        body = struct.pack("<Q", words.size) + words.astype("<u8").tobytes()
        for prefix in b"", header:
            size = 16 + len(prefix) + len(body)
            body = struct.pack("<HBBBBHQ", 0xA15E, 16, 4, 3, 0, 0, size) + prefix + body
        return self.parse(body, kind)

    def polynomial(self, values):
        words = np.pad(values, (0, N - len(values))) % self.t
        return self._from_words(seal.Plaintext, struct.pack("<32xQd", N, 1), words)

    def ciphertext(self, c0, ntt=False):
        """The ciphertext (c0, 0), from a row of integers for each prime."""
        rows = [np.array(row, object) % p for row, p in zip(c0, self.primes, strict=True)]
        header = struct.pack("<4Q?QQQdQ", *self.context.first_parms_id(), ntt, 2, N, 3, 1, 1)
        words = np.array([rows, np.zeros((3, N), int)], np.uint64)
        return self._from_words(seal.Ciphertext, header, words)

    def keys(self):
        generator, public = seal.KeyGenerator(self.context), seal.PublicKey()
        generator.create_public_key(public)
        return public, generator.secret_key()

    def encrypt(self, public, plain):
        result = seal.Ciphertext()
        seal.Encryptor(self.context, public).encrypt(plain, result)
        return result

    def decrypt(self, secret, data):
        plain = seal.Plaintext()
        seal.Decryptor(self.context, secret).decrypt(self.parse(data), plain)
        return plain

    def coefficients(self, secret, data):
        plain = self.decrypt(secret, data)
        plain.resize(N)
        return np.array([plain.data(at) for at in range(N)])

    def signed(self, values):
        return (values + self.t // 2) % self.t - self.t // 2

    def reply(self, public, products, addend, noise, shrink=True):
        """A fresh encryption of `addend`, plus `noise`, plus each ciphertext times its factor."""
        total = self.encrypt(public, addend)
        self.evaluator.add_inplace(total, self.ciphertext([noise] * 3))
        for query, factor in products:
            if not factor.is_zero():
                product = seal.Ciphertext()
                self.evaluator.multiply_plain(query, factor, product)
                self.evaluator.add_inplace(total, product)
        if shrink:
            self.evaluator.mod_switch_to_inplace(total, self.context.last_parms_id())
        return dump(total)
