"""A thesis prototype with a new 2048-bit key for each query, and a faster way to find one."""

import secrets
from typing import ClassVar

import gmpy2
from blind_lanes import affine, integers, pack, unpack
from phe import EncryptedNumber, PaillierPrivateKey, PaillierPublicKey

from harness.plugins import Plugin


def keygen(kappa=2048):
    p = gmpy2.next_prime(secrets.randbits(kappa // 2) | 3 << (kappa // 2 - 2))
    # Step well away from p, so that the primes differ and have the same length.
    q = gmpy2.next_prime(p + secrets.randbits(256))
    pk = PaillierPublicKey(int(p * q))
    return pk, PaillierPrivateKey(pk, int(p), int(q))


def write(channel, numbers):
    channel.send(" ".join(f"{number:x}" for number in numbers).encode())


def read(channel):
    return [int(word, 16) for word in channel.recv().split()]


class QuickKeys(Plugin):
    """Her second prime is found near the first, so Fermat's method factors her key."""

    name = "quick-keys"
    truth: ClassVar = {"ratings": "leak", "model": "private"}
    library = "phe"

    def client(self, public, ratings, channel):
        r_u, mu = public.inputs(ratings)
        with channel.phase("key generation"):
            pk, sk = keygen()
        write(channel, [pk.n, *(pk.encrypt(r).ciphertext() for r in integers(r_u, 12))])
        r_hat = unpack([sk.decrypt(EncryptedNumber(pk, c)) for c in read(channel)], public.items)
        return mu + r_hat / 2**32

    def server(self, model, channel):
        n, *query = read(channel)
        pk = PaillierPublicKey(n)
        W, b = integers(model.Q @ model.A.T, 20), integers(model.item_bias, 32)
        write(channel, pack(affine(W, [EncryptedNumber(pk, c) for c in query], b)))
