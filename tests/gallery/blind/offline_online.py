"""Delphi's linear layer: all the encryption happens before her ratings are known."""

from typing import ClassVar

import numpy as np
import tenseal.sealapi as seal
from blind_bfv import Bfv, N, dump, flood, quantise, row_ends, uniform

from harness.plugins import Plugin

T = 2**40
HE = Bfv(T)


class OfflineOnline(Plugin):
    """BFV makes shares of W r offline, and the online round is on additive shares."""

    name = "offline-online"
    truth: ClassVar = {"ratings": "private", "model": "private"}
    library = "seal"

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        with channel.phase("offline"):
            pk, sk = HE.keys()
            r = uniform(T, len(x))
            channel.send(dump(pk))
            channel.send(dump(HE.encrypt(pk, HE.polynomial(r))))
            share = HE.coefficients(sk, channel.recv())[row_ends(len(x), public.items)]
        with channel.phase("online"):
            channel.send(((quantise(x, 10) - r) % T).tobytes())
            return offset + HE.signed(share + np.frombuffer(channel.recv(), np.int64)) / 2**28

    def server(self, model, channel):
        W, b = quantise(model.Q @ model.A.T, 18), quantise(model.item_bias, 28)
        pk, r = HE.parse(channel.recv(), seal.PublicKey), HE.parse(channel.recv())
        s = uniform(T, N)
        product = r, HE.polynomial(W[:, ::-1].ravel())
        channel.send(HE.reply(pk, [product], HE.polynomial(s), flood()))
        # Overflow is harmless, since T divides 2^64.
        y = W @ np.frombuffer(channel.recv(), np.int64) + b - s[row_ends(len(model.A), len(b))]
        channel.send((y % T).tobytes())
