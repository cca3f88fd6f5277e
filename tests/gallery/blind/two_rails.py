"""A hardware designer's datapath: no negative exponents, and so no modular inverses."""

from typing import ClassVar

import numpy as np
import phe
from blind_lanes import affine, integers, pack, unpack

from harness.plugins import Plugin

WORD = 512


def put(channel, words):
    channel.send(b"".join(word.to_bytes(WORD, "little") for word in words))


def words_of(frame):
    return [int.from_bytes(frame[at : at + WORD], "little") for at in range(0, len(frame), WORD)]


class TwoRails(Plugin):
    """Positive and negative weights accumulate in separate lanes, which the Client subtracts."""

    name = "two-rails"
    truth: ClassVar = {"ratings": "private", "model": "leak"}
    library = "phe"

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        key, self.secret = phe.generate_paillier_keypair(n_length=2048)
        put(channel, [key.n] + [key.encrypt(v).ciphertext() for v in integers(x, 12)])
        plain = [self.secret.decrypt(phe.EncryptedNumber(key, c)) for c in words_of(channel.recv())]
        rails = unpack(plain, 2 * public.items)
        return offset + (rails[::2] - rails[1::2]) / 2**32

    def prepare(self, model):
        def rails(values):
            both = np.stack([values, -values], axis=1).clip(min=0)
            return both.reshape(-1, *values.shape[1:])

        self.taps = integers(rails(model.Q @ model.A.T), 20)
        self.preload = integers(rails(model.item_bias), 32)

    def server(self, model, channel):
        n, *words = words_of(channel.recv())
        key = phe.PaillierPublicKey(n)
        bus = [phe.EncryptedNumber(key, word) for word in words]
        put(channel, pack(affine(self.taps, bus, self.preload)))
