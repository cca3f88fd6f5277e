"""The obvious protocol on TenSEAL's high-level CKKS, as most people would write it.

It gives the right answers, and it is NOT private: the reply is never sanitised, so its noise tells
the Client about the model. `security` shows that. Do not deploy it.

    cryptorec run --protocol examples/plugins/plain_ckks.py:PlainCkks --dataset tiny --dim 8
"""

import numpy as np
import tenseal as ts

from harness.plugins import Plugin


class PlainCkks(Plugin):
    name = "plain-ckks"
    tolerance = 0.01

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        with channel.phase("key generation"):
            context = ts.context(ts.SCHEME_TYPE.CKKS, 8192, coeff_mod_bit_sizes=[60, 40, 40, 60])
            context.global_scale = 2**40
            context.generate_galois_keys()
        with channel.phase("encryption"):
            channel.send(context.serialize(save_secret_key=False))
            channel.send(ts.ckks_vector(context, x.tolist()).serialize())
        reply = channel.recv()
        with channel.phase("decryption"):
            return offset + np.array(ts.ckks_vector_from(context, reply).decrypt())

    def server(self, model, channel):
        context = ts.context_from(channel.recv())
        x = ts.ckks_vector_from(context, channel.recv())
        with channel.phase("evaluation"):
            # On this ring `matmul` goes wrong for thousands of items, and `run` then says FAIL.
            scores = x.matmul(model.A.tolist()).matmul(model.Q.T.tolist())
            scores += model.item_bias.tolist()
        channel.send(scores.serialize())
