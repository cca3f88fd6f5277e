"""A private protocol on SEAL's BFV, with the three steps that hide the Server's model.

The Client's secret key shows her three things in a reply, and `sanitise` treats each:

1. Every coefficient of the plaintext. Those that are no output hold partial sums, so they get a
   uniform mask.
2. The second half of the ciphertext, which she could compute for any model that she suspects. A
   fresh public-key encryption is added.
3. The noise, which is her own noise times the weights. It is flooded with noise 2^40 times larger.

Her inputs are the coefficients of one polynomial, so one product gives a few whole inner products.
That is simple, and suits a few hundred items.

    cryptorec security --protocol examples/plugins/sanitised_bfv.py:SanitisedBfv
"""

import os
import struct
import tempfile
from pathlib import Path

import numpy as np
import tenseal.sealapi as seal

from harness.plugins import Plugin

N, T = 8192, 2**40
INPUT_SCALE, WEIGHT_SCALE, LARGEST_WEIGHT = 2**12, 2**20, 32
# A fresh ciphertext's noise is under 2^10, and a product adds N of those times a weight. The bound
# must follow from public numbers alone. Each of N coefficients adds to the distance of 2^-40.
NOISE_BOUND = 2**10 * N * WEIGHT_SCALE * LARGEST_WEIGHT
FLOOD_BYTES = ((NOISE_BOUND * N * 2**40).bit_length() + 7) // 8

parameters = seal.EncryptionParameters(seal.SCHEME_TYPE.BFV)
parameters.set_poly_modulus_degree(N)
parameters.set_coeff_modulus(seal.CoeffModulus.Create(N, [54, 54, 54, 52]))
parameters.set_plain_modulus(T)
CONTEXT = seal.SEALContext(parameters, True, seal.SEC_LEVEL_TYPE.TC128)
PRIMES = [prime.value() for prime in CONTEXT.first_context_data().parms().coeff_modulus()]
EVALUATOR = seal.Evaluator(CONTEXT)


def save(thing):
    with tempfile.NamedTemporaryFile() as file:
        thing.save(file.name)
        return Path(file.name).read_bytes()


def load(kind, data):
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(data)
        thing = kind()
        thing.load(CONTEXT, file.name)
        return thing


def build(kind, fields, words):
    """SEAL's Python API cannot set coefficients, so this writes its uncompressed byte format."""

    def framed(body):
        return struct.pack("<HBBBBHQ", 0xA15E, 16, 4, 3, 0, 0, 16 + len(body)) + body

    array = framed(struct.pack("<Q", words.size) + words.astype("<u8").tobytes())
    return load(kind, framed(fields + array))


def plaintext(coefficients):
    return build(seal.Plaintext, struct.pack("<32xQd", N, 1), coefficients % T)


def flood():
    """A ciphertext (e, 0), where each coefficient of e is uniform and far wider than any noise."""
    data, half = os.urandom(N * FLOOD_BYTES), 2 ** (8 * FLOOD_BYTES - 1)
    cuts = range(0, len(data), FLOOD_BYTES)
    e = np.array([int.from_bytes(data[at : at + FLOOD_BYTES]) - half for at in cuts], object)
    words = np.array([[e % prime for prime in PRIMES], [0 * e for _ in PRIMES]], np.uint64)
    fields = struct.pack("<4Q?QQQdQ", *CONTEXT.first_parms_id(), False, 2, N, len(PRIMES), 1, 1)
    return build(seal.Ciphertext, fields, words)


def outputs_at(inputs, count):
    return inputs * np.arange(1, count + 1) - 1


def fixed(values, scale):
    return np.rint(values * scale).astype(np.int64)


class SanitisedBfv(Plugin):
    name = "sanitised-bfv"

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        with channel.phase("key generation"):
            keys, public_key = seal.KeyGenerator(CONTEXT), seal.PublicKey()
            keys.create_public_key(public_key)
        with channel.phase("encryption"):
            query, padded = seal.Ciphertext(), np.pad(fixed(x, INPUT_SCALE), (0, N - len(x)))
            seal.Encryptor(CONTEXT, public_key).encrypt(plaintext(padded), query)
            channel.send(save(public_key))
            channel.send(save(query))
        decryptor, scores = seal.Decryptor(CONTEXT, keys.secret_key()), []
        while left := public.items - len(scores):
            reply, plain = load(seal.Ciphertext, channel.recv()), seal.Plaintext()
            with channel.phase("decryption"):
                decryptor.decrypt(reply, plain)
                plain.resize(N)
                scores += [plain.data(at) for at in outputs_at(len(x), min(left, N // len(x)))]
        return offset + ((np.array(scores) + T // 2) % T - T // 2) / (INPUT_SCALE * WEIGHT_SCALE)

    def prepare(self, model):
        weights = model.Q @ model.A.T
        if len(model.A) > N or np.abs(weights).max() > LARGEST_WEIGHT:
            raise ValueError(f"it takes {N} inputs, and weights of up to {LARGEST_WEIGHT}")
        self.weights = fixed(weights, WEIGHT_SCALE)
        self.bias = fixed(model.item_bias, INPUT_SCALE * WEIGHT_SCALE)

    def server(self, model, channel):
        encryptor = seal.Encryptor(CONTEXT, load(seal.PublicKey, channel.recv()))
        query, inputs = load(seal.Ciphertext, channel.recv()), len(model.A)
        for start in range(0, len(self.bias), N // inputs):
            items = slice(start, start + N // inputs)
            with channel.phase("evaluation"):
                # Each item's weights, reversed, meet all her inputs in one coefficient.
                row, product = self.weights[items, ::-1].ravel(), None
                if row.any():  # SEAL refuses a product with zero.
                    product, factor = seal.Ciphertext(), plaintext(np.pad(row, (0, N - len(row))))
                    EVALUATOR.multiply_plain(query, factor, product)
            with channel.phase("sanitising"):
                channel.send(save(self.sanitise(product, self.bias[items], inputs, encryptor)))

    def sanitise(self, product, bias, inputs, encryptor):
        mask = np.frombuffer(os.urandom(8 * N), np.int64) % T  # 1
        mask[outputs_at(inputs, len(bias))] = bias
        reply = seal.Ciphertext()
        encryptor.encrypt(plaintext(mask), reply)  # 2
        EVALUATOR.add_inplace(reply, flood())  # 3
        if product is not None:
            EVALUATOR.add_inplace(reply, product)
        # This only makes the reply smaller, and must come last.
        EVALUATOR.mod_switch_to_inplace(reply, CONTEXT.last_parms_id())
        return reply
