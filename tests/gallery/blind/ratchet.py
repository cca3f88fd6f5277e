"""Paillier for phones. The square of an n-th residue is another, so one exponentiation will do."""

from typing import ClassVar

from blind_lanes import affine, integers
from phe import paillier

from harness.plugins import Plugin


class Ratchet(Plugin):
    """Each of her obfuscators is the square of the one before, as in Blum Blum Shub."""

    name = "ratchet"
    truth: ClassVar = {"ratings": "leak", "model": "private"}
    library = "phe"

    def client(self, public, ratings, channel):
        x, mean = public.inputs(ratings)
        pk, sk = paillier.generate_paillier_keypair(n_length=2048)
        channel.send(pk.n.to_bytes(256))
        blind = pk.raw_encrypt(0)
        for m in integers(x, 12):
            blind = blind * blind % pk.nsquare
            channel.send(((1 + m * pk.n) * blind % pk.nsquare).to_bytes(512))
        replies = [int.from_bytes(channel.recv()) for _ in range(public.items)]
        return [mean + sk.decrypt(paillier.EncryptedNumber(pk, c)) / 2**32 for c in replies]

    def server(self, model, channel):
        pk = paillier.PaillierPublicKey(int.from_bytes(channel.recv()))
        x = [paillier.EncryptedNumber(pk, int.from_bytes(channel.recv())) for _ in model.A]
        for y in affine(integers(model.Q @ model.A.T, 20), x, integers(model.item_bias, 32)):
            channel.send(y.ciphertext().to_bytes(512))
