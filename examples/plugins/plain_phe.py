"""The paper's Algorithm 2 on plain `phe`: slow, but correct and private.

cryptorec run --protocol examples/plugins/plain_phe.py:PlainPhe --dataset tiny --dim 4
"""

import numpy as np
from phe import EncryptedNumber, PaillierPublicKey, generate_paillier_keypair

from harness.plugins import Plugin

KEY_BITS = 2048
# phe sends a float's exponent in the clear, so every number here is an integer at a fixed scale.
SCALE = 2**16


def fixed(values, scale=SCALE):
    return np.rint(values * scale).astype(np.int64).tolist()


def send(channel, numbers):
    # `ciphertext()` re-randomises a computed number, which hides how it was computed.
    channel.send(b"".join(int(c.ciphertext()).to_bytes(KEY_BITS // 4) for c in numbers))


def receive(channel, key):
    data, width = channel.recv(), KEY_BITS // 4
    cuts = range(0, len(data), width)
    return [EncryptedNumber(key, int.from_bytes(data[at : at + width])) for at in cuts]


def times(matrix, vector):
    return [sum(c * weight for c, weight in zip(vector, row, strict=True)) for row in matrix]


class PlainPhe(Plugin):
    name = "plain-phe"
    tolerance = 0.01

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        with channel.phase("key generation"):
            key, secret = generate_paillier_keypair(n_length=KEY_BITS)
        with channel.phase("encryption"):
            channel.send(key.n.to_bytes(KEY_BITS // 8))
            # Zeros are sent too, so the query hides which items she has rated.
            send(channel, map(key.encrypt, fixed(x)))
        with channel.phase("decryption"):
            return [offset + secret.decrypt(c) / SCALE**3 for c in receive(channel, key)]

    def prepare(self, model):
        self.A, self.Q = fixed(model.A.T), fixed(model.Q)
        self.bias = [bias * SCALE**2 for bias in fixed(model.item_bias)]

    def server(self, model, channel):
        key = PaillierPublicKey(int.from_bytes(channel.recv()))
        with channel.phase("evaluation"):
            z = times(self.Q, times(self.A, receive(channel, key)))
        with channel.phase("sanitising"):
            send(channel, [c + bias for c, bias in zip(z, self.bias, strict=True)])
