"""An SDK that gives SEAL its own entropy, and uploads a profile in blocks."""

import secrets
from typing import ClassVar

import numpy as np
import tenseal.sealapi as seal
from blind_bfv import Bfv, N, dump, flood, quantise, row_ends, uniform

from harness.plugins import Plugin

PLAIN_MODULUS, BLOCK = 2**40, 8


def blocks(array):
    """The last axis in blocks, of which there are always two or more."""
    count = max(2, -(-array.shape[-1] // BLOCK))
    padding = [(0, 0)] * (array.ndim - 1) + [(0, count * BLOCK - array.shape[-1])]
    return np.split(np.pad(array, padding), count, axis=-1)


class SessionRng(Plugin):
    """SEAL's generator gets a fresh secret seed, but restarts from it for every encryption."""

    name = "session-rng"
    truth: ClassVar = {"ratings": "leak", "model": "private"}
    library = "seal"

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        entropy = [secrets.randbits(64) for _ in range(8)]
        session = Bfv(PLAIN_MODULUS, seal.Blake2xbPRNGFactory(entropy))
        public_key, secret_key = session.keys()
        channel.send(dump(public_key))
        for block in blocks(quantise(x, 10)):
            channel.send(dump(session.encrypt(public_key, session.polynomial(block))))
        scores = session.coefficients(secret_key, channel.recv())[row_ends(BLOCK, public.items)]
        return offset + session.signed(scores) / 2**28

    def prepare(self, model):
        self.bfv = Bfv(PLAIN_MODULUS)
        weights = blocks(quantise(model.Q @ model.A.T, 18))
        self.factors = [self.bfv.polynomial(block[:, ::-1].ravel()) for block in weights]

    def server(self, model, channel):
        bfv = self.bfv
        public_key = bfv.parse(channel.recv(), seal.PublicKey)
        products = [(bfv.parse(channel.recv()), factor) for factor in self.factors]
        mask = uniform(PLAIN_MODULUS, N)
        mask[row_ends(BLOCK, len(model.Q))] = quantise(model.item_bias, 28)
        channel.send(bfv.reply(public_key, products, bfv.polynomial(mask), flood()))
