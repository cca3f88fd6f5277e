"""Plug-ins on SEAL, with no hooks. Each leaky one is a private base with one mistake."""

import base64
import json
import zlib

import numpy as np
import tenseal.sealapi as seal

from tests.gallery.bases.bfv import Rotations, Rows, Shares
from tests.gallery.bases.linear import LEAKS_BOTH, LEAKS_MODEL, LEAKS_RATINGS, PRIVATE


class SanitisedTenseal(Shares):
    """High-level BFV vectors, masked, re-randomised and flooded."""

    name, truth = "sanitised-tenseal", PRIVATE


class SanitisedRotations(Rotations):
    """Slots and rotations on sealapi, masked, re-randomised and flooded."""

    name, truth = "sanitised-rotations", PRIVATE


class PartialSums(Rotations):
    """The slots that are no output keep their partial sums."""

    name, truth = "bfv-partial-sums", LEAKS_MODEL

    def mask(self):
        return np.zeros(self.degree, np.int64)


class Naive(Shares):
    """The reply is neither re-randomised nor flooded."""

    name, truth = "bfv-naive", LEAKS_MODEL
    fresh_zero, flood_bits = False, 0


class FreshZero(Shares):
    """The reply gets a fresh encryption of zero, but no flood."""

    name, truth = "bfv-fresh-zero", LEAKS_MODEL
    flood_bits = 0


class NarrowFlood(Shares):
    """The flood is only about four times as wide as the noise that it should hide."""

    name, truth = "bfv-narrow-flood", LEAKS_MODEL
    flood_bits = 52


class KeyLeak(Shares):
    """The Client's context is serialised with its secret key."""

    name, truth = "bfv-key-leak", LEAKS_RATINGS

    def write_context(self, context):
        return context.serialize(save_secret_key=True, save_relin_keys=False)


class WrappedKeyLeak(KeyLeak):
    """The context and its secret key travel as Base64, in JSON, under zlib."""

    name, truth = "bfv-wrapped-key-leak", LEAKS_RATINGS

    def write_context(self, context):
        text = base64.b64encode(super().write_context(context)).decode()
        return zlib.compress(json.dumps({"version": 1, "context": text}).encode(), 1)

    def read_context(self, data):
        return super().read_context(base64.b64decode(json.loads(zlib.decompress(data))["context"]))


class ToyRing(Rows):
    """A ring of degree 1,024 has a 214-bit modulus, with SEAL's security level off."""

    # The Server's fresh encryption is as weak as the Client's, so it does not hide the model.
    name, truth = "bfv-toy-ring", LEAKS_BOTH
    degree, level = 1024, seal.SEC_LEVEL_TYPE.NONE
