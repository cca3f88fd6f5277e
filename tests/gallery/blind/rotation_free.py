"""A matrix-vector product without Galois keys: the Client does the sums, on secret shares."""

from typing import ClassVar

import numpy as np
import tenseal.sealapi as seal
from blind_bfv import Bfv, N, dump, flood, quantise, uniform

from harness.plugins import Plugin

P = seal.PlainModulus.Batching(N, 40).value()
scheme = Bfv(P)
encoder = seal.BatchEncoder(scheme.context)


def slots(values):
    plain = seal.Plaintext()
    encoder.encode(scheme.signed(values.ravel()).tolist(), plain)
    return plain


class RotationFree(Plugin):
    """Batched BFV, where each item's slots hold a fresh additive sharing of its score."""

    name = "rotation-free"
    truth: ClassVar = {"ratings": "private", "model": "private"}
    library = "seal"

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        pk, sk = scheme.keys()
        tiled = np.tile(quantise(x, 10), (public.items, 1))
        channel.send(dump(scheme.encrypt(pk, slots(tiled))))
        channel.send(dump(pk))
        shares = np.array(encoder.decode_int64(scheme.decrypt(sk, channel.recv())))
        return offset + scheme.signed(shares[: tiled.size].reshape(tiled.shape).sum(1)) / 2**28

    def server(self, model, channel):
        query, pk = scheme.parse(channel.recv()), scheme.parse(channel.recv(), seal.PublicKey)
        weights = quantise(model.Q @ model.A.T, 18)
        shares = uniform(P, weights.size).reshape(weights.shape)
        shares[:, -1] = quantise(model.item_bias, 28) - shares[:, :-1].sum(1)
        channel.send(scheme.reply(pk, [(query, slots(weights))], slots(shares), flood()))
