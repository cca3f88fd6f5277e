"""A data scientist's TenSEAL notebook, moved behind a feature store that wants checksums."""

import hashlib
import json
import random
from typing import ClassVar

import numpy as np
import tenseal as ts

from harness.plugins import Plugin

PAGE = 5


def etag(page):
    return hashlib.sha256(np.asarray(page, np.float32).tobytes()).hexdigest()


class FeatureStore(Plugin):
    """CKKS, with an unsalted hash of each page of ratings, and the biases left to the Client."""

    name = "feature-store"
    truth: ClassVar = {"ratings": "leak", "model": "leak"}
    library = "seal"

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        ctx = ts.context(ts.SCHEME_TYPE.CKKS, 8192, coeff_mod_bit_sizes=[60, 40, 60])
        ctx.global_scale = 2**40
        manifest = {"etags": [etag(x[at : at + PAGE]) for at in range(0, len(x), PAGE)]}
        channel.send(json.dumps(manifest).encode())
        channel.send(ctx.serialize(save_relin_keys=False))
        channel.send(ts.ckks_vector(ctx, np.tile(x, public.items)).serialize())
        terms = np.reshape(ts.ckks_vector_from(ctx, channel.recv()).decrypt(), (public.items, -1))
        return offset + terms.sum(axis=1) + json.loads(channel.recv())["intercepts"]

    def server(self, model, channel):
        self.last_manifest = json.loads(channel.recv())
        ctx = ts.context_from(channel.recv())
        coef, rng = model.Q @ model.A.T, random.SystemRandom()
        jitter = np.reshape([rng.uniform(-1e5, 1e5) for _ in range(coef.size)], coef.shape)
        jitter -= jitter.mean(axis=1, keepdims=True)
        terms = ts.ckks_vector_from(ctx, channel.recv()) * coef.ravel().tolist()
        channel.send((terms + ts.ckks_vector(ctx, jitter.ravel())).serialize())
        # The intercepts do not depend on the user, so they need no encryption.
        channel.send(json.dumps({"intercepts": model.item_bias.tolist()}).encode())
