"""Plug-ins on `phe`, with no hooks. Each leaky one is a private base with one mistake."""

import pickle
import secrets
from functools import cache

import numpy as np
from phe import EncryptedNumber, generate_paillier_keypair

from tests.gallery.bases.linear import (
    LEAKS_MODEL,
    LEAKS_RATINGS,
    PRIVATE,
    WEIGHT_SCALE,
    fixed,
    join,
)
from tests.gallery.bases.paillier import Json, Packed, Paillier, Preprocessed, TwoRounds, times


class Delphi(Preprocessed):
    """Delphi's linear layer: Paillier offline, and additive shares online."""

    name, truth = "delphi", PRIVATE


class PackedPaillier(Packed):
    """The scores are packed into one ciphertext."""

    name, truth = "packed-paillier", PRIVATE


class JsonIntegers(Json, Packed):
    """Ciphertexts travel as JSON, with exponents that are always 0."""

    name, truth = "json-integers", PRIVATE


class MaskedFeatures(TwoRounds):
    """Two rounds, in which the Client decrypts her features under a wide mask."""

    name, truth = "masked-features", PRIVATE


class LastingKey(Packed):
    """One key serves every query of a process, and the plug-in declares that."""

    name, truth = "lasting-key", PRIVATE
    lasting_key = True

    @staticmethod
    @cache
    def keys():
        return generate_paillier_keypair(n_length=2048)


class ToyKey(Paillier):
    """The Paillier key has 256 bits."""

    name, truth = "toy-key", LEAKS_RATINGS
    key_bits = 256


class JsonExponents(Json):
    """The Client encrypts floats, whose exponents travel in clear in JSON."""

    name, truth = "json-exponents", LEAKS_RATINGS

    def encrypt(self, key, x):
        return super().encrypt(key, map(float, x))


class _Unblinded(EncryptedNumber):
    def obfuscate(self):
        pass


class ClearZeros(Packed):
    """An unrated item is sent as the trivial encryption of zero."""

    name, truth = "clear-zeros", LEAKS_RATINGS

    def encrypt(self, key, x):
        return [key.encrypt(value) if value else _Unblinded(key, 1) for value in x]


class CachedZero(Packed):
    """One encryption of zero stands for every unrated item."""

    name, truth = "cached-zero", LEAKS_RATINGS

    def encrypt(self, key, x):
        zero = key.encrypt(0)
        return [key.encrypt(value) if value else zero for value in x]


class CountInRequestId(Packed):
    """One byte of a random request id is the number of items that she has rated."""

    name, truth = "count-in-request-id", LEAKS_RATINGS

    def client(self, public, ratings, channel):
        count = np.count_nonzero(~np.isnan(ratings)) % 256
        channel.send(secrets.token_bytes(21) + bytes([count]) + secrets.token_bytes(42))
        return super().client(public, ratings, channel)

    def server(self, model, channel):
        channel.recv()
        super().server(model, channel)


class ReusedPad(Preprocessed):
    """Delphi, with the same pad over her ratings in every query."""

    name, truth = "reused-pad", LEAKS_RATINGS

    def pad(self, count):
        return np.random.default_rng(2020).integers(2**64, size=count, dtype=np.uint64)


class PickledExponents(Paillier):
    """The Server multiplies by floats, and pickles the results with their exponents."""

    name, truth = "pickled-exponents", LEAKS_MODEL

    def prepare(self, model):
        super().prepare(model)
        self.W = self.W.astype(float)

    def write(self, numbers):
        for number in numbers:
            number.ciphertext()  # This re-randomises it.
        return pickle.dumps(numbers)

    def read(self, key, data):
        return pickle.loads(data)


class NotRerandomised(Packed):
    """The reply is sent as it was computed, with no fresh randomness."""

    name, truth = "not-rerandomised", LEAKS_MODEL

    def write(self, numbers):
        return join((c.ciphertext(be_secure=False) for c in numbers), self.key_bits // 4)


class OneZero(Paillier):
    """One encryption of zero re-randomises every ciphertext of a reply."""

    name, truth = "one-zero", LEAKS_MODEL

    def evaluate(self, x):
        zero = x[0].public_key.encrypt(0)
        return [c + zero for c in super().evaluate(x)]

    write = NotRerandomised.write


class ExtraCiphertext(Packed):
    """The reply ends with her first feature, which the Client never decrypts."""

    name, truth = "extra-ciphertext", LEAKS_MODEL

    def prepare(self, model):
        super().prepare(model)
        self.first_feature = fixed(model.A[:, :1], WEIGHT_SCALE)

    def evaluate(self, x):
        return super().evaluate(x) + times(x, self.first_feature)

    def decrypt(self, reply):
        return super().decrypt(reply[:-1])


class OpenFeatures(TwoRounds):
    """The Client decrypts her features in a first round, with no mask."""

    name, truth = "open-features", LEAKS_MODEL
    mask_bits = 0


class ShortMask(TwoRounds):
    """The mask over her features has 16 bits, and the features have more."""

    name, truth = "short-mask", LEAKS_MODEL
    mask_bits = 16
