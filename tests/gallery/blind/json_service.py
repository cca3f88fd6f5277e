"""A scoring endpoint as a back-end engineer would write it: JSON in, JSON out."""

import json
from typing import ClassVar

import phe
from blind_lanes import affine, integers, pack, unpack

from harness.plugins import Plugin


class JsonService(Plugin):
    """Paillier over JSON, with all the scores packed into one reply."""

    name = "json-service"
    truth: ClassVar = {"ratings": "private", "model": "private"}
    library = "phe"

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        pub, priv = phe.generate_paillier_keypair(n_length=2048)
        values = [str(pub.encrypt(v).ciphertext()) for v in integers(x, 12)]
        request = {"api": "v2/score", "public_key": {"n": str(pub.n)}, "values": values}
        channel.send(json.dumps(request).encode())
        response = json.loads(channel.recv())
        plain = [priv.decrypt(phe.EncryptedNumber(pub, int(c))) for c in response["scores"]]
        return offset + unpack(plain, response["count"]) / 2**32

    def prepare(self, model):
        self.rows, self.bias = integers(model.Q @ model.A.T, 20), integers(model.item_bias, 32)

    def server(self, model, channel):
        request = json.loads(channel.recv())
        pub = phe.PaillierPublicKey(int(request["public_key"]["n"]))
        values = [phe.EncryptedNumber(pub, int(c)) for c in request["values"]]
        scores = [str(c) for c in pack(affine(self.rows, values, self.bias))]
        channel.send(json.dumps({"ok": True, "count": len(self.rows), "scores": scores}).encode())
