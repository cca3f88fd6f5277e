"""Cheetah's inner products over 32-bit words, ported to Python."""

import random
from typing import ClassVar

import numpy as np
import tenseal.sealapi as seal
from blind_bfv import Bfv, N, dump, flood, quantise, row_ends

from harness.plugins import Plugin

ring = Bfv(1 << 32)
X_BITS, W_BITS = 8, 14


class WordRing(Plugin):
    """The masks are full-width and never reused, but come from Python's Mersenne Twister."""

    name = "word-ring"
    truth: ClassVar = {"ratings": "private", "model": "leak"}
    library = "seal"

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        pub, self.sec = ring.keys()
        channel.send(dump(pub))
        channel.send(dump(ring.encrypt(pub, ring.polynomial(quantise(x, X_BITS)))))
        out = ring.coefficients(self.sec, channel.recv())[row_ends(len(x), public.items)]
        return offset + ring.signed(out) / (1 << X_BITS + W_BITS)

    def prepare(self, model):
        self.rng = random.Random()  # Seeded by the operating system
        self.kernel = ring.polynomial(quantise(model.Q @ model.A.T, W_BITS)[:, ::-1].ravel())

    def server(self, model, channel):
        pub = ring.parse(channel.recv(), seal.PublicKey)
        term = ring.parse(channel.recv()), self.kernel
        mask = np.array([self.rng.getrandbits(32) for _ in range(N)])
        mask[row_ends(len(model.A), len(model.Q))] = quantise(model.item_bias, X_BITS + W_BITS)
        channel.send(ring.reply(pub, [term], ring.polynomial(mask), flood()))
