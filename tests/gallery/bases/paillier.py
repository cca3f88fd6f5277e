"""Private protocols on `phe`, in steps that a plug-in can replace one at a time."""

import json
import secrets

import numpy as np
from phe import EncryptedNumber, PaillierPublicKey, generate_paillier_keypair

from tests.gallery.bases.linear import INPUT_SCALE, Linear, centred, fixed, join, split


def times(vector, matrix):
    """The product of encrypted numbers and a matrix, not re-randomised."""
    columns = matrix.T.tolist()
    return [sum(c * w for c, w in zip(vector, column, strict=True)) for column in columns]


def plus(vector, numbers):
    return [c + number for c, number in zip(vector, numbers, strict=True)]


def pack(numbers, bits):
    """As few encrypted numbers as hold these, in slots of so many bits."""
    packed, slots = [], 2040 // bits
    for at in range(0, len(numbers), slots):
        *others, total = numbers[at : at + slots]
        for number in reversed(others):
            total = total * 2**bits + number
        packed.append(total)
    return packed


def unpack(packed, bits):
    numbers = []
    for total in packed:
        for _ in range(2040 // bits):
            numbers.append(centred(total, 2**bits))
            total = (total - numbers[-1]) >> bits
    return numbers


class Paillier(Linear):
    """One ciphertext for each input, and one re-randomised ciphertext for each score."""

    library = "phe"
    key_bits = 2048

    def query(self, x, items, channel):
        key = self.send_key(channel)
        channel.send(self.write(self.encrypt(key, x.tolist())))
        return self.decrypt(self.read(key, channel.recv()))

    def server(self, model, channel):
        key = self.receive_key(channel)
        channel.send(self.write(self.evaluate(self.read(key, channel.recv()))))

    def keys(self):
        return generate_paillier_keypair(n_length=self.key_bits)

    def send_key(self, channel):
        key, self.secret = self.keys()
        channel.send(key.n.to_bytes(self.key_bits // 8))
        return key

    def receive_key(self, channel):
        return PaillierPublicKey(int.from_bytes(channel.recv()))

    def encrypt(self, key, x):
        return [key.encrypt(value) for value in x]

    def evaluate(self, x):
        return plus(times(x, self.W), self.b.tolist())

    def decrypt(self, reply):
        return [self.secret.decrypt(c) for c in reply]

    def write(self, numbers):
        # `ciphertext()` re-randomises a computed number.
        return join((c.ciphertext() for c in numbers), self.key_bits // 4)

    def read(self, key, data):
        return [EncryptedNumber(key, c) for c in split(data, self.key_bits // 4)]


class Packed(Paillier):
    """The scores share a ciphertext, which makes the reply cheap."""

    def evaluate(self, x):
        return pack(super().evaluate(x), 48)

    def decrypt(self, reply):
        return unpack(super().decrypt(reply), 48)


class Json(Paillier):
    """The serialisation that phe's manual shows: each ciphertext in decimal, with its exponent."""

    def write(self, numbers):
        return json.dumps({"values": [(str(c.ciphertext()), c.exponent) for c in numbers]}).encode()

    def read(self, key, data):
        return [EncryptedNumber(key, int(c), e) for c, e in json.loads(data)["values"]]


class TwoRounds(Paillier):
    """The Client decrypts her features `x A` under a mask, and encrypts them again."""

    weight_scale = 2**17
    scale = INPUT_SCALE * weight_scale**2
    mask_bits = 100  # A feature is under 2^40.

    def prepare(self, model):
        self.A, self.Q = fixed(model.A, self.weight_scale), fixed(model.Q, self.weight_scale)
        self.b = fixed(model.item_bias, self.scale)

    def query(self, x, items, channel):
        key = self.send_key(channel)
        channel.send(self.write(self.encrypt(key, x.tolist())))
        features = [self.secret.decrypt(c) for c in self.read(key, channel.recv())]
        channel.send(self.write(self.encrypt(key, features)))
        return unpack(map(self.secret.decrypt, self.read(key, channel.recv())), 64)

    def server(self, model, channel):
        key = self.receive_key(channel)
        masks = [secrets.randbits(self.mask_bits) for _ in self.A.T]
        channel.send(self.write(plus(times(self.read(key, channel.recv()), self.A), masks)))
        features = plus(self.read(key, channel.recv()), [-mask for mask in masks])
        channel.send(self.write(pack(plus(times(features, self.Q.T), self.b.tolist()), 64)))


class Preprocessed(Paillier):
    """Delphi's linear layer. Offline, the parties get shares of `r W` for the Client's random `r`.
    Online, she sends `x - r` modulo 2^64, and gets the other share of the scores."""

    mask_bits, slot_bits = 140, 144  # `r W` is under 2^95.

    def pad(self, count):
        return np.frombuffer(secrets.token_bytes(8 * count), np.uint64)

    def query(self, x, items, channel):
        key, r = self.send_key(channel), self.pad(len(x))
        channel.send(self.write(self.encrypt(key, r.tolist())))
        share = unpack(self.decrypt(self.read(key, channel.recv())), self.slot_bits)[:items]
        channel.send((x.astype(np.uint64) - r).tobytes())
        return (_words(share) + np.frombuffer(channel.recv(), np.uint64)).view(np.int64)

    def server(self, model, channel):
        r = self.read(self.receive_key(channel), channel.recv())
        s = [secrets.randbits(self.mask_bits) for _ in self.b]
        channel.send(self.write(pack(plus(times(r, self.W), s), self.slot_bits)))
        scores = np.frombuffer(channel.recv(), np.uint64) @ self.W.astype(np.uint64)
        channel.send((scores + self.b.astype(np.uint64) - _words(s)).tobytes())


def _words(numbers):
    return np.array([number % 2**64 for number in numbers], np.uint64)
