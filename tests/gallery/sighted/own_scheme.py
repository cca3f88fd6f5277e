"""Plug-ins on Okamoto-Uchiyama encryption, which `security` sees only through their hooks."""

import secrets

from gmpy2 import mpz, next_prime, powmod

from tests.gallery.bases.linear import LEAKS_MODEL, PRIVATE, Linear, centred, join, split

PRIME_BITS, WIDTH = 688, 258
RESIDUES = 2**48


def _prime():
    return next_prime(secrets.randbits(PRIME_BITS) | 3 << PRIME_BITS - 2)


def _encrypt(n, g, value):
    return powmod(g, value + n * secrets.randbelow(int(n)), n)


class OkamotoUchiyama(Linear):
    """A scheme of its own, with re-randomised replies and a `view` hook."""

    name, truth, library = "own-scheme", PRIVATE, None

    def query(self, x, items, channel):
        self.p, self.q = _prime(), _prime()
        n = self.p**2 * self.q
        self.g = mpz(secrets.randbelow(int(n)))
        channel.send(join([n, self.g], WIDTH))
        channel.send(join((_encrypt(n, self.g, value) for value in x.tolist()), WIDTH))
        self.reply = split(channel.recv(), WIDTH)
        return [centred(value, RESIDUES) for value in self.decrypt(self.reply)]

    def server(self, model, channel):
        (n, g), x = split(channel.recv(), WIDTH), split(channel.recv(), WIDTH)
        reply = []
        for column, bias in zip(self.W.T.tolist(), self.b.tolist(), strict=True):
            total = _encrypt(n, g, bias)
            for c, weight in zip(x, column, strict=True):
                total = total * powmod(c, weight, n) % n
            reply.append(total)
        channel.send(join(reply, WIDTH))

    def decrypt(self, ciphertexts):
        p = self.p
        base, *logs = (powmod(c, p - 1, p * p) // p for c in (self.g, *ciphertexts))
        return [int(centred(log * powmod(base, -1, p), p)) for log in logs]

    def secrets(self):
        return int(self.p), int(self.q)

    def view(self):
        # Modulo p q, a ciphertext holds its randomness.
        randomness = [int(c % (self.p * self.q)) for c in self.reply]
        return {"plaintexts": self.decrypt(self.reply), "randomness": randomness}


class Carries(OkamotoUchiyama):
    """Weights are taken modulo 2^48, and nothing masks the carries above a score."""

    name, truth = "own-scheme-carries", LEAKS_MODEL

    def prepare(self, model):
        super().prepare(model)
        self.W %= RESIDUES
