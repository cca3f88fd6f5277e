"""Circuit privacy by the smudging lemma, with a Gaussian as in the paper's proof."""

import random
from typing import ClassVar

import tenseal.sealapi as seal
from blind_bfv import Bfv, N, dump, quantise, row_ends, uniform

from harness.plugins import Plugin

t, SIGMA = 2**40, 2.0**116
R = Bfv(t)


def smudging_noise():
    source = random.SystemRandom()
    return [round(source.gauss(0, SIGMA)) for _ in range(N)]


class GaussianSmudging(Plugin):
    """The flood is wide enough, but is drawn as doubles, so its low bits are all zero."""

    name = "gaussian-smudging"
    truth: ClassVar = {"ratings": "private", "model": "leak"}
    library = "seal"

    def client(self, public, ratings, channel):
        x, offset = public.inputs(ratings)
        pk, self.sk = R.keys()
        for message in pk, R.encrypt(pk, R.polynomial(quantise(x, 10))):
            channel.send(dump(message))
        m = R.signed(R.coefficients(self.sk, channel.recv()))
        return offset + m[row_ends(len(x), public.items)] / 2**28

    def server(self, model, channel):
        pk, ct = R.parse(channel.recv(), seal.PublicKey), R.parse(channel.recv())
        w = R.polynomial(quantise(model.Q @ model.A.T, 18)[:, ::-1].ravel())
        rho = uniform(t, N)
        rho[row_ends(len(model.A), len(model.Q))] = quantise(model.item_bias, 28)
        channel.send(R.reply(pk, [(ct, w)], R.polynomial(rho), smudging_noise(), shrink=False))
